//! GCRA in the usual case, short enough to compile into each caller: the key's last charge was at this
//! limit's rate, and that rate's ticks are plain sixteenths of a nanosecond.
//!
//! Of any other state it says that it needs a fresh time. That sends the call down the slow path, which
//! takes the [general](super::Gcra) form.

use super::{COUNT_WORD, FRACTION_BITS, full_at, span, tagged};
use crate::algorithm::divisor::product;
use crate::algorithm::{Account, Quota, Receipt, Scheme, SideWords};
use crate::state::State;
use crate::time::{Moment, Span, Timestamp};

/// For quotas whose rate [is even](super::Rate::is_even), and `INTERNED` if that is known of their tag.
pub(crate) struct UsualGcra<const INTERNED: bool>;

/// The state of a key that is at the quota's rate, and is full just now.
#[inline(always)]
pub(in crate::algorithm) fn full_now(quota: &Quota, now: Moment) -> State {
    State(tagged(quota.rate.tag, now.at))
}

impl<const INTERNED: bool> Scheme for UsualGcra<INTERNED> {
    #[inline(always)]
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        side: impl SideWords + 'a,
        now: Moment,
    ) -> impl Account {
        let State(origin) = full_now(quota, now);
        // The upper half has the tag, and the top four bits of the time, which change once in 36 years.
        let backlog = (state.0 as u64).saturating_sub(origin as u64);
        let is_usual = state.0 >> 64 == origin >> 64
            && (INTERNED
                || !quota.rate.needs_side_word()
                || side.read(COUNT_WORD) as u64 == quota.count());
        UsualTat { quota, origin, backlog, is_usual }
    }

    #[inline]
    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64 {
        move |entry| (full_at(entry) - now.at).0
    }

    #[inline]
    fn recovery(&self, entry: State, _: Moment) -> Timestamp {
        full_at(entry)
    }
}

struct UsualTat<'a> {
    quota: &'a Quota,
    /// The state of a key that is full just now.
    origin: u128,
    /// The sixteenths until the key is full.
    backlog: u64,
    is_usual: bool,
}

impl UsualTat<'_> {
    #[inline(always)]
    fn interval(&self) -> u64 {
        self.quota.rate.interval.get()
    }
}

impl Account for UsualTat<'_> {
    #[inline(always)]
    fn capacity(&self) -> u64 {
        self.quota.burst
    }

    #[inline(always)]
    fn remaining(&self) -> u64 {
        // A key in debt needs a fresh time, and so never gets here.
        self.quota.rate.interval.divide(self.quota.depth.wrapping_sub(self.backlog))
    }

    #[inline(always)]
    fn fits(&self, cost: u64) -> bool {
        let room = self.quota.depth.checked_sub(self.backlog);
        room.is_some_and(|room| product(cost, self.interval()) <= room.into())
    }

    #[inline(always)]
    fn retry_after(&self, cost: u64) -> Span {
        // The cost does not fit, so this is not zero. Rounding up in this way shows the compiler that.
        let excess = self.backlog - (self.quota.depth - cost * self.interval());
        Span(((excess - 1) >> FRACTION_BITS) + 1)
    }

    #[inline(always)]
    fn reset_after(&self) -> Span {
        span(self.backlog)
    }

    #[inline(always)]
    fn spend(&mut self, cost: u64) {
        self.backlog += cost * self.interval();
    }

    fn overdraw(&mut self, cost: u64) {
        let backlog = self.backlog.saturating_add(cost.saturating_mul(self.interval()));
        self.backlog = backlog.min(super::DEEPEST);
    }

    fn refund(&mut self, cost: u64) {
        self.backlog = self.backlog.saturating_sub(cost.saturating_mul(self.interval()));
    }

    fn undo(&mut self, _: &Receipt) {
        debug_assert!(false, "an undo always has a fresh time, and so takes the general form");
    }

    #[inline(always)]
    fn needs_fresh_time(&self) -> bool {
        !self.is_usual || self.backlog > self.quota.depth
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        Some(State(self.origin + u128::from(self.backlog)))
    }
}
