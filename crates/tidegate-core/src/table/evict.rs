//! Chooses the slot for a new key: a free one or, in a full table, a light key's.

use super::entry::{Entry, STEPS};
use super::insert::{Full, Insertion};
use super::{SLOTS, Slot, WhenFull};
use crate::state::State;
use crate::time::{Span, Timestamp};

/// A slot on the probe sequence, and how much taking it would cost.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub(super) slot: Slot<'a>,
    pub(super) step: u32,
    /// Zero if it is free.
    pub(super) weight: u64,
}

pub(super) enum Room<'a> {
    Take(Candidate<'a>),
    /// Another thread has meanwhile put this very key at this step.
    Found(u32),
}

impl<'a> Room<'a> {
    pub(super) fn vacant(slot: Slot<'a>, step: u32) -> Self {
        Self::Take(Candidate { slot, step, weight: 0 })
    }
}

impl<'a, B: Fn(&Slot<'_>) -> u64, R: Fn(State) -> Timestamp> Insertion<'a, B, R> {
    /// `present` reads the clock again, which it does only if the table seems full.
    pub(super) fn room(&self, present: impl FnOnce() -> Timestamp) -> Result<Room<'a>, Full> {
        let shard = self.table.shard(self.home);
        let (bar, crowded_until) = shard.crowding(self.now);
        let victim = match self.lightest(bar) {
            Room::Take(victim) if victim.weight > 0 => victim,
            room => return Ok(room),
        };
        let saw_all = victim.weight > bar;
        let until = if saw_all { self.first_free_at() } else { crowded_until };
        // To a call that has stalled, every slot that was used meanwhile looks taken.
        if until <= present() {
            return Err(Full { until });
        }
        if self.table.when_full == WhenFull::Deny {
            self.table.pressure.count_turned_away();
            return Err(Full { until });
        }
        if saw_all {
            // A full probe sequence shows that the shard is well past its share of `max_keys`, and it stays
            // so while none of these keys has recovered. Until then a flood need not read whole
            // probe sequences: any key among the lightest eighth will do.
            shard.crowd(self.lightest_eighth(), until);
        }
        Ok(Room::Take(victim))
    }

    /// The lightest occupant, as far as the first bucket that has one of at most `bar`.
    fn lightest(&self, bar: u64) -> Room<'a> {
        let candidate = |slot, step| Candidate { slot, step, weight: self.weigh(slot) };
        let mut lightest = candidate(Slot::load(&self.table.buckets[self.home][0]), 0);
        for step in 0..self.table.geometry.steps() {
            for slot in self.slots_at(step) {
                // A vacant slot goes before a recovered key's, since that key may well come back.
                if slot.entry == Entry::VACANT {
                    return Room::vacant(slot, step);
                }
                if slot.entry.holder() == self.owner.at_step(step) {
                    return Room::Found(step);
                }
                lightest = std::cmp::min_by_key(lightest, candidate(slot, step), |c| c.weight);
            }
            if lightest.weight <= bar {
                break;
            }
        }
        Room::Take(lightest)
    }

    /// The weight that an eighth of the probe sequence is within.
    fn lightest_eighth(&self) -> u64 {
        let mut weights = [u64::MAX; (1 + STEPS as usize) * SLOTS];
        weights.iter_mut().zip(self.probed()).for_each(|(weight, slot)| *weight = self.weigh(slot));
        *weights.select_nth_unstable(self.table.geometry.steps() as usize * SLOTS / 8).1
    }

    /// When the first slot of a full probe sequence comes free.
    fn first_free_at(&self) -> Timestamp {
        let free_at = |slot: Slot<'_>| match slot.is_new() {
            true => slot.entry.reservation_expiry(),
            false => match (self.recovery)(slot.state()) {
                // Only a damaged state weighs something after its time. To wait for it would never end.
                at if at <= self.now && self.weigh(slot) > 0 => Timestamp::LAST,
                at => at,
            },
        };
        self.probed().map(free_at).min().unwrap_or_default().max(self.now + Span(1))
    }

    /// Zero for a slot that is free to take.
    #[inline]
    pub(super) fn weigh(&self, slot: Slot<'_>) -> u64 {
        match slot.is_new() {
            false => (self.weight_of)(&slot),
            true if slot.entry.reservation_expiry() <= self.now => 0,
            true => u64::MAX,
        }
    }

    fn probed(&self) -> impl Iterator<Item = Slot<'a>> {
        (0..self.table.geometry.steps()).flat_map(|step| self.slots_at(step))
    }
}
