//! What a shard's keys have in common. Only the insertion of a new key uses it.

use std::sync::atomic::Ordering::Relaxed;

use crate::memory::zeroable;
use crate::sync::AtomicU64;
use crate::time::Timestamp;

zeroable! {
    /// Every access is relaxed. Tickets need only differ, and the rest is advice on where to stop
    /// looking for a victim, which is safe to get wrong.
    ///
    /// It is padded by hand, since `CachePadded` differs between CPUs and a file must not.
    #[repr(align(128))]
    pub(super) struct Shard {
        tickets: AtomicU64,
        crowded_until: AtomicU64,
        bar: AtomicU64,
    }
}

impl Shard {
    #[inline]
    pub(super) fn ticket(&self) -> u32 {
        self.tickets.fetch_add(1, Relaxed) as u32
    }

    #[cfg(all(test, not(tidegate_loom)))]
    pub(super) fn skip_tickets(&self, tickets: u64) {
        self.tickets.fetch_add(tickets, Relaxed);
    }

    pub(super) fn is_used(&self) -> bool {
        self.tickets.load(Relaxed) != 0
    }

    /// The weight at which a search for room may stop, and until when. The weight is zero unless
    /// the shard is known to be full.
    pub(super) fn crowding(&self, now: Timestamp) -> (u64, Timestamp) {
        let until = Timestamp(self.crowded_until.load(Relaxed));
        (if now < until { self.bar.load(Relaxed) } else { 0 }, until)
    }

    /// Records that a whole probe sequence was full, and that none of it comes free before `until`.
    pub(super) fn crowd(&self, bar: u64, until: Timestamp) {
        self.bar.store(bar, Relaxed);
        self.crowded_until.store(until.0, Relaxed);
    }

    pub(super) fn relieve(&self) {
        if self.crowded_until.load(Relaxed) != 0 {
            self.crowded_until.store(0, Relaxed);
        }
    }
}
