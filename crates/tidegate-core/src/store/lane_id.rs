//! What a lane is known by, in every store.

use crate::algorithm::Algorithm;
use crate::limit::Limit;
use crate::time::Span;

/// Which limits count a key's units together. Those that differ only in their count or burst do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LaneId {
    /// How they count.
    pub algorithm: Algorithm,
    /// Over how long.
    pub period: Length,
    /// Tells apart limits with one period that apply together: 0 for the smallest, and so on.
    pub rank: usize,
}

/// A period, as one algorithm understands it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Length {
    /// Always the same time: a whole number of milliseconds.
    Even(Span),
    /// So many months of the UTC calendar, counted from January 1970. Only under `fixed-window`.
    Months(u64),
}

impl Length {
    pub(super) fn of(limit: &Limit, algorithm: Algorithm) -> Self {
        match limit.period.months() {
            Some(months) if algorithm == Algorithm::FixedWindow => Self::Months(months),
            _ => Self::Even(limit.period.span()),
        }
    }
}
