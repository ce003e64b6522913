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

/// A duration in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(pub u64);

impl Span {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// Longer than every real wait.
    pub const NEVER: Self = Self(u64::MAX);
    pub(crate) const SECOND: Self = Self(1_000_000_000);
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
