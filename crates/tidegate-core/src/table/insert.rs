//! Gives a new key one slot, and never two.
//!
//! Two threads that meet the same new key may see different slots as free, since one of them may be a
//! moment later than the other. If each just wrote the key into its slot, the key would have two quotas.
//! So an insertion has three steps:
//!
//! 1. **Reserve** a free slot, by a CAS. Lookups do not see a reservation, so nothing is spent from it.
//! 2. **Announce** it, by a CAS that advances the version in the home bucket's header. That succeeds only
//!    if no other key of this home has been announced since this thread searched the probe sequence.
//!    Otherwise the thread searches again.
//! 3. **Commit** the first state over the reservation. The caller does that, with its ordinary CAS.
//!
//! Suppose that two threads both get past step 2 for one key. The later one read the version after the
//! earlier one had announced, so its search met that reservation, or the key itself, and it used that slot.
//!
//! Nobody waits for the maker of a reservation, which may have died. Whoever meets one for their own key
//! carries on with it, and anyone may take one that has expired.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::entry::{Entry, Owner, STEPS};
use super::evict::{Candidate, Room};
use super::{Slot, Table};
use crate::key::KeyHash;
use crate::state::State;
use crate::time::Timestamp;

/// What is known of the keys that share a home: a version in the high 27 bits, and in the low 5
/// their *reach*, the furthest step at which one of them lives. A search ends there.
#[derive(Clone, Copy, Debug)]
pub(super) struct BucketHeader(u32);

impl BucketHeader {
    #[inline]
    pub(super) fn reach(self) -> u32 {
        // Only a damaged file has the one value that is no step.
        (self.0 & STEPS).min(STEPS - 1)
    }

    fn next(self, reach: u32) -> Self {
        Self((self.0 | STEPS).wrapping_add(1) | reach)
    }
}

/// There is no room.
#[derive(Debug)]
pub(crate) struct Full {
    /// When the first slot on the key's probe sequence comes free.
    pub(crate) until: Timestamp,
}

/// One key's way in.
pub(super) struct Insertion<'a, B, R> {
    pub(super) table: &'a Table,
    pub(super) home: usize,
    pub(super) owner: Owner,
    pub(super) now: Timestamp,
    pub(super) weight_of: B,
    pub(super) recovery: R,
}

/// What a search of the probe sequence found.
struct Survey<'a> {
    /// The key's slot or, failing that, the one reservation for it that is left.
    found: Option<Slot<'a>>,
    /// The first slot of step 0 that is vacant, which is as good a place as any search for room could find.
    vacant: Option<Slot<'a>>,
    reach: u32,
}

impl Table {
    /// Finds the key's slot, or makes one that [`Slot::is_new`].
    ///
    /// `weight_of` says how far a slot's key is from recovery, at `now`: zero once it has recovered.
    /// `recovery` says when that is.
    pub(crate) fn insert(
        &self,
        key: KeyHash,
        now: Timestamp,
        weight_of: impl Fn(&Slot<'_>) -> u64,
        recovery: impl Fn(State) -> Timestamp,
    ) -> Result<Slot<'_>, Full> {
        self.insert_by_clock(key, now, || now, weight_of, recovery)
    }

    /// [`insert`](Self::insert) for states so short-lived that `now` can go stale during the call. Before
    /// it turns to a live key or gives up, it asks for the `present`. If there is room by then, it fails
    /// with a time that has passed, and the caller should try again.
    pub(crate) fn insert_by_clock(
        &self,
        key: KeyHash,
        now: Timestamp,
        present: impl FnMut() -> Timestamp,
        weight_of: impl Fn(&Slot<'_>) -> u64,
        recovery: impl Fn(State) -> Timestamp,
    ) -> Result<Slot<'_>, Full> {
        let (home, owner) = (self.geometry.home(key), Owner::at_home(key));
        Insertion { table: self, home, owner, now, weight_of, recovery }.run(present)
    }

    #[inline]
    pub(super) fn header(&self, home: usize) -> BucketHeader {
        // Acquire pairs with the CAS in `Insertion::announce`, which publishes a reservation.
        BucketHeader(self.headers[home].load(Acquire))
    }
}

