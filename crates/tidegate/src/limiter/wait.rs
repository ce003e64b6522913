//! Waiting for a key's turn, on a thread or in a task.

use std::fmt;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tidegate_core::{Decision, Exchange, Job, Key, KeyHash, Now, Place, Span, Timestamp, Verb};

use super::Limiter;
use crate::sleep;

impl Limiter {
    /// Blocks until `cost` units can be spent, and spends them.
    ///
    /// If they cannot be had within `timeout`, it spends nothing and returns a denial, at once
    /// where that is plain from the start. `Duration::MAX` sets no deadline.
    ///
    /// Waiters for one key go in the order of their arrival. A plain [`check`](Self::check) does
    /// not queue, and can get in ahead of them. The queue is this limiter's own: another process
    /// competes with its first waiter, and does not wake it with a refund.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let limiter = tidegate::Limiter::new("1000/second burst 1")?;
    /// for _ in 0..3 {
    ///     assert!(limiter.wait("api.example.com", 1, Duration::MAX).allowed());
    /// }
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    pub fn wait(&self, key: impl Key, cost: u64, timeout: Duration) -> Decision {
        match Waiter::arrive(self, key, cost, timeout) {
            Break(decision) => decision,
            Continue(waiter) => sleep::on_thread(|waker| waiter.step(waker)),
        }
    }

    /// [`wait`](Self::wait) for a task. It joins the queue when first polled, and dropping it
    /// costs nothing, unless a check of its is on the way to Redis at that moment.
    ///
    /// # Panics
    ///
    /// On the real clock it sleeps on Tokio's timer, which panics outside a runtime that has time
    /// enabled. The limiter is tied to no one runtime.
    #[cfg(feature = "tokio")]
    pub async fn wait_async(&self, key: impl Key, cost: u64, timeout: Duration) -> Decision {
        match Waiter::arrive(self, key, cost, timeout) {
            Break(decision) => decision,
            Continue(waiter) => sleep::in_task(|waker| waiter.step(waker)).await,
        }
    }
}

/// One caller's wait, apart from how it sleeps. The bindings drive it in their own languages' ways.
///
/// Dropping it gives up its place. It never blocks on a store, and wakers are woken outside of any lock.
#[doc(hidden)]
#[derive(Debug)]
pub struct Waiter<'a> {
    request: Request<'a>,
    /// What has been asked of a remote store, and not yet answered.
    question: Mutex<Option<Question>>,
    place: Place<'a>,
}

struct Question {
    verb: Verb,
    at: Timestamp,
    /// The place's [reliefs](Place::reliefs) at that time.
    reliefs: u64,
    jobs: [Job; 1],
    exchange: Exchange,
}

impl fmt::Debug for Question {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.verb.fmt(f)
    }
}

/// A decision, what it answers, and the time that its wait counts from.
struct Heard {
    decision: Decision,
    verb: Verb,
    at: Timestamp,
}

#[derive(Debug)]
struct Request<'a> {
    limiter: &'a Limiter,
    key: KeyHash,
    cost: u64,
    deadline: Timestamp,
}

impl<'a> Waiter<'a> {
    /// Answers at once if it can, and otherwise joins the queue.
    pub fn arrive(
        limiter: &'a Limiter,
        key: impl Key,
        cost: u64,
        timeout: Duration,
    ) -> ControlFlow<Decision, Self> {
        let (key, mut now) = (limiter.store.hash(&key), limiter.clock.now());
        let request = Request { limiter, key, cost, deadline: now.at() + timeout.into() };
        if !limiter.is_remote() && !limiter.queues.has_waiters(key) {
            request.after_check(&request.ask_here(Verb::Check, &mut now))?;
        }
        Continue(Self { request, question: Mutex::default(), place: limiter.queues.join(key) })
    }

    /// Ends the wait, or says how long to sleep: `None` is until `waker` is woken. A step that
    /// comes early does no harm.
    pub fn step(&self, waker: &Waker) -> ControlFlow<Decision, Option<Duration>> {
        let Self { request, place, .. } = self;
        let behind_until = place.behind_until(waker);
        let now = &mut request.limiter.clock.now();
        // On a remote store a waiter joins before its first check. Until one has been denied there is
        // no turn to wait for, and to take turns would cost each a round trip for all before it.
        let is_open = |&turn: &Timestamp| request.limiter.is_remote() && turn == Timestamp(0);
        let behind_until = behind_until.filter(|turn| !is_open(turn));
        let verb = if behind_until.is_none() { Verb::Check } else { Verb::Peek };
        let Poll::Ready(heard) = self.ask(verb, now, waker) else { return Continue(None) };
        let wake_at = match behind_until.filter(|_| heard.verb == Verb::Peek) {
            None => {
                let due = request.after_check(&heard)?;
                place.set_due(due);
                due
            }
            Some(turn) => {
                if now.at() >= request.deadline || request.due(&heard).is_none() {
                    return request.end(heard.decision.delayed(turn - now.at()));
                }
                request.deadline
            }
        };
        let nap =
            (wake_at <= Timestamp::LAST).then(|| request.limiter.clock.sleep_until(wake_at, waker));
        Continue(nap.flatten().map(Duration::from))
    }

    /// The answer may be to an earlier verb, since a check that is on its way must be heard out.
    fn ask(&self, verb: Verb, now: &mut Now<'_>, waker: &Waker) -> Poll<Heard> {
        let Request { limiter, key, cost, .. } = self.request;
        let Some(link) = limiter.store.link() else {
            return Poll::Ready(self.request.ask_here(verb, now));
        };
        let slot = || self.question.lock().unwrap_or_else(PoisonError::into_inner);
        let asked = slot().take().filter(|it| it.verb == verb || it.verb == Verb::Check);
        let mut question = asked.unwrap_or_else(|| {
            let (jobs, reliefs) = ([limiter.job(verb, key, cost)], self.place.reliefs());
            Question {
                verb,
                at: now.at(),
                reliefs,
                exchange: link.send(&jobs, &limiter.clock),
                jobs,
            }
        });
        let Poll::Ready(replies) = question.exchange.as_mut().poll(&mut Context::from_waker(waker))
        else {
            *slot() = Some(question);
            return Poll::Pending;
        };
        let answer = link.receive(&question.jobs, replies, &limiter.clock).pop();
        let decision = limiter.read(&answer.unwrap_or_default()).decision();
        let is_outdated = question.reliefs != self.place.reliefs();
        if !decision.allowed() && is_outdated && now.at() < self.request.deadline {
            waker.wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(Heard { decision, verb: question.verb, at: question.at })
    }
}

impl Request<'_> {
    fn ask_here(&self, verb: Verb, now: &mut Now<'_>) -> Heard {
        let decision = self.limiter.plan.with(|plan| match verb {
            Verb::Check => plan.check(self.key, self.cost, now),
            _ => plan.peek_each(self.key, self.cost, now, |_| ()),
        });
        Heard { decision, verb, at: now.at() }
    }

    /// Ends the wait, or says when to try again.
    fn after_check(&self, heard: &Heard) -> ControlFlow<Decision, Timestamp> {
        match self.due(heard) {
            Some(due) if !heard.decision.allowed() => Continue(due),
            _ => self.end(heard.decision),
        }
    }

    /// When the cost fits, unless that is after the deadline.
    fn due(&self, heard: &Heard) -> Option<Timestamp> {
        let due = heard.at + Span::from(heard.decision.retry_after()?);
        (due <= self.deadline).then_some(due)
    }

    fn end<T>(&self, decision: Decision) -> ControlFlow<Decision, T> {
        Break(self.limiter.counted(decision))
    }
}
