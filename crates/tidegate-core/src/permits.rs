//! Permits for calls in flight: at most so many for each key.
//!
//! A key has numbered *seats*, each an entry of its own in the table. A permit is a seat with an id and a
//! deadline in it, so one CAS takes it, and a limit of N can never have more than N.
//!
//! ```text
//!          79      36 35                    0
//! a seat  | deadline | id                    |
//! a span  | deadline | version | seats (14)  |
//! ```
//!
//! A call takes the lowest free seat. To count a key's permits it reads the first few seats or, if the key has
//! more in use, as many as the key's *span* says. The span is only for counting: if it is too short, a seat
//! that it leaves out is still taken.

use std::io;

use crate::key::KeyHash;
use crate::memory::Arena;
use crate::state::State;
use crate::table::{Geometry, PressureGauge, Slot, Table, WhenFull};
use crate::time::{Span, Timestamp};

/// The most that a key can be allowed.
pub const MAX_PERMITS: u64 = 10_000;
/// How long a permit in a shared store lasts, unless it is renewed.
pub const PERMIT_LIFE: Span = Span(10 * Span::SECOND.0);

/// The seats that are always read, so that a key with no more than these needs no span.
const FIRST_SEATS: u32 = if cfg!(tidegate_loom) { 1 } else { 4 };
const TAG_BITS: u32 = 36;
const SEATS_BITS: u32 = 14;
/// A deadline is in units of 2^20 ns.
const DEADLINE_SHIFT: u32 = 20;
const _: () = assert!(MAX_PERMITS < 1 << SEATS_BITS);

/// A request for a permit.
#[derive(Clone, Copy, Debug)]
pub struct PermitAsk {
    /// What the store's `hash` made of the key.
    pub key: KeyHash,
    /// How many permits the key may have at once.
    pub most: u64,
    /// What the permit is to be known by. It must be as good as random.
    pub id: u64,
}

impl PermitAsk {
    /// The permit, as a remote store grants it. That has no seats.
    pub(crate) fn granted(self) -> Permit {
        Permit { key: self.key, id: self.id, seat: 0 }
    }
}

/// A permit that was granted.
#[derive(Clone, Copy, Debug)]
pub struct Permit {
    /// As it was asked for.
    pub key: KeyHash,
    /// Likewise.
    pub id: u64,
    pub(crate) seat: u32,
}

/// Every key's permits. Every method is lock-free.
#[derive(Debug)]
pub(crate) struct Permits {
    table: Table,
    life: Span,
}

/// A seat or a span.
#[derive(Clone, Copy)]
struct Entry {
    deadline: Timestamp,
    tag: u64,
}

impl Entry {
    fn unpack(State(bits): State) -> Self {
        let deadline = Timestamp(((bits >> TAG_BITS) as u64) << DEADLINE_SHIFT);
        Self { deadline, tag: bits as u64 % (1 << TAG_BITS) }
    }

    fn pack(self) -> State {
        let deadline = u128::from(self.deadline.0 >> DEADLINE_SHIFT);
        State(deadline << TAG_BITS | u128::from(self.tag % (1 << TAG_BITS)))
    }

    /// Of a span.
    fn seats(self) -> u32 {
        (self.tag % (1 << SEATS_BITS)) as u32
    }

    /// The next version of a span.
    fn with_seats(self, seats: u32) -> Self {
        Self { tag: ((self.tag >> SEATS_BITS) + 1) << SEATS_BITS | u64::from(seats), ..self }
    }
}

impl Permits {
    pub(crate) fn new(arena: &Arena, geometry: Geometry, gauge: PressureGauge) -> io::Result<Self> {
        // A private table dies with its holders, so nothing in it need expire.
        let life = if matches!(arena, Arena::Private) { Span::NEVER } else { PERMIT_LIFE };
        Ok(Self { table: Table::new(arena, geometry, WhenFull::Deny, gauge)?, life })
    }

    #[cfg(all(test, tidegate_loom))]
    pub(crate) fn expiring(self) -> Self {
        Self { life: PERMIT_LIFE, ..self }
    }

    pub(crate) fn geometry(&self) -> Geometry {
        self.table.geometry()
    }

    /// How many more permits the key can have.
    pub(crate) fn free(&self, ask: PermitAsk, now: Timestamp) -> u64 {
        ask.most.saturating_sub(self.survey(ask.key, now).0)
    }

    /// The permit, and how many were free before it. `None` if none is, or if the table is full.
    pub(crate) fn take(&self, ask: PermitAsk, now: Timestamp) -> Option<(Permit, u64)> {
        let PermitAsk { key, most, id } = ask;
        loop {
            let (held, seat) = Some(self.survey(key, now)).filter(|&(held, _)| held < most)?;
            let slot = self.slot(seat_key(key, seat), now)?;
            if !is_live(&slot, now) && slot.commit(self.entry(id, now).pack()) {
                self.widen(key, seat, now);
                return Some((Permit { key, id, seat }, most - held));
            }
        }
    }

