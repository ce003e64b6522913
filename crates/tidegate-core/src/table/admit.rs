//! Gives a new key one slot, and never two.
//!
//! Two threads that meet the same new key may see different slots as free. So a key arrives in
//! three steps:
//!
//! 1. **Claim** a free slot. Lookups do not see a claim, so nothing is spent from it.
//! 2. **Register** it, by advancing the version in the home bucket's register. That succeeds only
//!    if nobody has registered since this thread searched the path.
//! 3. **Commit** the first state over the claim. The caller does that, with its ordinary swap.
//!
//! Of two threads that register for one key, the later one searched after the earlier one had
//! claimed, and so met that claim or the key. Nobody waits for a claim's maker: whoever meets a
//! claim for their own key carries on with it, and anyone may take one that has expired.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::cell::{Cell, Owner, STEPS};
use super::room::{Candidate, Room};
use super::{Slot, State, Table};
use crate::key::KeyHash;
use crate::time::Timestamp;

/// What is known of the keys that share a home: a version in the high 27 bits, and in the low 5
/// their *reach*, the furthest step at which one of them lives. A search ends there.
#[derive(Clone, Copy, Debug)]
pub(super) struct Register(u32);

impl Register {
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
    /// When the first slot on the key's path comes free.
    pub(crate) until: Timestamp,
}

/// One key's way in.
pub(super) struct Admission<'a, B, R> {
    pub(super) table: &'a Table,
    pub(super) home: usize,
    pub(super) owner: Owner,
    pub(super) now: Timestamp,
    pub(super) burden: B,
    pub(super) recovery: R,
}

/// What a search of the path found.
struct Survey<'a> {
    /// The key's slot or, failing that, the one claim for it that is left.
    found: Option<Slot<'a>>,
    reach: u32,
}

impl Table {
    /// Finds the key's slot, or makes one that [`Slot::is_new`].
    ///
    /// `burden` says how far a state is from recovery, at `now`: zero once it has recovered.
    /// `recovery` says when that is.
    pub(crate) fn admit(
        &self,
        key: KeyHash,
        now: Timestamp,
        burden: impl Fn(State) -> u64,
        recovery: impl Fn(State) -> Timestamp,
    ) -> Result<Slot<'_>, Full> {
        self.admit_by_clock(key, now, || now, burden, recovery)
    }

    /// [`admit`](Self::admit) for states so short-lived that `now` can go stale during the call. Before
    /// it turns to a live key or gives up, it asks for the `present`. If there is room by then, it fails
    /// with a time that has passed, and the caller should try again.
    pub(crate) fn admit_by_clock(
        &self,
        key: KeyHash,
        now: Timestamp,
        present: impl FnMut() -> Timestamp,
        burden: impl Fn(State) -> u64,
        recovery: impl Fn(State) -> Timestamp,
    ) -> Result<Slot<'_>, Full> {
        let (home, owner) = (self.shape.home(key), Owner::at_home(key));
        Admission { table: self, home, owner, now, burden, recovery }.run(present)
    }

    #[inline]
    pub(super) fn register(&self, home: usize) -> Register {
        // Acquire pairs with the swap in `Admission::register`, which publishes a claim.
        Register(self.registers[home].load(Acquire))
    }
}

impl<'a, B: Fn(State) -> u64, R: Fn(State) -> Timestamp> Admission<'a, B, R> {
    fn run(&self, mut present: impl FnMut() -> Timestamp) -> Result<Slot<'a>, Full> {
        // An unregistered claim can lie beyond the reach, where only those who saw it know to look.
        let mut claimed_at = 0;
        loop {
            let register = self.table.register(self.home);
            let Some(survey) = self.survey(register.reach().max(claimed_at)) else { continue };
            let claim = match survey.found {
                Some(slot) if !slot.is_new() => return Ok(slot),
                Some(claim) => Some(claim.claimed(claim.cell)),
                None => match self.room(&mut present)? {
                    Room::Take(candidate) => self.claim(candidate),
                    Room::Found(step) => {
                        claimed_at = step;
                        None
                    }
                },
            };
            let Some(claim) = claim else { continue };
            claimed_at = claim.holder.step().unwrap_or(0);
            if self.register(register, survey.reach.max(claimed_at)) {
                return Ok(claim);
            }
        }
    }

    /// Searches the path as far as `last`, and leaves the key at most one slot. It gives up if a
    /// rival claim changes under it, since that claim may have become the key.
    fn survey(&self, last: u32) -> Option<Survey<'a>> {
        let mut survey = Survey { found: None, reach: 0 };
        for step in 0..last + 1 {
            for slot in self.slots_at(step) {
                let holder = slot.cell.holder();
                if holder.step() != Some(step) {
                    continue; // Vacant, or from another home.
                }
                if holder == self.owner.at_step(step) {
                    if survey.found.is_some_and(|nearer| !nearer.is_new() && !slot.is_new()) {
                        // The key has moved during the search, and the caller's swap will say so. Or
                        // a power cut has left it twice in a file, and lookups find the nearer.
                        return Some(survey);
                    }
                    // The key beats a claim, and a nearer claim a further one. All threads agree
                    // on that, so they cannot go on withdrawing each other's claims.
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
    fn claim(&self, Candidate { slot, step, weight }: Candidate<'a>) -> Option<Slot<'a>> {
        let ticket = self.table.shard(self.home).ticket();
        let cell = Cell::claim(self.owner.at_step(step), self.now, ticket);
        let claim = slot.replace(cell).then(|| slot.claimed(cell))?;
        if weight > 0 {
            self.table.pressure.count_eviction();
        }
        Some(claim)
    }

    fn register(&self, seen: Register, reach: u32) -> bool {
        // Release publishes the claim to the acquire in `Table::register`. A failure reads nothing
        // that is used.
        let register = &self.table.registers[self.home];
        register.compare_exchange(seen.0, seen.next(reach).0, AcqRel, Relaxed).is_ok()
    }

    #[inline]
    pub(super) fn slots_at(&self, step: u32) -> impl Iterator<Item = Slot<'a>> + use<'a, B, R> {
        self.table.slots_at(self.home, step)
    }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;
    use crate::site::Site;
    use crate::table::{Shape, WhenFull};

    #[test]
    fn keys_are_kept_while_the_version_and_the_ticket_wrap() {
        let table = Table::new(&Site::Private, Shape::for_keys(40), WhenFull::Deny).unwrap();
        table.registers[0].store(u32::MAX << 8, Relaxed);
        table.shards[0].skip_tickets(u64::from(u32::MAX) - 8);
        let key = |number: u64| KeyHash { place: 0, print: number << 20 };
        for number in 1..=40 {
            let slot = table.admit(key(number), Timestamp(0), |_| 1, |_| Timestamp::LAST).unwrap();
            assert!(slot.is_new() && slot.commit(State(number.into())));
        }
        assert_eq!(table.register(0).0, 32 << 5 | 9);
        assert!((1..=40).all(|it| table.find(key(it)).unwrap().state() == State(it.into())));
    }
}
