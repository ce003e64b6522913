//! Looks a key up.
//!
//! The usual lookup is *optimistic*. It compares only part of each fingerprint, and loads the entry as two
//! halves, so it can miss a key, and what it returns may be torn. That is safe because nothing is believed
//! until it has been validated: by the CAS, or, for an answer that stores nothing, by loading the whole
//! entry again. [`Table::search`] is the exact lookup, which has the last word on whether a key is there.

use super::header::BucketHeader;
use super::tier::{Leg, Tier};
use super::{SLOTS, Slot, SlotHint, Table};
use crate::key::KeyHash;
use crate::sync::{AtomicWord, cold, prefetch};

/// The steps within which nearly all of the keys that are away from home live.
const NEARBY: u32 = if cfg!(tidegate_loom) { 1 } else { 3 };

/// A key is not in the table.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Absent {
    /// The key's guard, if the search may stand in for an insertion's own: it met no reservation that
    /// could be the key's, and no reach so long that it is worth shortening.
    pub(super) guard: Option<BucketHeader>,
}

impl Table {
    /// The key's slot, if an optimistic lookup finds it in one of its homes. Nine keys in ten are there when
    /// the table is at its fullest.
    #[inline(always)]
    pub(crate) fn find_at_home(&self, key: KeyHash) -> Option<Slot<'_>> {
        if let Some(slot) = self.find_first(key) {
            return Some(slot);
        }
        cold();
        self.hint_in_later_homes(key)?.reload()
    }

    /// The same, wherever the key is. That takes longer to miss a new key.
    #[inline(always)]
    pub(crate) fn find_optimistic(&self, key: KeyHash) -> Option<Slot<'_>> {
        if let Some(slot) = self.find_first(key) {
            return Some(slot);
        }
        cold();
        self.hint_anywhere(key)?.reload()
    }

    /// A call, which keeps its loop out of the callers. A hint comes back in registers, where a slot would not.
    #[inline(never)]
    fn hint_in_later_homes(&self, key: KeyHash) -> Option<SlotHint<'_>> {
        let [_, later @ .., last] = self.open_tiers() else { return None };
        let last = last.leg(key);
        // The homes are far apart, so their cache misses had better overlap.
        self.prefetch_bucket(last.home);
        let slot = later.iter().find_map(|tier| self.find_in(tier.leg(key)));
        let hint = slot.or_else(|| self.find_in(last)).map(Slot::hint);
        if hint.is_none() {
            self.prefetch_beyond_home(last);
        }
        hint
    }

    #[inline(never)]
    fn hint_anywhere(&self, key: KeyHash) -> Option<SlotHint<'_>> {
        self.hint_in_later_homes(key).or_else(|| self.find(key).map(Slot::hint))
    }

    /// For a batch, which has [prefetched](Self::prefetch) its keys. On a miss it starts to fetch the
    /// other places where the key is likely to be.
    #[inline(always)]
    pub(crate) fn hint_or_prefetch(&self, key: KeyHash) -> Option<SlotHint<'_>> {
        let guess = |tier: &Tier| {
            let leg = tier.leg(key);
            Some(SlotHint::new(
                AtomicWord::guess(self.buckets.get(leg.home)?, leg.owner.top()),
                leg.owner,
            ))
        };
        let hint = match self.open_tiers() {
            // Which of them has the key is a toss-up, and a branch would often be mispredicted.
            [.., smaller, larger] => guess(smaller)?.or(guess(larger)?),
            _ => guess(&self.first)?,
        };
        if hint.seems_right() {
            return Some(hint);
        }
        self.prefetch_bucket(self.first.leg(key).home);
        self.open_tiers()
            .iter()
            .rev()
            .take(2)
            .for_each(|it| self.prefetch_beyond_home(it.leg(key)));
        None
    }

    /// The key's slot, if it has one.
    pub(crate) fn find(&self, key: KeyHash) -> Option<Slot<'_>> {
        self.search(key).ok()
    }

    /// The key's slot, or else what an insertion can go on from.
    #[inline(always)]
    pub(crate) fn search(&self, key: KeyHash) -> Result<Slot<'_>, Absent> {
        let mut guard = Some(self.header(self.guard_of(key)));
        for leg in self.legs(key) {
            let reach = self.header(leg.home).reach();
            guard = guard.filter(|_| reach <= NEARBY);
            for step in 0..reach + 1 {
                let bucket = &self.buckets[leg.bucket(step)];
                if AtomicWord::any_has_top(bucket, leg.owner.top()) {
                    let is_key = |slot: &Slot<'_>| slot.entry.owner() == leg.owner.at_step(step);
                    match bucket.iter().map(Slot::load).find(is_key) {
                        Some(slot) => return Ok(slot),
                        None => guard = None,
                    }
                }
            }
        }
        Err(Absent { guard })
    }

    /// Starts to fetch the key's likeliest buckets: its homes in the last two open tiers.
    #[inline(always)]
    pub(crate) fn prefetch(&self, key: KeyHash) {
        match self.open_tiers() {
            [.., smaller, larger] => {
                self.prefetch_bucket(larger.leg(key).home);
                self.prefetch_bucket(smaller.leg(key).home);
            }
            _ => self.prefetch_bucket(self.first.leg(key).home),
        }
    }

    /// The number of the first slot in the key's home in the last open tier.
    #[inline(always)]
    pub(crate) fn likeliest_index(&self, key: KeyHash) -> usize {
        self.open_tiers().last().unwrap_or(&self.first).leg(key).home * SLOTS
    }

    /// The number of the first slot in each of the key's homes.
    #[inline(always)]
    pub(crate) fn likely_indices(&self, key: KeyHash) -> impl Iterator<Item = usize> {
        self.legs(key).map(|leg| leg.home * SLOTS)
    }

    #[inline(always)]
    fn find_first(&self, key: KeyHash) -> Option<Slot<'_>> {
        self.find_in(self.first.leg(key))
    }

    #[inline(always)]
    fn find_in(&self, Leg { home, owner, .. }: Leg<'_>) -> Option<Slot<'_>> {
        Slot::optimistic_load(AtomicWord::guess(self.buckets.get(home)?, owner.top()), owner)
    }

    #[inline(always)]
    fn prefetch_beyond_home(&self, leg: Leg<'_>) {
        prefetch(self.headers.as_ptr().wrapping_add(leg.home));
        (1..NEARBY).for_each(|step| self.prefetch_bucket(leg.bucket(step)));
    }

    #[inline(always)]
    fn prefetch_bucket(&self, bucket: usize) {
        prefetch(self.buckets.as_ptr().wrapping_add(bucket));
    }
}
