//! Waiting for a turn, on a thread or in a task.

use std::fmt;
use std::ops::ControlFlow::{self, Break, Continue};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tidegate_core::{Span, Timestamp};

use super::call::Progress;
use super::estimate::{Due, Ticket};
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
    place: Option<Ticket>,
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
        Self {
            pacer: pacer.clone(),
            cost,
            deadline,
            not_before: call.as_ref().map_or(Timestamp(0), |call| call.lock().not_before),
            call,
            place: None,
            spending: None,
            store_due: Timestamp(0),
        }
    }

    /// Ends the wait, or says how long to sleep: `None` is until `waker` is woken. A step that
    /// comes early does no harm. A step after the end begins another wait.
    pub fn step(&mut self, waker: &Waker) -> ControlFlow<Result<(), PaceError>, Option<Duration>> {
        match self.advance(waker) {
            Break(end) => {
                self.leave();
                Break(end)
            }
            Continue(wake_at) if wake_at > Timestamp::LAST => Continue(None),
            Continue(wake_at) => {
                Continue(self.pacer.common().clock.sleep_until(wake_at, waker).map(Duration::from))
            }
        }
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
            return self.hold(Due { at: self.store_due, earliest: self.store_due }, now);
        }
        let ticket = self.place.filter(|_| self.call.is_some());
        self.pacer.lock().estimate.depart(ticket, self.cost, now);
        if let Some(call) = &self.call {
            call.lock().depart(ticket);
        }
        Break(Ok(()))
    }

    /// `None` once it is first in line and the estimate lets it go, and until then when to wake.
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

        let waker = waker.clone();
        let mut state = self.pacer.lock();
        let ticket = *self.place.get_or_insert_with(|| state.next_ticket());
        let replaced = state.line.stand(ticket, self.deadline, waker);
        let (first, stalled_until) = (state.line.is_first(ticket), state.line.stalled_until);
        let Due { at, earliest } = state.estimate.due(self.cost, now);
        drop(state);
        drop(replaced);

        if first {
            let due = Due { at: at.max(self.store_due), earliest: earliest.max(self.store_due) };
            return if due.at <= now {
                Continue(None)
            } else {
                self.hold(due, now).map_continue(Some)
            };
        }
        if now >= self.deadline || stalled_until > self.deadline {
            let wait = (at.max(stalled_until) - now).max(Span(1));
            return self.give_up(PaceErrorKind::Deadline, Some(wait));
        }
        Continue(Some(self.deadline))
    }

    /// Has the first in line sleep until `due`, unless it is plain that this is too late.
    fn hold(&self, due: Due, now: Timestamp) -> Step {
        if now >= self.deadline || due.earliest > self.deadline {
            return self.give_up(PaceErrorKind::Deadline, Some(due.at - now));
        }
        let too_late = self.pacer.lock().line.stall(due.earliest);
        too_late.into_iter().for_each(Waker::wake);
        Continue(due.at.min(self.deadline))
    }

    fn give_up<T>(
        &self,
        kind: PaceErrorKind,
        retry_after: Option<Span>,
    ) -> ControlFlow<Result<(), PaceError>, T> {
        let (attempts, last_reply) = match self.call.as_ref().map(|call| *call.lock()) {
            Some(tries) if tries.attempts > 0 => (tries.attempts, tries.last_reply),
            _ => (0, self.pacer.lock().last_reply),
        };
        Break(Err(PaceError { kind, attempts, retry_after, last_reply, source: None }))
    }

    fn leave(&mut self) {
        self.spending = None;
        let Some(ticket) = self.place.take() else { return };
        let mut state = self.pacer.lock();
        let was_first = state.line.is_first(ticket);
        let own = state.line.leave(ticket, self.deadline);
        let next = was_first.then(|| state.line.first()).flatten();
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
