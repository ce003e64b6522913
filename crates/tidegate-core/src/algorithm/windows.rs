//! Cuts time into numbered windows.
//!
//! Their edges follow the wall clock, but their numbers stay with the engine's clock, which nobody sets.
//! However far the wall clock is set, a window's number therefore moves by one at most. Otherwise a key that
//! was charged while the wall clock was a year ahead would be in that window for a year.

use jiff::SignedDuration;
use jiff::civil::{Date, date};

use super::divisor::Divisor;
use crate::time::{Moment, Span, Timestamp};

const DAY: u64 = Span::DAY.0;
/// On average, over the calendar's 400 years.
const MONTH: u64 = 2_629_746 * Span::SECOND.0;
const EPOCH: Date = date(1970, 1, 1);

/// Windows that follow each other from the Unix epoch on.
pub(crate) trait Windows: Copy {
    /// The number of the window that holds `time`.
    fn at(self, time: Timestamp) -> u64;
    fn end(self, window: u64) -> Timestamp;

    /// For a wall clock that has been set: the windows to use, and the time to ask them about.
    fn skewed(self, now: Moment) -> (Self, Timestamp);

    /// [`skewed`](Self::skewed), which usually changes nothing.
    #[inline(always)]
    fn aligned(self, now: Moment) -> (Self, Timestamp) {
        if now.skew == 0 { (self, now.at) } else { self.skewed(now) }
    }

    /// The later of `stored` and the window that holds `now`, and the time until it ends.
    #[inline(always)]
    fn catch_up(self, stored: u64, now: Timestamp) -> (u64, Span) {
        let end = self.end(stored);
        if end > now {
            return (stored, Span(end.0 - now.0));
        }
        let window = self.at(now);
        (window, self.end(window) - now)
    }

    /// Whether `window`, which ends after `left`, has begun at `now`.
    fn has_begun(self, window: u64, left: Span, now: Timestamp) -> bool;

    /// The bits that every window's number fits in.
    fn number_bits(self) -> u32 {
        self.at(Timestamp::LAST).ilog2() + 1
    }
}

/// Windows of one length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Periods(pub(super) Divisor);

impl Periods {
    pub(crate) fn of(length: Span) -> Self {
        Self(Divisor::new(length.0))
    }

    #[inline(always)]
    pub(super) fn length(self) -> Span {
        Span(self.0.get())
    }
}

/// `skew` as the nearest whole number of periods, and what is left over.
fn in_periods(skew: i64, period: u64) -> (i64, i64) {
    let period = period as i64;
    let whole = skew.saturating_add(period / 2).div_euclid(period);
    (whole, skew.wrapping_sub(whole.wrapping_mul(period)))
}

impl Windows for Periods {
    #[inline(always)]
    fn skewed(self, now: Moment) -> (Self, Timestamp) {
        #[cold]
        #[inline(never)]
        fn shifted(now: Moment, period: Span) -> Timestamp {
            Moment { skew: in_periods(now.skew, period.0).1, ..now }.wall()
        }
        (self, shifted(now, self.length()))
    }

    #[inline(always)]
    fn at(self, time: Timestamp) -> u64 {
        self.0.divide(time.0)
    }

    #[inline(always)]
    fn has_begun(self, _: u64, left: Span, _: Timestamp) -> bool {
        left <= self.length()
    }

    #[inline(always)]
    fn end(self, window: u64) -> Timestamp {
        Timestamp(window.wrapping_add(1).wrapping_mul(self.0.get()))
    }
}

/// Windows of so many months of the UTC calendar.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Months {
    length: u64,
    /// How many windows the calendar is ahead of their numbers.
    lead: i64,
}

impl Months {
    pub(crate) fn of(length: u64) -> Self {
        Self { length, lead: 0 }
    }
}

impl Windows for Months {
    fn skewed(self, now: Moment) -> (Self, Timestamp) {
        (Self { lead: in_periods(now.skew, self.length * MONTH).0, ..self }, now.wall())
    }

    fn at(self, time: Timestamp) -> u64 {
        let day = EPOCH.saturating_add(SignedDuration::from_hours((time.0 / DAY * 24) as i64));
        let month = (day.year() - EPOCH.year()) as u64 * 12 + (day.month() - 1) as u64;
        (month / self.length).saturating_add_signed(-self.lead)
    }

    fn has_begun(self, window: u64, _: Span, now: Timestamp) -> bool {
        window <= self.at(now)
    }

    fn end(self, window: u64) -> Timestamp {
        let months = (window + 1).saturating_add_signed(self.lead) * self.length;
        let year = i16::try_from(months / 12).map_or(i16::MAX, |n| n.saturating_add(EPOCH.year()));
        let first = Date::new(year, (months % 12) as i8 + 1, 1).unwrap_or(Date::MAX);
        Timestamp(0) + first.duration_since(EPOCH).unsigned_abs().into()
    }
}
