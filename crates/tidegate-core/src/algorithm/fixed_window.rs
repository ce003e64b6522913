//! A count that starts again with each window.
//!
//! ```text
//! | window's number | units spent in it |
//! ```
//!
//! The longer the period, the fewer bits the number needs and the more are left for the count.
//! There is always room for a thousand times the highest limit, or for 2^62 units.

use super::windows::Windows;
use super::{Account, Quota, Receipt, Scheme, SideWords};
use crate::state::{STATE_BITS, State};
use crate::time::{Moment, Span, Timestamp};

#[derive(Clone, Debug)]
pub(crate) struct FixedWindow<W> {
    windows: W,
    spent_bits: u32,
    /// The most that those bits hold.
    most: u64,
}

impl<W: Windows> FixedWindow<W> {
    pub(crate) fn new(windows: W) -> Self {
        let spent_bits = (STATE_BITS - windows.number_bits()).min(62);
        Self { windows, spent_bits, most: (1 << spent_bits) - 1 }
    }

    /// The window, and the units spent in it. The remainder changes nothing, but shortens the shift.
    #[inline(always)]
    fn unpack(&self, state: State) -> (u64, u64) {
        ((state.0 >> (self.spent_bits % 64)) as u64, state.0 as u64 & self.most)
    }
}

impl<W: Windows> Scheme for FixedWindow<W> {
    const FOLLOWS_WALL_CLOCK: bool = true;

    #[inline(always)]
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        _: impl SideWords + 'a,
        now: Moment,
    ) -> impl Account {
        let (windows, now) = self.windows.aligned(now);
        let (stored, spent) = self.unpack(state);
        let (window, left) = windows.catch_up(stored, now);
        let (unspent, spent) = match window == stored {
            true => (state.0 ^ u128::from(spent), spent),
            false => (u128::from(window) << (self.spent_bits % 64), 0),
        };
        Count {
            scheme: self,
            count: quota.count(),
            unspent,
            left,
            spent,
            has_begun: windows.has_begun(window, left, now),
        }
    }

    #[inline]
    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64 {
        let (windows, now) = self.windows.aligned(now);
        let current = windows.at(now);
        move |entry| match self.unpack(entry) {
            (window, _) if window < current => 0,
            (_, spent) => spent,
        }
    }

    fn recovery(&self, entry: State, now: Moment) -> Timestamp {
        let (windows, aligned) = self.windows.aligned(now);
        match self.unpack(entry) {
            (_, 0) => Timestamp(0),
            (window, _) => now.at + (windows.end(window) - aligned),
        }
    }
}

struct Count<'a, W> {
    scheme: &'a FixedWindow<W>,
    count: u64,
    /// The window's state with nothing spent.
    unspent: u128,
    /// The time to the window's end.
    left: Span,
    spent: u64,
    has_begun: bool,
}

impl<W: Windows> Account for Count<'_, W> {
    #[inline(always)]
    fn capacity(&self) -> u64 {
        self.count
    }

    #[inline(always)]
    fn remaining(&self) -> u64 {
        self.count.saturating_sub(self.spent)
    }

    #[inline(always)]
    fn fits(&self, cost: u64) -> bool {
        self.count.checked_sub(self.spent).is_some_and(|room| cost <= room)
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
        self.spent = self.spent.saturating_add(cost).min(self.scheme.most);
    }

    fn refund(&mut self, cost: u64) {
        self.spent = self.spent.saturating_sub(cost);
    }

    fn undo(&mut self, charge: &Receipt) {
        if self.scheme.unpack(charge.stored).0 == self.scheme.unpack(State(self.unspent)).0 {
            self.refund(charge.cost);
        }
    }

    #[inline(always)]
    fn needs_fresh_time(&self) -> bool {
        !self.has_begun
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        Some(State(self.unspent | u128::from(self.spent)))
    }
}