    /// Moves the permit's deadline on, unless it has expired and another call has had its seat.
    pub(crate) fn renew(&self, permit: Permit, now: Timestamp) {
        while let Some(slot) = self.seat_of(permit) {
            if slot.commit(self.entry(permit.id, now).pack()) {
                return self.widen(permit.key, permit.seat, now);
            }
        }
    }

    /// To do it again does nothing.
    pub(crate) fn release(&self, permit: Permit, now: Timestamp) {
        while self.seat_of(permit).is_some_and(|slot| !slot.vacate()) {}
        self.table.relieve(Some(seat_key(permit.key, permit.seat)));
        self.narrow(permit.key, now);
    }

    /// The permits that the key has, and its lowest free seat.
    fn survey(&self, key: KeyHash, now: Timestamp) -> (u64, u32) {
        let span = self.table.find(key).filter(|slot| is_live(slot, now));
        let seats = span.map_or(FIRST_SEATS, |slot| Entry::unpack(slot.state()).seats());
        let is_taken = |seat: &u32| self.is_taken(key, *seat, now);
        let lowest = (0..MAX_PERMITS as u32).take_while(is_taken).count() as u32;
        (u64::from(lowest) + (lowest + 1..seats).filter(is_taken).count() as u64, lowest)
    }

    /// Has the key's span reach a seat that has been taken. It always stores a new version, which stops a call
    /// that saw the seat free from narrowing the span past it.
    fn widen(&self, key: KeyHash, seat: u32, now: Timestamp) {
        while let Some(slot) = (seat >= FIRST_SEATS).then(|| self.slot(key, now)).flatten() {
            let span = Entry::unpack(slot.state());
            let seats = if is_live(&slot, now) { span.seats().max(seat + 1) } else { seat + 1 };
            let deadline = span.deadline.max(now + self.life);
            if slot.commit(Entry { deadline, ..span.with_seats(seats) }.pack()) {
                return;
            }
        }
    }

    /// Cuts the free seats off the end of the key's span, and drops a span that is no longer needed.
    fn narrow(&self, key: KeyHash, now: Timestamp) {
        while let Some(slot) = self.table.find(key) {
            let span = Entry::unpack(slot.state());
            let is_done = match (FIRST_SEATS..span.seats()).rfind(|&it| self.is_taken(key, it, now))
            {
                // A new version here too, or two calls might each leave it to the other.
                Some(last) => slot.commit(span.with_seats(last + 1).pack()),
                None => slot.vacate(),
            };
            if is_done {
                return;
            }
        }
    }

    fn is_taken(&self, key: KeyHash, seat: u32, now: Timestamp) -> bool {
        self.table.find(seat_key(key, seat)).is_some_and(|slot| is_live(&slot, now))
    }

    /// The permit's seat, if it is still its own.
    fn seat_of(&self, Permit { key, id, seat }: Permit) -> Option<Slot<'_>> {
        let is_own = |slot: &Slot<'_>| Entry::unpack(slot.state()).tag == id % (1 << TAG_BITS);
        self.table.find(seat_key(key, seat)).filter(is_own)
    }

    fn entry(&self, id: u64, now: Timestamp) -> Entry {
        Entry { deadline: now + self.life, tag: id }
    }

    fn slot(&self, key: KeyHash, now: Timestamp) -> Option<Slot<'_>> {
        let deadline = |state| Entry::unpack(state).deadline;
        self.table.insert(key, now, |slot| (deadline(slot.state()) - now).0, deadline).ok()
    }
}

fn is_live(slot: &Slot<'_>, now: Timestamp) -> bool {
    Entry::unpack(slot.state()).deadline > now
}

/// It is part of the file's format. The steps are those of `SplitMix64`.
fn seat_key(key: KeyHash, seat: u32) -> KeyHash {
    let mix = |half: u64| {
        let bits = half.wrapping_add((u64::from(seat) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ bits >> 31
    };
    KeyHash { place: mix(key.place), print: mix(key.print) }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;

    /// A failure here means that processes of two releases, on one file, no longer see each other's permits.
    #[test]
    fn seats_are_found_and_read_as_they_always_were() {
        // The first two outputs of SplitMix64 from a seed of zero.
        let seats = [0, 1].map(|seat| seat_key(KeyHash::default(), seat).place);
        assert_eq!(seats, [0xe220_a839_7b1d_cdaf, 0x6e78_9e6a_a1b9_65f4]);
        assert_eq!(Entry { deadline: Timestamp(3 << 20), tag: 5 }.pack(), State(3 << 36 | 5));
    }

    #[test]
    fn a_key_that_holds_nothing_takes_no_room() {
        let (geometry, gauge) = (Geometry::for_keys(100), PressureGauge::new().unwrap());
        let (permits, now) =
            (Permits::new(&Arena::Private, geometry, gauge).unwrap(), Timestamp(0));
        let take = |id| permits.take(PermitAsk { key: KeyHash::from_bits(7), most: 50, id }, now);
        let held: Vec<_> = (0..).map_while(take).collect();
        assert_eq!((held.len(), permits.table.keys().count()), (50, 51));
        (0..50).for_each(|turn| permits.release(held[turn * 7 % 50].0, now));
        assert_eq!(permits.table.keys().count(), 0);
    }
}
