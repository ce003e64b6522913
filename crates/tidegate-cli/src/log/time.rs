//! Instants in a log.

use std::time::Duration;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// An instant that the limiter's clock can show: Unix nanoseconds from 0 to `i64::MAX`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(u64);

impl Time {
    pub(crate) fn from_nanos(nanos: i128) -> Option<Self> {
        let nanos = i64::try_from(nanos).ok()?;
        u64::try_from(nanos).ok().map(Self)
    }

    pub(crate) fn nanos(self) -> u64 {
        self.0
    }

    pub(crate) fn seconds(self) -> u64 {
        self.0 / NANOS_PER_SECOND
    }

    /// So much later, or the last time that there is.
    pub(crate) fn after(self, span: Duration) -> Self {
        Self((u128::from(self.0) + span.as_nanos()).min(i64::MAX as u128) as u64)
    }

    /// How long after `earlier` this is, or zero if it is not after it.
    pub(super) fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}
