//! Chooses the slot for a new key: a free one, one in a tier that it opens or, in a full table, a light key's.

use super::entry::Entry;
use super::insert::{Full, Insertion, Probe};
use super::tier::{Leg, MAX_PROBES};
use super::{SLOTS, Slot, WhenFull};
use crate::state::State;
use crate::sync::AtomicWord;
use crate::time::{Span, Timestamp};

/// While a table can still grow, a key keeps its slot for this long after it has recovered. Otherwise keys
/// that recover between their calls would take each other's slots, and every call would be an insertion.
const GRACE: Span = Span::SECOND;

/// A slot on the probe sequence, and how much taking it would cost.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub(super) slot: Slot<'a>,
    pub(super) at: Probe,
    /// Zero if it is free.
    pub(super) weight: u64,
}

pub(super) enum Room<'a> {
    Take(Candidate<'a>),
    /// Another thread has meanwhile put this very key there.
    Found(Probe),
    /// There was none, and now another tier is open.
    Opened,
}

impl<'a, W: Fn(&Slot<'_>) -> u64, R: Fn(State) -> Timestamp> Insertion<'a, W, R> {
    /// A free slot in one of the key's homes.
    #[inline(always)]
    pub(super) fn free_at_home(&self) -> Option<(Slot<'a>, Leg<'a>)> {
        let (table, legs) = (self.table, self.table.legs(self.key));
        // A vacant slot goes before a recovered key's, since that key may well come back.
        let vacant = |leg: Leg<'a>| {
            let slot = Slot::load(AtomicWord::guess(&table.buckets[leg.home], 0));
            (slot.entry == Entry::VACANT).then_some((slot, leg))
        };
        // A reservation for this very key is left to `run`, even if it has expired.
        let recovered = |leg: Leg<'a>| {
            let mut slots = table.slots_in(leg.home);
            Some((slots.find(|&slot| !slot.is_new() && self.is_free(slot))?, leg))
        };
        legs.clone().find_map(vacant).or_else(|| legs.clone().find_map(recovered))
    }

    /// Looks in the first so many `tiers`. `present` reads the clock again, which it does only if the table
    /// seems full.
    pub(super) fn room(
        &self,
        tiers: usize,
        present: impl FnOnce() -> Timestamp,
    ) -> Result<Room<'a>, Full> {
        let shard = self.table.last_shard(self.key);
        let (bar, crowded_until) = shard.crowding(self.now);
        let victim = match self.lightest(tiers, bar) {
            Room::Take(victim) if victim.weight > 0 => victim,
            room => return Ok(room),
        };
        if tiers < self.table.tiers.len() {
            self.table.open_tier(tiers);
            return Ok(Room::Opened);
        }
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
    fn lightest(&self, tiers: usize, bar: u64) -> Room<'a> {
        let can_grow = tiers < self.table.tiers.len();
        let weight =
            |slot| if can_grow { u64::from(!self.is_stale(slot)) } else { self.weigh(slot) };
        let mut lightest = None::<Candidate<'a>>;
        for at in self.probes(tiers) {
            let leg = self.leg(at.tier);
            for slot in self.table.slots_in(leg.bucket(at.step)) {
                if slot.entry == Entry::VACANT {
                    return Room::Take(Candidate { slot, at, weight: 0 });
                }
                if slot.entry.holder() == leg.owner.at_step(at.step) {
                    return Room::Found(at);
                }
                let weight = weight(slot);
                if lightest.is_none_or(|lightest| weight < lightest.weight) {
                    lightest = Some(Candidate { slot, at, weight });
                }
            }
            let has_seen_homes = at.step > 0 || at.tier + 1 == tiers;
            if has_seen_homes && lightest.is_some_and(|lightest| lightest.weight <= bar) {
                break;
            }
        }
        lightest.map_or(Room::Opened, Room::Take)
    }

    /// The probe sequence in the order of preference: the homes, and then the rest of each leg, the last
    /// tier's first. The others' are only a reserve, for when the keys there have recovered.
    fn probes(&self, tiers: usize) -> impl Iterator<Item = Probe> {
        let rest =
            |tier: usize| (1..self.table.tiers[tier].steps).map(move |step| Probe { tier, step });
        (0..tiers).map(|tier| Probe { tier, step: 0 }).chain((0..tiers).rev().flat_map(rest))
    }

    /// Every slot on the whole probe sequence.
    fn probed(&self) -> impl Iterator<Item = Slot<'a>> {
        let probes = self.probes(self.table.tiers.len());
        probes.flat_map(|at| self.table.slots_in(self.leg(at.tier).bucket(at.step)))
    }

    /// The weight that an eighth of the probe sequence is within.
    fn lightest_eighth(&self) -> u64 {
        let mut weights = [u64::MAX; MAX_PROBES * SLOTS];
        let pairs = weights.iter_mut().zip(self.probed());
        let probed = pairs.map(|(weight, slot)| *weight = self.weigh(slot)).count();
        *weights.select_nth_unstable(probed / 8).1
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

    #[inline(always)]
    pub(super) fn is_free(&self, slot: Slot<'_>) -> bool {
        if self.table.can_grow() { self.is_stale(slot) } else { self.weigh(slot) == 0 }
    }

    /// Whether the slot has been free for the whole [`GRACE`].
    #[inline(always)]
    fn is_stale(&self, slot: Slot<'_>) -> bool {
        self.weigh(slot) == 0
            && (slot.is_new() || (self.recovery)(slot.state()) + GRACE <= self.now)
    }

    /// Zero for a slot whose key has recovered, or whose reservation has expired.
    #[inline(always)]
    fn weigh(&self, slot: Slot<'_>) -> u64 {
        match slot.is_new() {
            false => (self.weight_of)(&slot),
            true if slot.entry.reservation_expiry() <= self.now => 0,
            true => u64::MAX,
        }
    }
}
