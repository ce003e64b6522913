//! Waiting for a permit, on a thread or in a task.

use std::fmt;
use std::ops::ControlFlow::{self, Break, Continue};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tidegate_core::{Key, KeyHash, Manner, Place, Timestamp};

use super::{Permit, Semaphore};
use crate::sleep;

/// How often the first waiter looks for a permit that another process has given back.
const POLL_EVERY: Duration = Duration::from_millis(10);

impl Semaphore {
    /// Blocks until one of the key's permits is free, or gives `None` after `timeout`. `Duration::MAX` sets no
    /// deadline.
    ///
    /// A semaphore's waiters for one key go in the order of their arrival. On a shared store the first of them
    /// competes with other processes, and looks every 10 ms.
    pub fn acquire(&self, key: impl Key, timeout: Duration) -> Option<Permit> {
        let mut waiter = PermitWaiter::arrive(self, key, timeout, false);
        sleep::on_thread(|waker| waiter.step(waker))
    }

    /// [`acquire`](Self::acquire) for a task. To drop the future loses no permit.
    ///
    /// # Panics
    ///
    /// As [`Limiter::wait_async`](crate::Limiter::wait_async) does.
    #[cfg(feature = "tokio")]
    pub async fn acquire_async(&self, key: impl Key, timeout: Duration) -> Option<Permit> {
        let mut waiter = PermitWaiter::arrive(self, key, timeout, true);
        sleep::in_task(|waker| waiter.step(waker)).await
    }
}

/// One caller's wait for a permit, apart from how it sleeps. It is driven as a [`Waiter`](crate::limiter::Waiter) is.
pub struct PermitWaiter<'a> {
    semaphore: &'a Semaphore,
    key: KeyHash,
    deadline: Timestamp,
    holder: Manner,
    /// A try that the store has yet to answer, and the place's reliefs when it was made.
    attempt: Option<(Attempt<'a>, u64)>,
    place: Place<'a>,
}

type Attempt<'a> = Pin<Box<dyn Future<Output = Option<Permit>> + Send + 'a>>;

impl<'a> PermitWaiter<'a> {
    /// Joins the queue. A task's permit never blocks when it is dropped.
    pub fn arrive(
        semaphore: &'a Semaphore,
        key: impl Key,
        timeout: Duration,
        is_task: bool,
    ) -> Self {
        let (store, holder) =
            (semaphore.store(), if is_task { Manner::Async } else { Manner::Blocking });
        let (key, deadline) = (store.hash(&key), store.clock().now().at() + timeout.into());
        Self { semaphore, key, deadline, holder, attempt: None, place: semaphore.queues.join(key) }
    }

    /// Ends the wait, or says how long to sleep: `None` is until `waker` is woken. A step that comes early does
    /// no harm.
    pub fn step(&mut self, waker: &Waker) -> ControlFlow<Option<Permit>, Option<Duration>> {
        let store = self.semaphore.store();
        let is_late = store.clock().now().at() >= self.deadline;
        let turn = self.place.behind_until(waker);
        // Until one waiter has been refused there is no turn to wait for.
        if self.attempt.is_some() || turn.is_none_or(|due| due == Timestamp(0)) {
            let (mut attempt, reliefs) = self.attempt.take().unwrap_or_else(|| {
                let attempt = self.semaphore.take(self.key, Manner::Async, self.holder);
                (Box::pin(attempt), self.place.reliefs())
            });
            match attempt.as_mut().poll(&mut Context::from_waker(waker)) {
                Poll::Pending => {
                    self.attempt = Some((attempt, reliefs));
                    return Continue(None);
                }
                Poll::Ready(Some(permit)) => return Break(Some(permit)),
                Poll::Ready(None) if reliefs != self.place.reliefs() => waker.wake_by_ref(),
                Poll::Ready(None) => {}
            }
            self.place.set_due(Timestamp::LAST);
        }
        if is_late {
            return Break(None);
        }
        let has_deadline = self.deadline <= Timestamp::LAST;
        let nap = has_deadline.then(|| store.clock().sleep_until(self.deadline, waker)).flatten();
        let poll = (turn.is_none() && store.is_shared()).then_some(POLL_EVERY);
        Continue(nap.map(Duration::from).into_iter().chain(poll).min())
    }
}

impl fmt::Debug for PermitWaiter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PermitWaiter").finish_non_exhaustive()
    }
}
