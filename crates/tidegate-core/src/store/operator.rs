//! A store's overrides, and the counters that its processes share.

use super::Store;
use crate::error::Error;
use crate::key::KeyHash;
use crate::operation::Binding;
use crate::overrides::Override;
use crate::remote::Manner;
use crate::totals::Totals;

const EVICTIONS: &str = "evictions";

impl Store {
    /// Makes room for overrides, or for a copy of a remote store's. Until then none is found, and none can be set
    /// here.
    ///
    /// # Errors
    ///
    /// If their memory cannot be reserved.
    pub fn open_overrides(&self) -> Result<(), Error> {
        self.local.open_overrides()
    }

    /// False if no key has an override that this process knows of.
    #[inline(always)]
    pub fn may_hold_overrides(&self) -> bool {
        self.local.overrides().is_some_and(|overrides| overrides.may_hold_any())
    }

    /// The key's override. That of a remote store is as of the last [refresh](Self::refresh_overrides).
    #[inline(never)]
    pub fn override_of(&self, key: KeyHash) -> Option<Override<'_>> {
        self.local.overrides()?.find(key, || self.clock.now().at())
    }

    /// Counts the overrides that are running. It reads their whole table.
    pub fn running_overrides(&self) -> u64 {
        self.local.overrides().map_or(0, |overrides| overrides.running(self.clock.now().at()))
    }

    /// Whether it is this caller's turn to [refresh](Self::refresh_overrides) them.
    pub fn overrides_are_due(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.mirror.timer.take_turn(self.clock.now().at()))
    }

    /// Fetches the changes to a remote store's overrides. False if it did not answer.
    pub async fn refresh_overrides(&self, manner: Manner) -> bool {
        match &self.link {
            Some(link) => link.refresh_overrides(&self.local, &self.clock, manner).await.is_some(),
            None => true,
        }
    }

    /// The counters of this name, if the store is a file that has room for them.
    pub fn totals<const N: usize>(&self, name: &str) -> Option<Totals<N>> {
        self.local.totals(name)
    }

    /// Adds this store's evictions to the file's from now on, and gives those.
    pub fn total_evictions(&self) -> Option<u64> {
        let shared = &self.local.pressure.shared;
        if shared.get().is_none() {
            _ = shared.set(self.totals(EVICTIONS)?);
        }
        shared.get().map(|evictions| evictions.read()[0])
    }

    /// Whether it is a file in which no process has made room for one of these limits.
    pub fn lacks_table(&self, limits: Binding<'_>) -> bool {
        self.local.lacks_table(limits)
    }
}
