//! Waiting for a key's turn, on a thread or in a task.

use std::fmt;
use std::ops::ControlFlow::{self, Break, Continue};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tidegate_core::{
    Decision, DecisionParts, Key, KeyHash, Manner, Place, Span, Timestamp, Verb, complete,
};

use super::{Limiter, UnderLimits};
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
        self.own().wait(key, cost, timeout)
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
        self.own().wait_async(key, cost, timeout).await
    }
}

impl UnderLimits<'_> {
    /// See [`Limiter::wait`]. A key has one queue, whatever limits its waiters carry.
    pub fn wait(self, key: impl Key, cost: u64, timeout: Duration) -> Decision {
        match Waiter::arrive(self, key, cost, timeout) {
            Break(decision) => decision,
            Continue(mut waiter) => sleep::on_thread(|waker| waiter.step(waker)),
        }
    }

    /// See [`Limiter::wait_async`].
    ///
    /// # Panics
    ///
    /// As that does.
    #[cfg(feature = "tokio")]
    pub async fn wait_async(self, key: impl Key, cost: u64, timeout: Duration) -> Decision {
        match Waiter::arrive(self, key, cost, timeout) {
            Break(decision) => decision,
            Continue(mut waiter) => sleep::in_task(|waker| waiter.step(waker)).await,
        }
    }
}

/// One caller's wait, apart from how it sleeps. The bindings drive it in their own languages' ways.
///
/// Dropping it gives up its place. It never blocks on a store, and wakers are woken outside of any lock.
#[derive(Debug)]
pub struct Waiter<'a> {
    request: Request<'a>,
    /// What has been asked of the store, and not yet answered.
    question: Option<Question<'a>>,
    place: Place<'a>,
}

struct Question<'a> {
    verb: Verb,
    /// The place's [reliefs](Place::reliefs) when it was asked.
    reliefs: u64,
    answer: Pin<Box<dyn Future<Output = Heard> + Send + 'a>>,
}

impl fmt::Debug for Question<'_> {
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

#[derive(Clone, Copy, Debug)]
struct Request<'a> {
    under: UnderLimits<'a>,
    key: KeyHash,
    cost: u64,
    deadline: Timestamp,
}

impl<'a> Waiter<'a> {
    /// Answers at once if it can, and otherwise joins the queue.
    pub fn arrive(
        under: UnderLimits<'a>,
        key: impl Key,
        cost: u64,
        timeout: Duration,
    ) -> ControlFlow<Decision, Self> {
        let (Limiter { store, queues, .. }, key) = (under.limiter, under.hash(key));
        let request =
            Request { under, key, cost, deadline: store.clock().now().at() + timeout.into() };
        if !store.is_remote() && !queues.has_waiters(key) {
            request.after_check(&complete(request.ask(Verb::Check, Manner::Blocking)))?;
        }
        Continue(Self { request, question: None, place: queues.join(key) })
    }

    /// Ends the wait, or says how long to sleep: `None` is until `waker` is woken. A step that
    /// comes early does no harm.
    pub fn step(&mut self, waker: &Waker) -> ControlFlow<Decision, Option<Duration>> {
        let (request, store) = (self.request, &self.request.under.limiter.store);
        let (behind_until, now) = (self.place.behind_until(waker), store.clock().now());
        // On a remote store a waiter joins before its first check. Until one has been denied there is
        // no turn to wait for, and to take turns would cost each a round trip for all before it.
        let is_open = |&turn: &Timestamp| store.is_remote() && turn == Timestamp(0);
        let behind_until = behind_until.filter(|turn| !is_open(turn));
        let verb = if behind_until.is_none() { Verb::Check } else { Verb::Peek };
        let Poll::Ready(heard) = self.ask(verb, now.at(), waker) else { return Continue(None) };
        let wake_at = match behind_until.filter(|_| heard.verb == Verb::Peek) {
            None => {
                let due = request.after_check(&heard)?;
                self.place.set_due(due);
                due
            }
            Some(turn) => {
                if now.at() >= request.deadline || request.due(&heard).is_none() {
                    return request.end(heard.decision.delayed(turn - now.at()));
                }
                request.deadline
            }
        };
        let nap = (wake_at <= Timestamp::LAST).then(|| store.clock().sleep_until(wake_at, waker));
        Continue(nap.flatten().map(Duration::from))
    }

    /// The answer may be to an earlier verb, since a check that is on its way must be heard out.
    fn ask(&mut self, verb: Verb, now: Timestamp, waker: &Waker) -> Poll<Heard> {
        let asked = self.question.take().filter(|it| it.verb == verb || it.verb == Verb::Check);
        let mut question = asked.unwrap_or_else(|| {
            let answer = Box::pin(self.request.ask(verb, Manner::Async));
            Question { verb, reliefs: self.place.reliefs(), answer }
        });
        let Poll::Ready(heard) = question.answer.as_mut().poll(&mut Context::from_waker(waker))
        else {
            self.question = Some(question);
            return Poll::Pending;
        };
        let is_outdated = || question.reliefs != self.place.reliefs();
        if !heard.decision.allowed() && is_outdated() && now < self.request.deadline {
            waker.wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(heard)
    }
}

impl Request<'_> {
    async fn ask(self, verb: Verb, manner: Manner) -> Heard {
        let (breakdown, at) = self.under.ask(verb, self.key, self.cost, manner).await;
        Heard { decision: breakdown.decision(), verb, at }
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
        Break(self.under.limiter.counted(decision))
    }
}
