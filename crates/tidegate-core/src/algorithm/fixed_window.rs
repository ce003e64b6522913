//! A count that starts again with each window.
//!
//! ```text
//! | window's number | units spent in it |
//! ```
//!
//! The longer the period, the fewer bits the number needs and the more are left for the count.
//! There is always room for a thousand times the highest limit, or for 2^62 units.

use super::windows::Windows;
use super::{Account, Notes, Receipt, Scheme};

use crate::table::{STATE_BITS, State};
use crate::time::{Span, Timestamp};

#[derive(Clone, Debug)]
pub(crate) struct FixedWindow<W> {
    count: u64,
    windows: W,
    spent_bits: u32,
}

impl<W: Windows> FixedWindow<W> {
    pub(crate) fn new(count: u64, windows: W) -> Self {
        Self { count, windows, spent_bits: (STATE_BITS - windows.number_bits()).min(62) }
    }

    #[inline(always)]
    fn most(&self) -> u64 {
        (1 << self.spent_bits) - 1
    }

    /// The window, and the units spent in it. The remainder changes nothing, but shortens the shift.
    #[inline(always)]
    fn unpack(&self, state: State) -> (u64, u64) {
        ((state.0 >> (self.spent_bits % 64)) as u64, state.0 as u64 & self.most())
    }
}

impl<W: Windows> Scheme for FixedWindow<W> {
    #[inline(always)]
    fn open<'a>(&'a self, state: State, _: impl Notes + 'a, now: Timestamp) -> impl Account {
        let (stored, spent) = self.unpack(state);
        let (window, left) = self.windows.catch_up(stored, now);
        Count { scheme: self, now, window, left, spent: if window == stored { spent } else { 0 } }
    }

    /// Every key recovers at the window's end, so the one that has spent least counts as closest.
    #[inline]
    fn burden(&self, now: Timestamp) -> impl Fn(State) -> u64 {
        let current = self.windows.at(now);
        move |cell| match self.unpack(cell) {
            (window, _) if window < current => 0,
            (_, spent) => spent,
        }
    }

    fn recovery(&self, cell: State) -> Timestamp {
        match self.unpack(cell) {
            (_, 0) => Timestamp(0),
            (window, _) => self.windows.end(window),
        }
    }
}

struct Count<'a, W> {
    scheme: &'a FixedWindow<W>,
    now: Timestamp,
    window: u64,
    /// The time to the window's end.
    left: Span,
    spent: u64,
}

impl<W: Windows> Account for Count<'_, W> {
    #[inline(always)]
    fn capacity(&self) -> u64 {
        self.scheme.count
    }

    #[inline(always)]
    fn remaining(&self) -> u64 {
        self.scheme.count.saturating_sub(self.spent)
    }

    #[inline(always)]
    fn fits(&self, cost: u64) -> bool {
        self.spent.saturating_add(cost) <= self.scheme.count
    }

    #[inline(always)]
    fn retry_after(&self, _: u64) -> Span {
        self.reset_after()
    }

    #[inline(always)]
    fn reset_after(&self) -> Span {
        self.left
    }

    #[inline(always)]
    fn spend(&mut self, cost: u64) {
        self.spent += cost;
    }

    fn overdraw(&mut self, cost: u64) {
        self.spent = self.spent.saturating_add(cost).min(self.scheme.most());
    }

    fn refund(&mut self, cost: u64) {
        self.spent = self.spent.saturating_sub(cost);
    }

    fn undo(&mut self, charge: &Receipt) {
        if self.scheme.unpack(charge.stored).0 == self.window {
            self.refund(charge.cost);
        }
    }

    #[inline(always)]
    fn may_be_ahead(&self) -> bool {
        !self.scheme.windows.has_begun(self.window, self.left, self.now)
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        Some(State(
            u128::from(self.window) << (self.scheme.spent_bits % 64) | u128::from(self.spent),
        ))
    }
}
