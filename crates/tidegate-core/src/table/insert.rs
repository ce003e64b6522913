//! Gives a new key one slot, and never two.
//!
//! Two threads that meet the same new key may see different slots as free, since one of them may be a
//! moment later than the other. If each just wrote the key into its slot, the key would have two quotas.
//! So an insertion has three steps:
//!
//! 1. **Reserve** a free slot, by a CAS. Lookups do not see a reservation, so nothing is spent from it.
//! 2. **Announce** it, by a CAS that advances the version in the key's *guard*, the header of its first home.
//!    That succeeds only if no other key of this home has been announced since this thread searched the
//!    probe sequence. Otherwise the thread searches again.
//! 3. **Commit** the first state over the reservation. The caller does that, with its ordinary CAS.
//!
//! Suppose that two threads both get past step 2 for one key. The later one read the version after the
//! earlier one had announced, so its search met that reservation, or the key itself, and it used that slot.
//! For that to hold in a later tier, the tier is opened, and the reach of the key's home there is raised,
//! before the announcement. A search reads both after the guard.
//!
//! Nobody waits for the maker of a reservation, which may have died. Whoever meets one for their own key
//! carries on with it, and anyone may take one that has expired.

use arrayvec::ArrayVec;

use super::entry::Entry;
use super::header::BucketHeader;
use super::room::{Candidate, Room};
use super::tier::{Leg, MAX_TIERS};
use super::{Absent, Slot, Table};
use crate::key::KeyHash;
use crate::state::State;
use crate::time::Timestamp;

/// There is no room.
#[derive(Debug)]
pub(crate) struct Full {
    /// When the first slot on the key's probe sequence comes free.
    pub(crate) until: Timestamp,
}

/// One key's way in.
pub(crate) struct Insertion<'a, W, R> {
    pub(crate) table: &'a Table,
    pub(crate) key: KeyHash,
    pub(crate) now: Timestamp,
    /// Says how far a slot's key is from recovery, at `now`: zero once it has recovered.
    pub(crate) weight_of: W,
    /// Says when that is.
    pub(crate) recovery: R,
}

/// A bucket on the key's probe sequence.
#[derive(Clone, Copy, Default)]
pub(super) struct Probe {
    pub(super) tier: usize,
    pub(super) step: u32,
}

/// What a search of the probe sequence found.
struct Survey<'a> {
    guard: BucketHeader,
    /// The key's slot or, failing that, the one reservation for it that is left.
    found: Option<(Slot<'a>, Probe)>,
    /// For each open tier, the header of the key's home, and the reach that it should have.
    homes: ArrayVec<(BucketHeader, u32), MAX_TIERS>,
}

