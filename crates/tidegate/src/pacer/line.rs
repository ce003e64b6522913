//! The callers that wait, in the order of their arrival. Only the first watches the estimate.
//!
//! No waker is woken or dropped here: that runs other people's code, and this is under a lock.

use std::collections::{BTreeMap, BTreeSet};
use std::task::Waker;

use tidegate_core::Timestamp;

use super::estimate::Ticket;

#[derive(Debug, Default)]
pub(super) struct Line {
    wakers: BTreeMap<Ticket, Waker>,
    deadlines: BTreeSet<(Timestamp, Ticket)>,
    /// The first waiter cannot go before then, and so neither can the others.
    pub(super) stalled_until: Timestamp,
}

impl Line {
    /// Joins, or stays in place. Returns the waker that this one replaces.
    pub(super) fn stand(
        &mut self,
        ticket: Ticket,
        deadline: Timestamp,
        waker: Waker,
    ) -> Option<Waker> {
        self.deadlines.insert((deadline, ticket));
        self.wakers.insert(ticket, waker)
    }

    pub(super) fn leave(&mut self, ticket: Ticket, deadline: Timestamp) -> Option<Waker> {
        if self.is_first(ticket) {
            self.stalled_until = Timestamp(0);
        }
        self.deadlines.remove(&(deadline, ticket));
        self.wakers.remove(&ticket)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.wakers.is_empty()
    }

    pub(super) fn is_first(&self, ticket: Ticket) -> bool {
        self.wakers.keys().next() == Some(&ticket)
    }

    pub(super) fn first(&self) -> Option<Waker> {
        self.wakers.values().next().cloned()
    }

    /// Notes that nobody goes before `until`, and returns those who cannot wait so long.
    pub(super) fn stall(&mut self, until: Timestamp) -> Vec<Waker> {
        self.stalled_until = until;
        let too_late = self.deadlines.range(..(until, Ticket::UNISSUED));
        too_late.filter_map(|(_, ticket)| self.wakers.get(ticket).cloned()).collect()
    }
}
