//! The word beside each bucket, which says what is known of the keys whose home it is.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::Table;
use super::entry::STEPS;
use crate::key::KeyHash;

/// A version in the high 27 bits, and in the low 5 the keys' *reach*: the furthest step at which one of them
/// lives. A search ends there.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct BucketHeader(pub(super) u32);

impl BucketHeader {
    #[inline(always)]
    pub(super) fn reach(self) -> u32 {
        // Only a damaged file has the one value that is no step.
        (self.0 & STEPS).min(STEPS - 1)
    }
}

impl Table {
    /// The home whose header guards the key's [insertion](super::insert): that in the first tier that has
    /// headers. A front has none.
    #[inline(always)]
    pub(super) fn guard_of(&self, key: KeyHash) -> usize {
        self.guarding.leg(key).home
    }

    #[inline(always)]
    pub(super) fn header(&self, home: usize) -> BucketHeader {
        // Acquire pairs with the CAS in `advance`, which publishes a reservation.
        BucketHeader(self.headers.get(home).map_or(0, |header| header.load(Acquire)))
    }

    /// Gives the header its next version and this reach, unless it has changed since it was `seen`.
    #[inline(always)]
    pub(super) fn advance(&self, home: usize, seen: BucketHeader, reach: u32) -> bool {
        let next = (seen.0 | STEPS).wrapping_add(1) | reach;
        // Release pairs with the acquire in `header`. A failure reads nothing that is used.
        self.headers[home].compare_exchange(seen.0, next, AcqRel, Relaxed).is_ok()
    }
}