impl<'a, W: Fn(&Slot<'_>) -> u64, R: Fn(State) -> Timestamp> Insertion<'a, W, R> {
    /// The usual insertion: after a search that has just missed the key, into a free slot of one of its homes.
    /// If it gives no slot, [`run`](Self::run) must follow.
    #[inline(always)]
    pub(crate) fn at_home(&self, absent: Absent) -> Option<Slot<'a>> {
        let (guard, (slot, leg)) = (absent.guard?, self.free_at_home()?);
        let reservation = self.reserve(slot, &leg, 0)?;
        self.table
            .advance(self.table.guard_of(self.key), guard, guard.reach())
            .then_some(reservation)
    }

    /// Finds the key's slot, or makes one that [`Slot::is_new`].
    ///
    /// Some states are so short-lived that `now` can go stale during the call. So before it turns to a live
    /// key or gives up, it asks for the `present`. If there is room by then, it fails with a time that has
    /// passed, and the caller should try again.
    #[inline(never)]
    pub(crate) fn run(&self, mut present: impl FnMut() -> Timestamp) -> Result<Slot<'a>, Full> {
        // An unannounced reservation can lie beyond the reach, where only those who saw it know to look.
        let mut reserved_at = Probe::default();
        loop {
            let Some(survey) = self.survey(reserved_at) else { continue };
            let reservation = match survey.found {
                Some((slot, at)) if !slot.is_new() => {
                    if at.step > survey.homes[at.tier].0.reach() {
                        // A power cut has kept the key and lost its announcement, or else this fails.
                        self.announce(&survey, at);
                    }
                    return Ok(slot);
                }
                Some((reservation, at)) => {
                    reserved_at = at;
                    Some(reservation.reserved(reservation.entry))
                }
                None => match self.room(survey.homes.len(), &mut present)? {
                    Room::Take(candidate) => {
                        reserved_at = candidate.at;
                        self.take(candidate)
                    }
                    Room::Found(at) => {
                        reserved_at = at;
                        None
                    }
                    Room::Opened => None,
                },
            };
            if let Some(reservation) = reservation
                && self.announce(&survey, reserved_at)
            {
                return Ok(reservation);
            }
        }
    }

    /// Searches each leg to its reach, and as far as `reserved_at`, and leaves the key at most one slot. It
    /// gives up if a rival reservation changes under it, since that reservation may have become the key.
    fn survey(&self, reserved_at: Probe) -> Option<Survey<'a>> {
        let guard = self.table.header(self.table.guard_of(self.key));
        let mut survey = Survey { guard, found: None, homes: ArrayVec::new() };
        for (tier, leg) in self.table.legs(self.key).enumerate() {
            let (header, mut reach) = (self.table.header(leg.home), 0);
            let last =
                header.reach().max(if tier == reserved_at.tier { reserved_at.step } else { 0 });
            for step in 0..last + 1 {
                for slot in self.table.slots_in(leg.bucket(step)) {
                    let holder = slot.entry.holder();
                    if holder == leg.owner.at_step(step) {
                        survey.found = Some(prefer(survey.found, (slot, Probe { tier, step }))?);
                        reach = step;
                    } else if step > 0 && leg.shares_home(holder, step) {
                        // Clearing recovered keys from afar lets the reach shrink after a crowd.
                        reach = if self.is_free(slot) && slot.vacate() { reach } else { step };
                    }
                }
            }
            survey.homes.push((header, reach));
        }
        Some(survey)
    }

    fn take(&self, Candidate { slot, at, weight }: Candidate<'a>) -> Option<Slot<'a>> {
        let reservation = self.reserve(slot, &self.leg(at.tier), at.step)?;
        if weight > 0 {
            self.table.pressure.count_eviction();
        }
        Some(reservation)
    }

    /// `None` if the slot has changed since it was chosen.
    #[inline(always)]
    fn reserve(&self, slot: Slot<'a>, leg: &Leg<'_>, step: u32) -> Option<Slot<'a>> {
        // A front has no shards, and draws on the guard's.
        let shard =
            self.table.shard(leg.home).or_else(|| self.table.shard(self.table.guard_of(self.key)));
        let entry = Entry::reserved_for(leg.owner.at_step(step), self.now, shard?.ticket());
        slot.replace(entry).then(|| slot.reserved(entry))
    }

    /// Announces the key's slot, and shortens each reach that the survey found to be too long.
    fn announce(&self, survey: &Survey<'_>, at: Probe) -> bool {
        let (guard, mut guard_reach) = (self.table.guard_of(self.key), 0);
        for (tier, &(seen, reach)) in survey.homes.iter().enumerate() {
            let (home, step) = (self.leg(tier).home, if tier == at.tier { at.step } else { 0 });
            if home == guard {
                guard_reach = reach.max(step);
            } else if step > 0 || reach != seen.reach() {
                // Even if the reach stays, its new version stops a call that has not seen this slot from
                // shortening it.
                if !self.table.advance(home, seen, reach.max(step)) {
                    return false;
                }
            }
        }
        self.table.advance(guard, survey.guard, guard_reach)
    }

    #[inline]
    pub(super) fn leg(&self, tier: usize) -> Leg<'a> {
        self.table.tiers[tier].leg(self.key)
    }
}

/// Of two slots for one key, keeps one and withdraws the other. `None` if that has changed meanwhile.
///
/// The key beats a reservation, and a nearer reservation a further one. All threads agree on that, so they
/// cannot go on withdrawing each other's reservations.
fn prefer<'a>(
    nearer: Option<(Slot<'a>, Probe)>,
    further: (Slot<'a>, Probe),
) -> Option<(Slot<'a>, Probe)> {
    match nearer {
        None => Some(further),
        Some(nearer) if further.0.is_new() => further.0.vacate().then_some(nearer),
        Some(nearer) if nearer.0.is_new() => nearer.0.vacate().then_some(further),
        // The key has moved during the search, and the caller's CAS will say so. Or a power cut has left it
        // twice in a file, and lookups find the nearer.
        Some(nearer) => Some(nearer),
    }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;
    use crate::memory::Arena;
    use crate::table::{Geometry, PressureGauge, WhenFull};

    #[test]
    fn keys_are_kept_while_the_version_and_the_ticket_wrap() {
        let (geometry, pressure) = (Geometry::for_keys(40), PressureGauge::new().unwrap());
        let table = Table::new(&Arena::Private, geometry, WhenFull::Deny, pressure).unwrap();
        table.headers[0].store(u32::MAX << 8, Relaxed);
        table.shards[0].skip_tickets(u64::from(u32::MAX) - 8);
        let key = |number: u64| KeyHash { place: 0, print: number << 20 };
        for number in 1..=40 {
            let slot = table.insert(key(number), Timestamp(0), |_| 1, |_| Timestamp::LAST).unwrap();
            assert!(slot.is_new() && slot.commit(State(number.into())));
        }
        assert_eq!(table.header(0).0, 32 << 5 | 9);
        assert!((1..=40).all(|it| table.find(key(it)).unwrap().state() == State(it.into())));
    }
}
