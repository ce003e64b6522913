//! How many buckets a table has.

use super::entry::FINGERPRINT_BITS;

/// Slots in a bucket, which is one cache line.
pub(super) const SLOTS: usize = if cfg!(tidegate_loom) { 2 } else { 4 };
/// Buckets in a shard. A key's probe sequence in any one tier stays within a shard, which is large enough
/// for every shard to get its even share of the keys.
const SHARD_BUCKETS: usize = if cfg!(tidegate_loom) { 2 } else { 4096 };
/// The load factor at `max_keys`. About two buckets in five are then full, and a whole
/// probe sequence hardly ever: docs/architecture.md has the figures.
const LOAD_PER_MILLE: u64 = 715;
/// Buckets in a front: 512 KiB, which the second-level cache and TLB can hold.
pub(super) const FRONT_BUCKETS: usize = if cfg!(tidegate_loom) { 1 } else { 8192 };
/// A table of fewer buckets gains nothing from a front.
const FRONT_FROM: usize = if cfg!(tidegate_loom) { 1 } else { 4 * FRONT_BUCKETS };

#[derive(Clone, Copy, Debug)]
pub(crate) struct Geometry {
    pub(super) buckets: usize,
    /// The buckets in a shard, less one.
    pub(super) shard_mask: usize,
    /// Whether a table that is large enough has a [front](super::tier), on top of its own buckets.
    fronted: bool,
}

impl Geometry {
    pub(crate) fn for_keys(max_keys: usize) -> Self {
        let slots = (max_keys as u64 * 1000).div_ceil(LOAD_PER_MILLE);
        Self::at_least(slots.div_ceil(SLOTS as u64) as usize)
    }

    pub(crate) fn fronted(self, fronted: bool) -> Self {
        Self { fronted, ..self }
    }

    /// The geometry of this kind that has so many [buckets in all](Self::all_buckets), if one has.
    pub(super) fn resized(self, all: usize) -> Option<Self> {
        let sizes = [all, all.saturating_sub(FRONT_BUCKETS)].into_iter().filter(|&size| size > 0);
        sizes
            .map(|size| Self::at_least(size).fronted(self.fronted))
            .find(|it| it.all_buckets() == all)
    }

    fn at_least(buckets: usize) -> Self {
        let shard = buckets.min(SHARD_BUCKETS).next_power_of_two();
        Self { buckets: buckets.next_multiple_of(shard), shard_mask: shard - 1, fronted: false }
    }

    /// Whether a 64-bit hash is too short to give both a bucket and a fingerprint.
    pub(crate) fn needs_wide_hash(self) -> bool {
        self.buckets > 1 << (64 - FINGERPRINT_BITS)
    }

    /// With those of the front.
    pub(super) fn all_buckets(self) -> usize {
        self.buckets + if self.fronted && self.buckets >= FRONT_FROM { FRONT_BUCKETS } else { 0 }
    }

    pub(crate) fn slots(self) -> usize {
        self.all_buckets() * SLOTS
    }

    /// The live keys that it holds with none lost.
    pub(crate) fn capacity(self) -> usize {
        ((self.buckets * SLOTS) as u64 * LOAD_PER_MILLE / 1000) as usize
    }

    /// About what the table takes, with so many side words for each slot.
    pub(crate) fn bytes(self, side_words: usize) -> u64 {
        self.slots() as u64 * (17 + 16 * side_words as u64)
    }

    pub(super) fn shards(self) -> usize {
        self.buckets / self.shard_buckets()
    }

    pub(super) fn shard_buckets(self) -> usize {
        self.shard_mask + 1
    }

    #[inline]
    pub(super) fn shard_of(self, bucket: usize) -> usize {
        bucket >> self.shard_mask.trailing_ones()
    }
}
