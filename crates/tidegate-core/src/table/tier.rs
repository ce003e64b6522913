//! Which buckets a key may use.
//!
//! A table with far more room than keys would spread them over all of its pages. That takes memory, and a
//! miss of the TLB on every call. So a large table is cut into *tiers*, which fill one after the other, the
//! smallest first. A key has a home bucket in each, and a probe sequence from there, which is called a *leg*.
//!
//! - **In memory** the first tier has 512 KiB, and the second 4 MiB. A tier is *opened* when a new key finds
//!   no room in those before it, and until then nothing touches its pages.
//! - **In a file** the layout is fixed by the format. A table of the default size has a *front* of 512 KiB,
//!   whose legs are one bucket long, before its main tier. Both are always open.

use arrayvec::ArrayVec;

use super::entry::{FINGERPRINT_BITS, Owner, STEPS};
use super::geometry::{FRONT_BUCKETS, Geometry};
use crate::key::KeyHash;

/// The buckets of the tiers that come before the main one, in a table that is large enough.
const SMALL_TIERS: &[usize] = if cfg!(tidegate_loom) { &[2] } else { &[8192, 65_536] };
/// The main tier is at least this many times as large as the one before it.
const LEAST_GROWTH: usize = if cfg!(tidegate_loom) { 1 } else { 3 };
pub(super) const MAX_TIERS: usize = 3;

/// A small tier has short legs, and lends this many bits of each entry's step to the fingerprint. That
/// makes up for its buckets being full, when it comes to the chance of a collision.
const LENT_BITS: u32 = 2;
const SMALL_STEPS: u32 = if cfg!(tidegate_loom) { 1 } else { STEPS >> LENT_BITS };
/// The most buckets in all of a key's legs.
pub(super) const MAX_PROBES: usize = (MAX_TIERS - 1) * SMALL_STEPS as usize + STEPS as usize;

#[derive(Clone, Copy, Debug)]
pub(super) struct Tier {
    /// Its first bucket, which starts a shard.
    pub(super) start: usize,
    /// A key's home is one of `spread`, of which only the bits in `fold` count.
    spread: usize,
    fold: usize,
    /// Multiplying by it shifts a fingerprint to the top of a word.
    print_scale: u64,
    /// The bits of an entry's step that are not lent.
    step_mask: u32,
    shard_mask: usize,
    /// The buckets in a leg.
    pub(super) steps: u32,
}

impl Tier {
    /// Those of a table in memory. The first lies last, so that the rest are aligned for huge pages.
    pub(super) fn growing(geometry: Geometry) -> ArrayVec<Self, MAX_TIERS> {
        let (mut tiers, mut free) = (ArrayVec::new(), 0..geometry.buckets);
        for &buckets in SMALL_TIERS {
            if free.len() < (1 + LEAST_GROWTH) * buckets {
                break;
            }
            let start = if tiers.is_empty() { free.end - buckets } else { free.start };
            free = if tiers.is_empty() { free.start..start } else { start + buckets..free.end };
            let plain = Self::plain(geometry, start, buckets);
            tiers.push(Self {
                print_scale: plain.print_scale >> LENT_BITS,
                step_mask: STEPS >> LENT_BITS,
                steps: SMALL_STEPS,
                ..plain
            });
        }
        tiers.push(Self::plain(geometry, free.start, free.len()));
        tiers
    }

    /// Those of a table in a file.
    pub(super) fn fixed(geometry: Geometry) -> ArrayVec<Self, MAX_TIERS> {
        let main = Self::plain(geometry, 0, geometry.buckets);
        let front = Self { start: geometry.buckets, fold: FRONT_BUCKETS - 1, steps: 1, ..main };
        let has_front = geometry.all_buckets() > geometry.buckets;
        has_front.then_some(front).into_iter().chain([main]).collect()
    }

    fn plain(geometry: Geometry, start: usize, buckets: usize) -> Self {
        Self {
            start,
            spread: buckets,
            fold: usize::MAX,
            print_scale: 1 << (64 - FINGERPRINT_BITS),
            step_mask: STEPS,
            shard_mask: geometry.shard_mask,
            steps: geometry.shard_buckets().min(STEPS as usize) as u32,
        }
    }

    /// The bucket after its last.
    pub(super) fn end(&self) -> usize {
        self.start + self.spread.min(self.fold.saturating_add(1))
    }

    #[inline(always)]
    pub(super) fn leg(&self, key: KeyHash) -> Leg<'_> {
        let home = ((u128::from(key.place) * self.spread as u128) >> 64) as usize;
        let owner = Owner::at_home(key.print.wrapping_mul(self.print_scale));
        Leg { tier: self, home: self.start + (home & self.fold), owner }
    }
}

/// One key's probe sequence in one tier.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leg<'a> {
    pub(super) tier: &'a Tier,
    pub(super) home: usize,
    /// The key, in its home bucket.
    pub(super) owner: Owner,
}

impl Leg<'_> {
    /// The bucket `step` steps from home. Triangular numbers repeat no bucket of a shard, whose size is a
    /// power of two, and keep neighbours' legs apart.
    #[inline(always)]
    pub(super) fn bucket(&self, step: u32) -> usize {
        let (offset, mask) = ((step * (step + 1) / 2) as usize, self.tier.shard_mask);
        self.home & !mask | (self.home + offset) & mask
    }

    /// Whether `holder`, who was found at this step, has the same home.
    #[inline(always)]
    pub(super) fn shares_home(&self, holder: Owner, step: u32) -> bool {
        holder.step_bits() & self.tier.step_mask == step + 1
    }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;

    #[test]
    fn tiers_share_out_all_of_the_buckets_and_each_starts_a_shard() {
        for (keys, count) in [(1, 1), (80_000, 1), (100_000, 2), (700_000, 2), (1_000_000, 3)] {
            let geometry = Geometry::for_keys(keys);
            let mut tiers = Tier::growing(geometry);
            assert_eq!(tiers.len(), count, "{keys}");
            tiers.sort_by_key(|tier| tier.start);
            let end = tiers.iter().fold(0, |start, tier| {
                assert_eq!((tier.start, start & geometry.shard_mask), (start, 0));
                tier.end()
            });
            assert_eq!(end, geometry.buckets);
        }
    }
}
