//! A count in a window that a charge opens, and that knows its own end.
//!
//! Under `first-hit-window` that end is one period later. A `fixed-window` limit that names its start
//! works the same way, with the end taken from its calendar. So keys in any number of time zones share one
//! table, and the calendar is asked only when a window opens.
//!
//! ```text
//!          79  78                                  0
//! narrow  | 0 | end (64)        | units spent (15) |
//! wide    | 1 | end, rounded up | units spent      |
//! ```
//!
//! The wide form has room for any count, and rounds the end up by at most 1/64 of the period. The exact
//! end is then in the side word, which a call writes before the CAS that opens or widens the window. That
//! bends the rules for side words, so a reader goes by what the word is beside the rounded end:
//!
//! - If it rounds to the same, it is the exact end. Calls that raced to open the window may each have written
//!   one, but those are only as far apart as their readings of the clock.
//! - If it is a whole window later, a call is opening the next, which proves that this one has ended.
//! - Otherwise the rounded end stands, which errs towards denial.

use std::ops::RangeInclusive;

use super::{Account, Quota, Receipt, Scheme, SideWords, mask};
use crate::limit::MAX_UNITS_PER_NANOSECOND;
use crate::state::{STATE_BITS, State};
use crate::time::{Moment, Span, Timestamp};

const END_WORD: u32 = 1;
/// The least by which two time zones differ, so that no change of zone makes a window shorter than this.
const SLIVER: Span = Span(15 * 60 * Span::SECOND.0);
const NARROW_BITS: u32 = 15;
const WIDE: u128 = 1 << (STATE_BITS - 1);

/// `LOCAL` if each limit's calendar says when its windows end.
#[derive(Clone, Debug)]
pub(crate) struct FirstHit<const LOCAL: bool> {
    period: Span,
    /// The bits of the count in the wide form: enough for 16 times the highest limit, or for 2^62.
    wide_bits: u32,
}

impl<const LOCAL: bool> FirstHit<LOCAL> {
    pub(crate) fn new(period: Span) -> Self {
        Self { period, wide_bits: ((period.0 * MAX_UNITS_PER_NANOSECOND).ilog2() + 5).min(62) }
    }

    /// The end as the wide form has it.
    fn rounded(&self, end: Timestamp) -> Timestamp {
        let step = 1 << (self.wide_bits - NARROW_BITS);
        Timestamp(end.0.checked_next_multiple_of(step).unwrap_or(0))
    }

    /// The end, as far as the entry knows it, and the units spent.
    #[inline(always)]
    fn unpack(&self, State(bits): State) -> (Timestamp, u64) {
        let (end, spent) = ((bits >> NARROW_BITS) as u64, bits as u64);
        match bits & WIDE {
            0 => (Timestamp(end), spent & mask(NARROW_BITS) as u64),
            _ => {
                let dropped = self.wide_bits - NARROW_BITS;
                (Timestamp(end >> dropped << dropped), spent & mask(self.wide_bits) as u64)
            }
        }
    }

    /// The end of a window in the wide form, given what its side word holds.
    fn exact(&self, rounded: Timestamp, in_side_word: Timestamp) -> Timestamp {
        match in_side_word {
            exact if self.rounded(exact) == rounded => exact,
            next if next > rounded + Span(self.period.0 / 2) => Timestamp(0),
            _ => rounded,
        }
    }

    /// The end of a window that opens now, after one that ended at `last_end`.
    #[inline(always)]
    fn next_end(&self, quota: &Quota, last_end: Timestamp, now: Moment) -> Timestamp {
        if !LOCAL {
            return now.at + self.period;
        }
        let mut end = quota.limit.window_end(now.wall());
        // The wall clock was set back a little, and has yet to reach the edge at which the last window was
        // to end. That sliver is part of the next window, and has no quota of its own.
        if last_end > Timestamp(0) && now.at + (end - now.wall()) < last_end + SLIVER {
            end = quota.limit.window_end(end);
        }
        now.at + (end - now.wall())
    }
}

impl<const LOCAL: bool> Scheme for FirstHit<LOCAL> {
    const FOLLOWS_WALL_CLOCK: bool = LOCAL;

    #[inline(always)]
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        side: impl SideWords + 'a,
        now: Moment,
    ) -> impl Account {
        let ((mut end, mut spent), mut is_wide) = (self.unpack(state), state.0 & WIDE != 0);
        if is_wide {
            end = self.exact(end, Timestamp(side.read(END_WORD) as u64));
        }
        if end <= now.at || spent == 0 {
            let last_end = if spent == 0 { Timestamp(0) } else { end };
            (end, spent, is_wide) = (self.next_end(quota, last_end, now), 0, false);
        }
        Window { scheme: self, count: quota.count(), side, now: now.at, end, spent, is_wide }
    }

    #[inline]
    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64 {
        move |entry| Some(self.unpack(entry)).filter(|it| it.0 > now.at).map_or(0, |it| it.1)
    }

    fn recovery(&self, entry: State, _: Moment) -> Timestamp {
        self.unpack(entry).0
    }

    fn side_words(&self, _: u64) -> Option<RangeInclusive<u32>> {
        Some(END_WORD..=END_WORD)
    }
}

struct Window<'a, S, const LOCAL: bool> {
    scheme: &'a FirstHit<LOCAL>,
    count: u64,
    side: S,
    now: Timestamp,
    /// With nothing spent, that of the window which a charge would open.
    end: Timestamp,
    spent: u64,
    /// Whether this window is stored in the wide form already.
    is_wide: bool,
}

impl<S: SideWords, const LOCAL: bool> Account for Window<'_, S, LOCAL> {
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
    fn retry_after(&self, _: u64) -> Span {
        self.end - self.now
    }

    #[inline(always)]
    fn reset_after(&self) -> Span {
        if LOCAL || self.spent > 0 { self.end - self.now } else { Span::ZERO }
    }

    #[inline(always)]
    fn spend(&mut self, cost: u64) {
        self.spent += cost;
    }

    fn overdraw(&mut self, cost: u64) {
        self.spent = self.spent.saturating_add(cost).min(mask(self.scheme.wide_bits) as u64);
    }

    fn refund(&mut self, cost: u64) {
        self.spent = self.spent.saturating_sub(cost);
    }

    fn undo(&mut self, charge: &Receipt) {
        let charged = self.scheme.unpack(charge.stored).0;
        if self.scheme.rounded(charged) == self.scheme.rounded(self.end) {
            self.refund(charge.cost);
        }
    }

    #[inline(always)]
    fn needs_fresh_time(&self) -> bool {
        !LOCAL && self.end - self.now > self.scheme.period
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        let pack = |end: Timestamp| u128::from(end.0) << NARROW_BITS | u128::from(self.spent);
        if self.spent >> NARROW_BITS == 0 {
            return Some(State(pack(self.end)));
        }
        if !self.is_wide {
            self.side.write_rarely(END_WORD, self.end.0.into())?;
        }
        Some(State(WIDE | pack(self.scheme.rounded(self.end))))
    }
}
