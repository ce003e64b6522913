//! A strict limit of any size, in constant space.
//!
//! Time is cut into *slices* of a thirtieth of the period. Units count until one whole period after the
//! end of the slice that they were spent in. So no span of one period ever holds more than the limit, and
//! at most 32 slices count at once.
//!
//! The [`Head`] has the newest slice, and a running total of units. A ring of *cells*, packed into the
//! other side words, has that total as it stood at the start of each earlier slice. What counts is then one
//! subtraction, and only the first charge in a slice writes to the ring. That charge closes slice `n`, by
//! filling two cells:
//!
//! - cell `n` gets the total at the start of slice `n`;
//! - cell `n + 1` gets the total at its end, which is where the next slice with any units starts from.

use std::ops::RangeInclusive;

use super::divisor::Divisor;
use super::{Account, Quota, Receipt, Scheme, SideWords, Summary, mask};
use crate::state::{SIDE_WORD_BITS, State};
use crate::time::{Moment, Span, Timestamp};

/// The slices before the newest that can still count. There is one over 30, as their length is rounded down.
const EARLIER: u32 = 31;
/// With the two that closing a slice fills.
const CELLS: u64 = EARLIER as u64 + 2;
/// The word after the head.
const FIRST_RING_WORD: u32 = 2;

#[derive(Clone, Debug)]
pub(crate) struct RollingWindow {
    period: Span,
    slice: Divisor,
    /// The bits of a total, which wraps: enough for 25 times the highest limit, or for 2^62.
    total_bits: u32,
    total_mask: u64,
}

/// The length of a slice: whole microseconds, so that Redis can cut time the same way.
pub fn rolling_slice(period: Span) -> Span {
    Span(period.0 / 30_000 * 1000)
}

#[derive(Clone, Copy, Default)]
struct Head {
    newest: u64,
    /// Bit `n` is set if the slice of age `n` has units. The newest has age 0. Zero for an unused key.
    ages: u32,
    /// The running total, up to now. If `ages` has only the newest slice, this is just that slice's units.
    total: u64,
}

/// A time, its slice, and the oldest slice that still counts then.
#[derive(Clone, Copy)]
struct View {
    now: Timestamp,
    slice: u64,
    oldest: u64,
}

impl RollingWindow {
    pub(crate) fn new(period: Span) -> Self {
        let slice = Divisor::new(rolling_slice(period).0);
        let number_bits = slice.divide(Timestamp::LAST.0).ilog2() + 1;
        let total_bits = (SIDE_WORD_BITS - EARLIER - number_bits).min(62);
        Self { period, slice, total_bits, total_mask: (1 << total_bits) - 1 }
    }

    #[inline(always)]
    fn wrap(&self, total: u64) -> u64 {
        total & self.total_mask
    }

    #[inline(always)]
    fn view_at(&self, now: Timestamp) -> View {
        let oldest = self.slice.divide(now.0.saturating_sub(self.period.0));
        View { now, slice: self.slice.divide(now.0), oldest }
    }

    /// That from the start of a slice.
    #[cold]
    #[inline(never)]
    fn view_from(&self, slice: u64) -> View {
        self.view_at(Timestamp(slice.saturating_mul(self.slice.get())).min(Timestamp::LAST))
    }

    /// When the units of a slice stop counting.
    #[inline(always)]
    fn expiry(&self, slice: u64) -> Timestamp {
        Timestamp(slice.saturating_add(1).saturating_mul(self.slice.get())) + self.period
    }

    #[inline(always)]
    fn unpack(&self, State(bits): State) -> Head {
        let (earlier, rest) = ((bits & mask(EARLIER)) as u32, bits >> EARLIER);
        let (newest, total) = ((rest >> (self.total_bits % 64)) as u64, self.wrap(rest as u64));
        Head { newest, total, ages: earlier << 1 | u32::from(earlier != 0 || total != 0) }
    }

    #[inline(always)]
    fn pack(&self, Head { newest, ages, total }: Head) -> State {
        let rest = u128::from(newest) << (self.total_bits % 64) | u128::from(self.wrap(total));
        State((rest << EARLIER | u128::from(ages >> 1)) & mask(SIDE_WORD_BITS))
    }

