//! A cap on each key's calls in flight.

mod builder;
mod wait;

use std::fmt;
use std::sync::Arc;

use tidegate_core::{
    Admission, Answer, Error, Key, KeyHash, Manner, Operation, Queues, Route, Store, Verb, complete,
};

pub use builder::SemaphoreBuilder;
pub use wait::PermitWaiter;

use crate::keeper::{Held, Keeper};

/// Lets each key have so many calls in flight at once.
///
/// In a file or Redis the cap is exact across processes. A permit lasts for as long as it is held, and those of a
/// process that is killed come back within ten seconds.
///
/// ```
/// let exports = tidegate::Semaphore::new(2)?;
///
/// let (first, second) = (exports.try_acquire("ada"), exports.try_acquire("ada"));
/// assert!(first.is_some() && second.is_some());
/// assert!(exports.try_acquire("ada").is_none());
///
/// drop(first);
/// assert_eq!(exports.available("ada"), 1);
/// # Ok::<(), tidegate::Error>(())
/// ```
pub struct Semaphore {
    keeper: Arc<Keeper>,
    queues: Arc<Queues>,
    permits: u64,
}

/// One call's place under a [`Semaphore`]. Dropping it gives that back.
///
/// On Redis the drop waits for the server if the call that took the permit did, and otherwise does not.
#[must_use = "a permit is given back when it is dropped"]
pub struct Permit {
    held: Held,
    queues: Arc<Queues>,
    key: KeyHash,
    degraded: bool,
}

impl Semaphore {
    /// A semaphore in memory, with so many permits for each key.
    ///
    /// # Errors
    ///
    /// As for [`SemaphoreBuilder::build`].
    pub fn new(permits: u64) -> Result<Self, Error> {
        Self::builder(permits).build()
    }

    /// Starts a semaphore with other options.
    pub fn builder(permits: u64) -> SemaphoreBuilder {
        SemaphoreBuilder::new(permits)
    }

    /// One of the key's permits, if one is free now. It does not queue, and can get in ahead of those who wait.
    pub fn try_acquire(&self, key: impl Key) -> Option<Permit> {
        complete(self.take(self.store().hash(&key), Manner::Blocking, Manner::Blocking))
    }

    /// How many of the key's permits are free.
    pub fn available(&self, key: impl Key) -> u64 {
        complete(self.ask(Verb::Peek, self.store().hash(&key), Manner::Blocking)).0
    }

    fn store(&self) -> &Store {
        self.keeper.store()
    }

    /// It waits for the store in one manner, and the permit's holder in another.
    async fn take(&self, key: KeyHash, manner: Manner, holder: Manner) -> Option<Permit> {
        let (free, taken, route) = self.ask(Verb::Check, key, manner).await;
        let degraded = route == Route::StandIn;
        let route = if degraded { route } else { Route::Store(holder) };
        // Under `outage=allow` a call passes, and there is nothing for it to hold.
        (free > 0).then(|| {
            let held = self.keeper.hold(taken.into_iter().collect(), route);
            Permit { held, queues: Arc::clone(&self.queues), key, degraded }
        })
    }

    /// The permits that were free, and the one that it took.
    async fn ask(
        &self,
        verb: Verb,
        key: KeyHash,
        manner: Manner,
    ) -> (u64, Option<tidegate_core::Permit>, Route) {
        let permits = &[self.keeper.ask(key, self.permits)];
        let admission =
            Admission { verb, asks: &[], unless_banned: &[], permits, wants_vouchers: false };
        let (mut session, mut heard) = (self.store().session(manner), (0, None));
        let hear = |answer| {
            if let Answer::Permit { free, taken, .. } = answer {
                heard = (free, taken);
            }
        };
        session.run(Operation::Admit(admission), hear).await;
        (heard.0, heard.1, session.route())
    }
}

impl Permit {
    /// Whether the store was out, so that its `outage` setting granted it. Only a Redis store can be.
    pub fn degraded(&self) -> bool {
        self.degraded
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.held.finish(Vec::new());
        self.queues.wake(Some(self.key));
    }
}

impl crate::__private::Stored for Semaphore {
    fn is_remote(&self) -> bool {
        self.store().is_remote()
    }
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore").field("permits", &self.permits).finish_non_exhaustive()
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit").field("degraded", &self.degraded).finish_non_exhaustive()
    }
}
