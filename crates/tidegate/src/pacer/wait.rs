//! Waiting for a turn, on a thread or in a task.

use std::fmt;
use std::ops::ControlFlow::{self, Break, Continue};
use std::pin::{Pin, pin};
use std::sync::{Arc, MutexGuard};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use tidegate_core::{Span, Timestamp};

use super::buckets::{BucketId, Clues};
use super::call::Progress;
use super::estimate::{Due, Ticket};
use super::state::State;
use super::{PaceError, PaceErrorKind, Pacer};
use crate::sleep;

/// The end of a wait, or the time until which to sleep.
type Step = ControlFlow<Result<(), PaceError>, Timestamp>;

/// One caller's wait, apart from how it sleeps. The bindings drive it in their own languages' ways.
///
/// It joins the line at its first step, and dropping it gives up its place. It never blocks, and
/// wakers are woken and dropped outside of any lock.
pub struct PaceWaiter {
    pacer: Pacer,
    cost: u64,
    deadline: Timestamp,
    /// The call that this is a try of, if any.
    call: Option<Arc<Progress>>,
    /// It backs off until then, outside the line.
    not_before: Timestamp,
    clues: Clues,
    /// Its place in the main line.
    place: Option<Ticket>,
    /// Its place in its bucket's line, which it keeps while it is in the main one.
    place_in_bucket: Option<(BucketId, Ticket)>,
    /// When its call's timeout runs out, which is in real time on any clock.
    times_out: Option<Instant>,
    /// The question to the store of the told limits, while it is open.
    spending: Option<Pin<Box<dyn Future<Output = Span> + Send>>>,
    /// When that store was asked, and once it has answered, when to ask again.
    store_due: Timestamp,
}

impl PaceWaiter {
    pub(super) fn new(
        pacer: &Pacer,
        cost: u64,
        deadline: Timestamp,
        call: Option<Arc<Progress>>,
    ) -> Self {
        let tries = call.as_ref().map(|call| *call.lock()).unwrap_or_default();
        Self {
            pacer: pacer.clone(),
            cost,
            deadline,
            not_before: tries.not_before,
            call,
            clues: tries.clues,
            place: None,
            place_in_bucket: None,
            times_out: tries.timeout.and_then(|left| Instant::now().checked_add(left)),
            spending: None,
            store_due: Timestamp(0),
        }
    }

    /// Ends the wait, or says how long to sleep: `None` is until `waker` is woken. A step that
    /// comes early does no harm. A step after the end begins another wait.
    pub fn step(&mut self, waker: &Waker) -> ControlFlow<Result<(), PaceError>, Option<Duration>> {
        let sleep = match self.advance(waker) {
            Break(end) => return self.end(end),
            Continue(wake_at) if wake_at > Timestamp::LAST => None,
            Continue(wake_at) => self.pacer.common().clock.sleep_until(wake_at, waker),
        };
        // On the real clock, the timeout is part of the deadline.
        let is_timed = self.spending.is_none() && self.pacer.common().has_manual_clock();
        match self.time_left().filter(|_| is_timed) {
            Some(Duration::ZERO) => {
                let now = self.pacer.now();
                let due = self.pacer.lock().due(self.clues, self.cost, now).at;
                let wait = due.max(self.not_before).max(self.store_due) - now;
                self.end(Err(self.error(PaceErrorKind::Deadline, Some(wait))))
            }
            left => Continue(sleep.map(Duration::from).into_iter().chain(left).min()),
        }
    }

    fn time_left(&self) -> Option<Duration> {
        self.times_out.map(|end| end.saturating_duration_since(Instant::now()))
    }

    fn end<T>(&mut self, end: Result<(), PaceError>) -> ControlFlow<Result<(), PaceError>, T> {
        self.leave();
        if let Some(call) = &self.call {
            call.lock().timeout = self.time_left();
        }
        Break(end)
    }

    fn advance(&mut self, waker: &Waker) -> Step {
        if self.spending.is_none() {
            if let Some(wake_at) = self.await_turn(waker)? {
                return Continue(wake_at);
            }
            let (pacer, cost) = (self.pacer.clone(), self.cost);
            self.store_due = pacer.now();
            self.spending = Some(Box::pin(async move { pacer.spend(cost).await }));
        }
        let context = &mut Context::from_waker(waker);
        let Some(Poll::Ready(wait)) = self.spending.as_mut().map(|it| it.as_mut().poll(context))
        else {
            // The store has a timeout of its own, and may already have charged the call.
            return Continue(Timestamp(u64::MAX));
        };
        self.spending = None;
        let now = self.pacer.now();
        if wait > Span::ZERO {
            self.store_due = self.store_due + wait;
            return self.hold(None, Due::fixed(self.store_due), now);
        }
        let ticket = self.place.filter(|_| self.call.is_some());
        let bucket = self.place_in_bucket.map(|(bucket, _)| bucket);
        self.pacer.lock().depart(ticket, bucket, self.cost, now);
        if let Some(call) = &self.call {
            call.lock().depart(ticket);
        }
        Break(Ok(()))
    }