    /// The one or two words that a cell lies in, each with the bit of it at which the cell starts. That is
    /// negative in the second.
    fn places(&self, cell: u64) -> impl Iterator<Item = (u32, i32)> + use<> {
        let start = (cell % CELLS) as u32 * self.total_bits;
        let words = start / SIDE_WORD_BITS..(start + self.total_bits - 1) / SIDE_WORD_BITS + 1;
        words.map(move |word| {
            (FIRST_RING_WORD + word, start as i32 - (word * SIDE_WORD_BITS) as i32)
        })
    }
}

/// To the right if `by` is negative.
fn shift_left(bits: u128, by: i32) -> u128 {
    if by < 0 { bits >> -by } else { bits << by }
}

impl Scheme for RollingWindow {
    const STATE_IN_HEAD: bool = true;

    #[inline(always)]
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        side: impl SideWords + 'a,
        now: Moment,
    ) -> impl Account {
        let (mut view, stored) = (self.view_at(now.at), self.unpack(state));
        let ahead = stored.newest > view.slice;
        if ahead {
            view = self.view_from(stored.newest);
        }
        let counting = match stored.newest.checked_sub(view.oldest) {
            Some(age) => stored.ages & u32::MAX >> (EARLIER - age.min(EARLIER.into()) as u32),
            None => 0,
        };
        let (count, head) = (quota.count(), stored);
        let mut slices =
            Slices { scheme: self, count, side, view, stored, counting, head, spent: 0, ahead };
        if let Some(oldest) = counting.checked_ilog2() {
            slices.spent = slices.units_from(oldest);
        }
        slices
    }

    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64 {
        move |entry| Summary::rounded_units(entry, now.at)
    }

    fn recovery(&self, entry: State, _: Moment) -> Timestamp {
        Summary::recovery(entry)
    }

    fn side_words(&self, _: u64) -> Option<RangeInclusive<u32>> {
        self.places(CELLS - 1).last().map(|(last, _)| 1..=last)
    }
}

/// What is rarely called takes a copy, so that the usual check can keep this in registers.
#[derive(Clone, Copy)]
struct Slices<'a, S> {
    scheme: &'a RollingWindow,
    count: u64,
    side: S,
    view: View,
    /// The head as it was read. Ages are counted from its newest slice.
    stored: Head,
    /// Those of its ages that count at this time.
    counting: u32,
    /// The head to store.
    head: Head,
    /// The units that count, under `head`.
    spent: u64,
    ahead: bool,
}

impl<S: SideWords> Slices<'_, S> {
    #[inline(always)]
    fn cell(&self, cell: u64) -> u64 {
        let mut bits = 0;
        for (word, at) in self.scheme.places(cell) {
            bits |= shift_left(self.side.read(word), -at) as u64;
        }
        self.scheme.wrap(bits)
    }

    /// The running total at the start of the slice of this age, which has units.
    #[inline(always)]
    fn total_before(&self, age: u32) -> u64 {
        let Head { newest, ages, .. } = self.stored;
        match (age, ages >> 1) {
            (0, 0) => 0,
            // The cell after that of the last slice to be closed.
            (0, earlier) => self.cell(newest.wrapping_sub(earlier.trailing_zeros().into())),
            _ => self.cell(newest.wrapping_sub(age.into())),
        }
    }

    /// The units in the slice of this age and all later ones.
    #[inline(always)]
    fn units_from(&self, age: u32) -> u64 {
        self.scheme.wrap(self.stored.total.wrapping_sub(self.total_before(age)))
    }

    /// The age of the newest slice that, with all later ones, has more than `units`.
    #[inline(never)]
    fn reaching(self, units: u64) -> u32 {
        let mut ages = (0..=EARLIER).filter(|age| self.counting >> age & 1 != 0);
        ages.find(|&age| self.units_from(age) > units).unwrap_or(0)
    }

    /// Merges the slices from `age` on into the one of age `into`, with `cost` fewer units in all.
    fn merge(&mut self, age: u32, into: u32, cost: u64) {
        let earlier = (u64::from(self.counting) >> (age + 1) << (age + 1) >> into) as u32;
        let origin = if earlier == 0 { self.total_before(age) } else { 0 };
        let total = self.stored.total.wrapping_sub(origin).wrapping_sub(cost);
        self.head =
            Head { newest: self.stored.newest.wrapping_sub(into.into()), ages: earlier | 1, total };
        self.spent = self.spent.saturating_sub(cost);
    }

    /// Fills the two cells for the stored newest slice. Each word is written once, with all that it is to
    /// hold, so that calls which race to do this write the same.
    #[cold]
    #[inline(never)]
    fn close_newest(self) -> Option<()> {
        let Head { newest, total, .. } = self.stored;
        let cells = [(newest, self.total_before(0)), (newest.wrapping_add(1), total)];
        let parts = || {
            let parts_of = |(cell, total)| self.scheme.places(cell).map(move |it| (it, total));
            cells.into_iter().flat_map(parts_of)
        };
        let mut last = None;
        for ((word, _), _) in parts().filter(|((word, _), _)| last.replace(*word) != Some(*word)) {
            let mut value = self.side.read(word);
            for ((_, at), total) in parts().filter(|((it, _), _)| *it == word) {
                value &= !shift_left(mask(self.scheme.total_bits), at);
                value |= shift_left(total.into(), at);
            }
            self.side.write_rarely(word, value & mask(SIDE_WORD_BITS))?;
        }
        Some(())
    }
}

