//! The size of each key's own quota, so that eviction can weigh a key by the share that it has spent.
//!
//! While all limits of a keyspace are the same size, there is nothing to keep. Once they are *mixed*, each
//! charge notes its limit's [full weight](crate::algorithm::Scheme::full_weight) beside the slot.
//!
//! Every access is relaxed, and none is ordered with the entry's. This is advice on which key to evict, and
//! a note that a race has left wrong is put right by the key's next charge.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use crate::memory::{Arena, Handle, LazyArray, Part, misshapen};
use crate::sync::{AtomicU32, AtomicU64, prefetch};

const MIXED: u64 = 1 << 63;
/// What a drained key weighs in a mixed keyspace.
const WHOLE_QUOTA: f32 = (1_u64 << 32) as f32;

/// Full weights are kept as the bits of an `f32`.
#[derive(Debug)]
pub(super) struct SlotQuotas {
    /// That of the first limit, with [`MIXED`] on top.
    first: Handle<AtomicU64>,
    /// Zero stands for the first.
    of_slot: LazyArray<AtomicU32>,
}

impl SlotQuotas {
    pub(super) fn new(arena: &Arena, slots: usize) -> io::Result<Self> {
        let first = match arena {
            Arena::Private => Handle::default(),
            _ => Handle::first_of(arena.array(Part::FIRST_QUOTA, 1)?).ok_or_else(misshapen)?,
        };
        Ok(Self { first, of_slot: LazyArray::new(arena, Part::SLOT_QUOTAS, slots) })
    }

    /// Prepares for a limit with this full weight, and with `or_any` for limits of any size.
    pub(super) fn expect(&self, full_weight: u64, or_any: bool) -> io::Result<()> {
        let bits = to_bits(full_weight).into();
        let first = self.first.compare_exchange(0, bits, Relaxed, Relaxed).err().unwrap_or(bits);
        if or_any || first != bits {
            self.of_slot.make()?;
            // Or else the file's other users would search it for the array at every charge.
            if !self.of_slot.is_missing_from_file() {
                self.first.fetch_or(MIXED, Relaxed);
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn is_mixed(&self) -> bool {
        self.first.load(Relaxed) & MIXED != 0
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, slot: usize) {
        if let Some(quota) = self.of_slot.get().and_then(|quotas| quotas.get(slot)) {
            prefetch(quota);
        }
    }

    pub(super) fn note(&self, slot: usize, full_weight: u64) {
        if self.noted(slot) != to_bits(full_weight)
            && let Some(quotas) = self.of_slot.get()
        {
            quotas[slot].store(to_bits(full_weight), Relaxed);
        }
    }

    /// A key's `weight` as a share of its quota. Only zero gives zero.
    pub(super) fn share(&self, slot: usize, weight: u64) -> u64 {
        let share = weight as f32 / f32::from_bits(self.noted(slot)) * WHOLE_QUOTA;
        (share as u64).clamp(weight.min(1), weight.min(1) * (u64::MAX - 1))
    }

    pub(super) fn bytes(&self) -> u64 {
        self.of_slot.get().map_or(0, |quotas| 4 * quotas.len() as u64)
    }

    fn noted(&self, slot: usize) -> u32 {
        match self.of_slot.get().map_or(0, |quotas| quotas[slot].load(Relaxed)) {
            0 => self.first.load(Relaxed) as u32,
            noted => noted,
        }
    }
}

fn to_bits(full_weight: u64) -> u32 {
    (full_weight.max(1) as f32).to_bits()
}
