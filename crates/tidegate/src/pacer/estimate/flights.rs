//! The calls that have gone and have had no reply.

use std::collections::VecDeque;

use tidegate_core::{Span, Timestamp};

use super::seconds;

/// A call with no reply after this long is taken to be lost.
pub(super) const LEASE: Span = seconds(60);
/// Beyond this many, the oldest call is taken to be lost.
const MAX_FLIGHTS: usize = 65_536;
/// How long a call that is held back for a reply waits, for each call that it would overtake.
const PATIENCE: Span = seconds(2);

/// Tells the calls of one pacer apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::pacer) struct Ticket(pub(in crate::pacer) u64);

impl Ticket {
    /// Below every ticket that a pacer gives out.
    pub(in crate::pacer) const UNISSUED: Self = Self(0);
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Flight {
    ticket: Option<Ticket>,
    pub(super) sent: Timestamp,
    pub(super) cost: u64,
}

#[derive(Debug, Default)]
pub(super) struct Flights {
    /// Oldest first.
    calls: VecDeque<Flight>,
    total_cost: u128,
    pub(super) last_sent: Timestamp,
}

impl Flights {
    pub(super) fn count(&self) -> u64 {
        self.calls.len() as u64
    }

    pub(super) fn cost(&self) -> u64 {
        self.total_cost.try_into().unwrap_or(u64::MAX)
    }

    pub(super) fn depart(&mut self, ticket: Option<Ticket>, cost: u64, now: Timestamp) {
        self.calls.push_back(Flight { ticket, sent: now, cost });
        self.total_cost += u128::from(cost);
        self.last_sent = now;
    }

    pub(super) fn find(&self, ticket: Option<Ticket>) -> Option<Flight> {
        self.calls.iter().find(|call| call.ticket == ticket).copied()
    }

    /// Ends the call with this ticket. Of calls with none, it is not known which has ended, so the
    /// oldest time and the least cost go: what stays is then never too little.
    pub(super) fn land(&mut self, ticket: Option<Ticket>) -> Option<Flight> {
        let place = self.calls.iter().position(|call| call.ticket == ticket)?;
        let mut landed = self.calls.remove(place)?;
        let alike = self.calls.iter_mut().filter(|call| call.ticket == ticket);
        if let Some(cheapest) = alike.min_by_key(|call| call.cost)
            && cheapest.cost < landed.cost
        {
            std::mem::swap(&mut cheapest.cost, &mut landed.cost);
        }
        self.total_cost -= u128::from(landed.cost);
        Some(landed)
    }

    /// Removes a call that is lost, if there is one.
    pub(super) fn take_lost(&mut self, now: Timestamp) -> Option<Flight> {
        let oldest = *self.calls.front()?;
        if now < oldest.sent + LEASE && self.calls.len() <= MAX_FLIGHTS {
            return None;
        }
        self.total_cost -= u128::from(oldest.cost);
        self.calls.pop_front()
    }

    /// When a call may go if only `most` should be in flight. A reply that never comes holds it
    /// back for a while, and not for ever.
    pub(super) fn room_at(&self, most: u64) -> Timestamp {
        match (self.count() + 1).saturating_sub(most) {
            0 => Timestamp(0),
            excess => self.last_sent + Span(PATIENCE.0 * excess).min(LEASE),
        }
    }

    /// When the `nth` latest call went, counting from 1.
    pub(super) fn latest(&self, nth: u64) -> Option<Timestamp> {
        Some(self.calls.get(self.count().checked_sub(nth)? as usize)?.sent)
    }
}
