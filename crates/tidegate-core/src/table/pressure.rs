//! What a full table does, and how often it has.

use crate::counters::Counters;
use crate::error::Error;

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
pub(crate) struct PressureGauge(Counters<2>);

impl PressureGauge {
    pub(crate) fn new() -> Result<Self, Error> {
        Counters::new().map(Self)
    }

    pub(super) fn count_eviction(&self) {
        self.0.add(0, 1);
    }

    pub(super) fn count_turned_away(&self) {
        self.0.add(1, 1);
    }

    pub(crate) fn read(&self) -> Pressure {
        let [evictions, turned_away] = self.0.totals();
        Pressure { evictions, turned_away }
    }
}