impl<S: SideWords> Account for Slices<'_, S> {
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
        self.spent.saturating_add(cost) <= self.count
    }

    #[inline(always)]
    fn retry_after(&self, cost: u64) -> Span {
        let must_go = self.stored.newest.wrapping_sub(self.reaching(self.count - cost).into());
        self.scheme.expiry(must_go) - self.view.now
    }

    #[inline(always)]
    fn reset_after(&self) -> Span {
        if self.spent == 0 {
            Span::ZERO
        } else {
            self.scheme.expiry(self.head.newest) - self.view.now
        }
    }

    #[inline(always)]
    fn overdraw(&mut self, cost: u64) {
        let cost = cost.min(self.scheme.wrap(u64::MAX) - self.spent);
        let newest = self.view.slice;
        self.head = match (self.spent, newest.saturating_sub(self.stored.newest)) {
            (0, _) => Head { newest, ages: 1, total: cost },
            // The ages that count no more stay, since the total may be counted from one of them.
            (_, 0) => Head { total: self.stored.total + cost, ..self.stored },
            (_, later) => {
                let ages = self.counting.unbounded_shl(later as u32) | 1;
                Head { newest, ages, total: self.stored.total + cost }
            }
        };
        self.spent += cost;
    }

    fn refund(&mut self, cost: u64) {
        if cost < self.spent {
            let last_kept = self.reaching(cost);
            self.merge(last_kept, last_kept, cost);
        } else {
            (self.head, self.spent) = (Head::default(), 0);
        }
    }

    fn undo(&mut self, charge: &Receipt) {
        let charged = self.scheme.unpack(charge.stored).newest;
        let age = self.stored.newest.checked_sub(charged).filter(|_| charged >= self.view.oldest);
        // Another call may have moved the charge to a later slice, as this one is about to.
        let no_older = |age: u64| self.counting & u32::MAX >> EARLIER.saturating_sub(age as u32);
        let Some(age) = age.and_then(|age| no_older(age).checked_ilog2()) else { return };
        // A cell cannot be edited, so what is left of that slice moves to the newest, with all in between.
        // That keeps those units for longer, by the slices that have begun since the charge.
        match self.units_from(age) {
            since if charge.cost < since => self.merge(age, 0, charge.cost),
            since => self.refund(since),
        }
    }

    #[inline(always)]
    fn needs_fresh_time(&self) -> bool {
        self.ahead
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        if self.head.newest > self.stored.newest && self.head.ages > 1 {
            self.close_newest()?;
        }
        Some(self.scheme.pack(self.head))
    }

    #[inline(always)]
    fn summary(&self, entry: State) -> Summary {
        let expiry =
            if self.spent == 0 { self.view.now } else { self.scheme.expiry(self.head.newest) };
        Summary::rounding(entry, self.spent, expiry.max(self.view.now))
    }
}