    /// `None` once it is first in its lines and their estimates let it go, and until then when to wake.
    fn await_turn(
        &mut self,
        waker: &Waker,
    ) -> ControlFlow<Result<(), PaceError>, Option<Timestamp>> {
        let now = self.pacer.now();
        if !self.pacer.fits(self.cost) {
            return self.give_up(PaceErrorKind::NeverFits, None);
        }
        if self.not_before > self.deadline {
            return self.give_up(PaceErrorKind::Deadline, Some(self.not_before - now));
        }
        if now < self.not_before {
            return Continue(Some(self.not_before));
        }

        let (pacer, own_waker) = (self.pacer.clone(), waker.clone());
        let mut state = pacer.lock();
        let bucket = state.buckets.choose(self.clues, self.cost, now);
        let Some(id) = bucket else {
            // Under the same lock, or the first reply to name a bucket could come in between.
            return self.stand(state, None, own_waker, now);
        };
        drop(state);
        if self.place_in_bucket.is_some_and(|(old, _)| old != id) {
            self.leave_bucket();
        }
        if let Some(wake_at) = self.stand(pacer.lock(), bucket, own_waker, now)? {
            self.leave_main();
            return Continue(Some(wake_at));
        }
        let own_waker = waker.clone();
        self.stand(pacer.lock(), None, own_waker, now)
    }

    /// [`await_turn`](Self::await_turn) in one line: that of `bucket`, or else the main one.
    fn stand(
        &mut self,
        mut state: MutexGuard<'_, State>,
        bucket: Option<BucketId>,
        waker: Waker,
        now: Timestamp,
    ) -> ControlFlow<Result<(), PaceError>, Option<Timestamp>> {
        let ticket = match bucket {
            Some(id) => self.place_in_bucket.get_or_insert_with(|| (id, state.next_ticket())).1,
            None => *self.place.get_or_insert_with(|| state.next_ticket()),
        };
        let all_stalled_until = state.main.line.stalled_until;
        let queue = state.queue(bucket);
        let replaced = queue.line.stand(ticket, self.deadline, waker);
        let first = queue.line.is_first(ticket);
        let stalled_until = queue.line.stalled_until.max(all_stalled_until);
        let due = queue.estimate.due(self.cost, now);
        drop(state);
        drop(replaced);

        if first {
            // The told limits are waited for in the main line, where that keeps the order of arrival.
            let told = if bucket.is_none() { self.store_due } else { now };
            let due = due.no_sooner_than(Due::fixed(told));
            return if due.at <= now {
                Continue(None)
            } else {
                self.hold(bucket, due, now).map_continue(Some)
            };
        }
        if now >= self.deadline || stalled_until > self.deadline {
            let wait = (due.at.max(stalled_until) - now).max(Span(1));
            return self.give_up(PaceErrorKind::Deadline, Some(wait));
        }
        Continue(Some(self.deadline))
    }

    /// Has the first in a line sleep until `due`, unless it is plain that this is too late.
    fn hold(&self, bucket: Option<BucketId>, due: Due, now: Timestamp) -> Step {
        if now >= self.deadline || due.earliest > self.deadline {
            return self.give_up(PaceErrorKind::Deadline, Some(due.at - now));
        }
        let too_late = self.pacer.lock().queue(bucket).line.stall(due.earliest);
        too_late.into_iter().for_each(Waker::wake);
        Continue(due.at.min(self.deadline))
    }

    fn give_up<T>(
        &self,
        kind: PaceErrorKind,
        retry_after: Option<Span>,
    ) -> ControlFlow<Result<(), PaceError>, T> {
        Break(Err(self.error(kind, retry_after)))
    }

    fn error(&self, kind: PaceErrorKind, retry_after: Option<Span>) -> PaceError {
        let (attempts, last_reply) = match self.call.as_ref().map(|call| *call.lock()) {
            Some(tries) if tries.attempts > 0 => (tries.attempts, tries.last_reply),
            _ => (0, self.pacer.lock().last_reply),
        };
        PaceError::new(kind, attempts, retry_after, last_reply)
    }

    fn leave(&mut self) {
        self.spending = None;
        self.leave_main();
        self.leave_bucket();
    }

    fn leave_main(&mut self) {
        if let Some(ticket) = self.place.take() {
            self.leave_line(None, ticket);
        }
    }

    fn leave_bucket(&mut self) {
        if let Some((bucket, ticket)) = self.place_in_bucket.take() {
            self.leave_line(Some(bucket), ticket);
        }
    }

    fn leave_line(&self, bucket: Option<BucketId>, ticket: Ticket) {
        let mut state = self.pacer.lock();
        let line = &mut state.queue(bucket).line;
        let was_first = line.is_first(ticket);
        let own = line.leave(ticket, self.deadline);
        let next = was_first.then(|| line.first()).flatten();
        drop(state);
        drop(own);
        next.into_iter().for_each(Waker::wake);
    }

    pub(super) fn block(mut self) -> Result<(), PaceError> {
        sleep::on_thread(|waker| self.step(waker))
    }

    #[cfg(feature = "tokio")]
    pub(super) async fn sleep(mut self) -> Result<(), PaceError> {
        sleep::in_task(|waker| self.step(waker)).await
    }
}

impl Drop for PaceWaiter {
    fn drop(&mut self) {
        self.leave();
    }
}

impl fmt::Debug for PaceWaiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PaceWaiter").field("cost", &self.cost).finish_non_exhaustive()
    }
}

pub(super) fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    sleep::on_thread(|waker| match future.as_mut().poll(&mut Context::from_waker(waker)) {
        Poll::Ready(value) => Break(value),
        Poll::Pending => Continue(None),
    })
}
