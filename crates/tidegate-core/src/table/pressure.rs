//! What a full table does, and how often it has.

use std::sync::{Arc, OnceLock};

use crate::counters::Counters;
use crate::error::Error;
use crate::totals::Totals;

/// What a full table does with a new key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WhenFull {
    /// Drops the nearby key that has spent the smallest share of its own quota. So a flood of new keys
    /// frees an offender only if they have each spent as large a share.
    #[default]
    Evict,
    /// Denies the new key until a nearby one has recovered.
    Deny,
}

/// How often a table was full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pressure {
    /// Live keys dropped to make room.
    pub evictions: u64,
    /// Calls turned away for lack of room.
    pub turned_away: u64,
}

/// Counts the [`Pressure`] on some tables. Clones count together.
#[derive(Clone, Debug)]
pub(crate) struct PressureGauge {
    own: Counters<2>,
    /// The evictions of all gates on a state file.
    pub(crate) shared: Arc<OnceLock<Totals<1>>>,
}

impl PressureGauge {
    pub(crate) fn new() -> Result<Self, Error> {
        Ok(Self { own: Counters::new()?, shared: Arc::default() })
    }

    pub(super) fn count_eviction(&self) {
        self.own.add(0, 1);
        self.shared.get().inspect(|evictions| evictions.count(0));
    }

    pub(super) fn count_turned_away(&self) {
        self.own.add(1, 1);
    }

    pub(crate) fn read(&self) -> Pressure {
        let [evictions, turned_away] = self.own.totals();
        Pressure { evictions, turned_away }
    }
}
