//! A limit: so many units in so much time.

mod parse;
mod start;

use std::fmt;
use std::time::Duration;

pub use parse::parse_limits;
use start::Start;

use crate::time::{Span, Timestamp};

/// The most limits that one text may join.
pub const MAX_LIMITS: usize = 8;
pub(crate) const MAX_UNITS_PER_NANOSECOND: u64 = 10;
const MAX_PERIOD: Span = Span(10 * Unit::Year.span().0);

/// One limit, such as `60/minute burst 10`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Limit {
    pub(crate) count: u64,
    pub(crate) period: Period,
    pub(crate) burst: Option<u64>,
    pub(crate) start: Start,
}

impl Limit {
    /// The limit that is nearest to this count and period, of those that the engine can hold.
    pub(crate) fn nearest(count: u64, period: Span) -> Self {
        let millisecond = Unit::Millisecond.span().0;
        let period = match period.min(MAX_PERIOD).0.div_ceil(millisecond).max(1) {
            length if length % 1000 == 0 => Period { length: length / 1000, unit: Unit::Second },
            length => Period { length, unit: Unit::Millisecond },
        };
        let count = count.min(period.span().0 * MAX_UNITS_PER_NANOSECOND);
        Self { count, period, burst: None, start: Start::default() }
    }

    /// The units allowed in each period.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The period, with a month taken as 30 days and a year as 365.
    pub fn period(&self) -> Duration {
        self.period.span().into()
    }

    /// The units that can be spent at once: the count, unless the limit names a burst.
    pub fn burst(&self) -> u64 {
        self.burst.unwrap_or(self.count)
    }

    /// For a limit that names its start, the end of the window that holds this Unix time.
    #[cold]
    pub(crate) fn window_end(&self, time: Timestamp) -> Timestamp {
        // The calendar reaches far beyond the last time that a clock shows.
        self.start.window_end(self.period, time).unwrap_or(time + self.period.span())
    }
}

/// Whether the limit says when its windows start.
pub fn names_start(limit: &Limit) -> bool {
    limit.start.is_given()
}

/// If the limit says when its windows start, the end of the one that holds this Unix time.
pub fn local_window_end(limit: &Limit, time: Timestamp) -> Option<Timestamp> {
    names_start(limit).then(|| limit.window_end(time))
}

/// Prints a text that reads back as the same limit.
impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Period { length, unit } = self.period;
        match length {
            1 => write!(f, "{}/{}", self.count, unit.name())?,
            _ => write!(f, "{}/{length} {}s", self.count, unit.name())?,
        }
        self.burst.map_or(Ok(()), |burst| write!(f, " burst {burst}"))?;
        self.start.fmt(f)
    }
}

/// A period as it was written, since a month is not always 30 days.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Period {
    length: u64,
    unit: Unit,
}

impl Period {
    pub(crate) fn span(self) -> Span {
        Span(self.length.saturating_mul(self.unit.span().0))
    }

    pub(crate) fn days(self) -> u64 {
        self.span().0 / Span::DAY.0
    }

    /// The length in calendar months, if it was given in months or years.
    pub(crate) fn months(self) -> Option<u64> {
        match self.unit {
            Unit::Month => Some(self.length),
            Unit::Year => Some(self.length * 12),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Unit {
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Year,
}

impl Unit {
    const ALL: [Self; 8] = [
        Self::Millisecond,
        Self::Second,
        Self::Minute,
        Self::Hour,
        Self::Day,
        Self::Week,
        Self::Month,
        Self::Year,
    ];

    fn name(self) -> &'static str {
        self.spellings()[0]
    }

    fn spellings(self) -> &'static [&'static str] {
        match self {
            Self::Millisecond => &["millisecond", "milliseconds", "ms", "msec", "msecs"],
            Self::Second => &["second", "seconds", "s", "sec", "secs"],
            Self::Minute => &["minute", "minutes", "m", "min", "mins"],
            Self::Hour => &["hour", "hours", "h", "hr", "hrs"],
            Self::Day => &["day", "days", "d"],
            Self::Week => &["week", "weeks", "w", "wk", "wks"],
            Self::Month => &["month", "months", "mo"],
            Self::Year => &["year", "years", "y", "yr", "yrs"],
        }
    }

    const fn span(self) -> Span {
        const SECOND: u64 = Span::SECOND.0;
        const DAY: u64 = Span::DAY.0;
        Span(match self {
            Self::Millisecond => SECOND / 1000,
            Self::Second => SECOND,
            Self::Minute => 60 * SECOND,
            Self::Hour => 3600 * SECOND,
            Self::Day => DAY,
            Self::Week => 7 * DAY,
            Self::Month => 30 * DAY,
            Self::Year => 365 * DAY,
        })
    }
}
