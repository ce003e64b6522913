//! What a full table does, and how often it has.

use std::io;
use std::ops::{Add, Sub};

use crate::tally::Tally;

/// What a full table does with a new key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WhenFull {
    /// Drops the nearby key that is closest to recovery, so that a flood of new keys cannot free
    /// a heavy offender.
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

/// Wraps, so that a difference can be kept and added back later.
impl Add for Pressure {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            evictions: self.evictions.wrapping_add(other.evictions),
            turned_away: self.turned_away.wrapping_add(other.turned_away),
        }
    }
}

/// Wraps.
impl Sub for Pressure {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            evictions: self.evictions.wrapping_sub(other.evictions),
            turned_away: self.turned_away.wrapping_sub(other.turned_away),
        }
    }
}

/// Counts a table's [`Pressure`].
#[derive(Debug)]
pub(super) struct PressureGauge(Tally);

impl PressureGauge {
    const EVICTIONS: bool = true;
    const TURNED_AWAY: bool = false;

    pub(super) fn new() -> io::Result<Self> {
        Tally::new().map(Self).map_err(io::Error::other)
    }

    pub(super) fn count_eviction(&self) {
        self.0.add(Self::EVICTIONS, 1);
    }

    pub(super) fn count_turned_away(&self) {
        self.0.add(Self::TURNED_AWAY, 1);
    }

    pub(super) fn read(&self) -> Pressure {
        Pressure {
            evictions: self.0.total(Self::EVICTIONS),
            turned_away: self.0.total(Self::TURNED_AWAY),
        }
    }
}
