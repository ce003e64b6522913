//! Instants and durations, each one machine word of nanoseconds.

use std::ops::{Add, Sub};
use std::time::Duration;

/// An instant, in nanoseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The last instant a clock shows, in the year 2262. The 292 years that a `u64` holds beyond
    /// it are room for deadlines, so no stored time ever wraps.
    pub const LAST: Self = Self(i64::MAX as u64);
}

/// An instant on the engine's clock, and how the wall clock stands to that.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub(crate) at: Timestamp,
    /// The nanoseconds by which the wall clock is ahead. Zero unless it has been set.
    pub(crate) skew: i64,
}

impl Moment {
    /// What the wall clock shows.
    #[inline]
    pub(crate) fn wall(self) -> Timestamp {
        Timestamp(self.at.0.saturating_add_signed(self.skew)).min(Timestamp::LAST)
    }
}

/// A duration in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(pub u64);

impl Span {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// Longer than every real wait.
    pub const NEVER: Self = Self(u64::MAX);
    pub(crate) const SECOND: Self = Self(1_000_000_000);
    pub(crate) const DAY: Self = Self(86_400 * Self::SECOND.0);
}

/// Saturates.
impl Add<Span> for Timestamp {
    type Output = Self;

    #[inline]
    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

/// Zero when `earlier` is in fact later.
impl Sub for Timestamp {
    type Output = Span;

    #[inline]
    fn sub(self, earlier: Self) -> Span {
        Span(self.0.saturating_sub(earlier.0))
    }
}

/// Saturates at [`Span::NEVER`].
impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        u64::try_from(duration.as_nanos()).map_or(Self::NEVER, Self)
    }
}

impl From<Span> for Duration {
    #[inline]
    fn from(span: Span) -> Self {
        Self::from_nanos(span.0)
    }
}