impl<'a, B: Fn(&Slot<'_>) -> u64, R: Fn(State) -> Timestamp> Insertion<'a, B, R> {
    fn run(&self, mut present: impl FnMut() -> Timestamp) -> Result<Slot<'a>, Full> {
        // An unannounced reservation can lie beyond the reach, where only those who saw it know to look.
        let mut reserved_at = 0;
        loop {
            let header = self.table.header(self.home);
            let Some(survey) = self.survey(header.reach().max(reserved_at)) else { continue };
            let reservation = match survey.found {
                Some(slot) if !slot.is_new() => {
                    if survey.reach > header.reach() {
                        // A power cut has kept the key and lost its announcement, or else this fails.
                        self.announce(header, survey.reach);
                    }
                    return Ok(slot);
                }
                Some(reservation) => Some(reservation.reserved(reservation.entry)),
                None => match survey
                    .vacant
                    .map_or_else(|| self.room(&mut present), |it| Ok(Room::vacant(it, 0)))?
                {
                    Room::Take(candidate) => self.reserve(candidate),
                    Room::Found(step) => {
                        reserved_at = step;
                        None
                    }
                },
            };
            let Some(reservation) = reservation else { continue };
            reserved_at = reservation.holder.step().unwrap_or(0);
            if self.announce(header, survey.reach.max(reserved_at)) {
                return Ok(reservation);
            }
        }
    }

    /// Searches the probe sequence as far as `last`, and leaves the key at most one slot. It gives up if a
    /// rival reservation changes under it, since that reservation may have become the key.
    fn survey(&self, last: u32) -> Option<Survey<'a>> {
        let mut survey = Survey { found: None, vacant: None, reach: 0 };
        for step in 0..last + 1 {
            for slot in self.slots_at(step) {
                if slot.entry == Entry::VACANT {
                    survey.vacant = survey.vacant.or((step == 0).then_some(slot));
                    continue;
                }
                let holder = slot.entry.holder();
                if holder.step() != Some(step) {
                    continue; // From another home.
                }
                if holder == self.owner.at_step(step) {
                    if survey.found.is_some_and(|nearer| !nearer.is_new() && !slot.is_new()) {
                        // The key has moved during the search, and the caller's CAS will say so. Or
                        // a power cut has left it twice in a file, and lookups find the nearer.
                        return Some(survey);
                    }
                    // The key beats a reservation, and a nearer reservation a further one. All threads agree
                    // on that, so they cannot go on withdrawing each other's reservations.
                    let (winner, loser) = match survey.found {
                        Some(nearer) if slot.is_new() => (nearer, Some(slot)),
                        nearer => (slot, nearer),
                    };
                    if loser.is_some_and(|loser| !loser.vacate()) {
                        return None;
                    }
                    survey.found = Some(winner);
                } else if step == 0 || self.weigh(slot) == 0 && slot.vacate() {
                    // Clearing recovered keys from afar lets the reach shrink after a crowd.
                    continue;
                }
                survey.reach = step;
            }
        }
        Some(survey)
    }

    /// `None` if the slot has changed since it was chosen.
    fn reserve(&self, Candidate { slot, step, weight }: Candidate<'a>) -> Option<Slot<'a>> {
        let ticket = self.table.shard(self.home).ticket();
        let entry = Entry::reserved_for(self.owner.at_step(step), self.now, ticket);
        let reservation = slot.replace(entry).then(|| slot.reserved(entry))?;
        if weight > 0 {
            self.table.pressure.count_eviction();
        }
        Some(reservation)
    }

    fn announce(&self, seen: BucketHeader, reach: u32) -> bool {
        // Release publishes the reservation to the acquire in `Table::header`. A failure reads nothing
        // that is used.
        let header = &self.table.headers[self.home];
        header.compare_exchange(seen.0, seen.next(reach).0, AcqRel, Relaxed).is_ok()
    }

    #[inline]
    pub(super) fn slots_at(&self, step: u32) -> impl Iterator<Item = Slot<'a>> + use<'a, B, R> {
        self.table.slots_at(self.home, step)
    }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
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
