//! A semaphore's options.

use std::sync::Arc;

use tidegate_core::{Error, ErrorKind, MAX_PERMITS, ManualClock, StoreOptions, error};

use super::Semaphore;
use crate::keeper::Keeper;
use crate::store::StoreName;

/// The options of a [`Semaphore`]. Start with [`Semaphore::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct SemaphoreBuilder {
    permits: u64,
    clock: Option<ManualClock>,
    store: StoreName,
    tables: StoreOptions,
}

impl SemaphoreBuilder {
    pub(super) fn new(permits: u64) -> Self {
        Self { permits, clock: None, store: StoreName::default(), tables: StoreOptions::default() }
    }

    /// Where the permits are kept: see [`LimiterBuilder::store`](crate::LimiterBuilder::store). Semaphores on
    /// one store share each key's permits.
    pub fn store(mut self, store: &str) -> Self {
        self.store = StoreName::new(store);
        self
    }

    /// How many permits can be held at once, over all keys. The default is a million. One that is held is never
    /// dropped: when there is no room, no more are granted.
    pub fn max_keys(mut self, max_keys: usize) -> Self {
        self.tables.max_keys = Some(max_keys);
        self
    }

    /// Uses `clock` in place of the real one.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.clock = Some(clock);
        self
    }

    /// Builds the semaphore.
    ///
    /// # Errors
    ///
    /// If the permits are not from 1 to 10,000, if `max_keys` is out of range or its memory cannot be reserved,
    /// if the store cannot be used, or if this CPU would need locks.
    pub fn build(self) -> Result<Semaphore, Error> {
        let permits = self.permits;
        if !(1..=MAX_PERMITS).contains(&permits) {
            let message = format!("permits is {permits}, and must be from 1 to {MAX_PERMITS}");
            return Err(error(ErrorKind::InvalidOption, message));
        }
        let store = Arc::new(self.store.open(self.tables, self.clock)?);
        store.open_permits()?;
        Ok(Semaphore { keeper: Keeper::new(&store), queues: Arc::default(), permits })
    }
}
