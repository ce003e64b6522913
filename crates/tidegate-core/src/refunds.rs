//! What a late refund must know of the time since its charge.
//!
//! A refund may give back only what is left of its own charge. A window says by itself whether that is still
//! there, but two things leave no trace in a key's state:
//!
//! - a reset, after which all that the key has spent is somebody else's;
//! - under GCRA, other refunds. They bring the key's recovery forward, so this charge may have drained sooner
//!   than it was to.
//!
//! So both are counted here, for stripes of keys. Keys that share a stripe can only make each other's refunds
//! smaller.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::key::KeyHash;
use crate::memory::{Arena, Array, Part};
use crate::sync::AtomicU64;
use crate::time::Timestamp;

const STRIPES: usize = if cfg!(tidegate_loom) { 1 } else { 1 << 17 };
/// A stripe's three counters, and a spare word that keeps them on one cache line.
const WORDS: usize = if cfg!(tidegate_loom) { 3 } else { 4 };

/// What it takes to give back one limit's part of a charge. Only the store that made it can read it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Voucher {
    /// The time of the charge, or of the end of its window.
    pub at: Timestamp,
    /// The key's state after it.
    pub state: u128,
    /// A total of the key's refunds before it.
    pub refunded: u128,
    /// It changes when the key is reset.
    pub era: u64,
}

#[derive(Debug)]
pub(crate) struct Refunds(Array<AtomicU64>);

/// One stripe. Its counters wrap.
#[derive(Clone, Copy)]
pub(crate) struct Tally<'a> {
    /// The units of refunds that have begun. Relaxed: each is added before its CAS, so whoever sees the state
    /// that a refund left also sees it here.
    begun: &'a AtomicU64,
    /// Those of the refunds that have been stored. Release and acquire: a charge that counts a refund as earlier
    /// than itself also finds the state that the refund left.
    ended: &'a AtomicU64,
    /// Relaxed, like `begun`.
    era: &'a AtomicU64,
}

/// A stripe as it stood before a charge.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mark {
    pub(crate) refunded: u64,
    pub(crate) era: u64,
}

impl Refunds {
    pub(crate) const BYTES: u64 = (STRIPES * WORDS * size_of::<u64>()) as u64;

    pub(crate) fn new(arena: &Arena) -> io::Result<Self> {
        arena.array(Part::OWN, STRIPES * WORDS).map(Self)
    }

    pub(crate) fn of(&self, key: KeyHash) -> Tally<'_> {
        let words = &self.0[(key.print as usize & (STRIPES - 1)) * WORDS..];
        Tally { begun: &words[0], ended: &words[1], era: &words[2] }
    }
}

impl Tally<'_> {
    pub(crate) fn mark(self) -> Mark {
        Mark { refunded: self.ended.load(Acquire), era: self.era.load(Relaxed) }
    }

    /// The units of all refunds that may have come after the mark, or `None` if a reset has.
    pub(crate) fn since(self, mark: Mark) -> Option<u64> {
        (self.era.load(Relaxed) == mark.era)
            .then(|| self.begun.load(Relaxed).wrapping_sub(mark.refunded))
    }

    pub(crate) fn count_refund(self, units: u64, refund: impl FnOnce()) {
        self.begun.fetch_add(units, Relaxed);
        refund();
        self.ended.fetch_add(units, Release);
    }

    /// The second step is for a charge that was marked during the reset, and then forgotten by it.
    pub(crate) fn count_reset(self, reset: impl FnOnce()) {
        self.era.fetch_add(1, Relaxed);
        reset();
        self.era.fetch_add(1, Relaxed);
    }
}
