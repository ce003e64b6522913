//! Which limits count a key's units together. Every store goes by this.

use super::Algorithm;
use crate::limit::{Limit, MAX_LIMITS};
use crate::time::Span;

/// The rank of a ledger's keyspace, which is beyond that of any limit. It is part of the stored formats.
pub const LEDGER_RANK: usize = 9;
const _: () = assert!(LEDGER_RANK >= MAX_LIMITS);

/// A *keyspace* holds each key's state under one algorithm and one period. Limits that differ only in
/// their count, their burst or which start they name for their windows share one, which is how spent units
/// carry over from one to the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeyspaceId {
    /// How they count.
    pub algorithm: Algorithm,
    /// Over how long.
    pub period: Length,
    /// Tells apart limits with one period that apply together: 0 for the smallest count, and so on.
    pub rank: usize,
}

impl KeyspaceId {
    /// Whether it is a ledger's, and so out of every limit's reach.
    pub fn is_of_ledger(&self) -> bool {
        self.rank == LEDGER_RANK
    }

    /// The keyspace of each of some limits that apply together.
    pub fn of_each(limits: &[Limit], algorithm: Algorithm) -> impl Iterator<Item = Self> {
        limits.iter().enumerate().map(move |(index, limit)| {
            let period = Length::of(limit, algorithm);
            let is_before = |&(other_index, other): &(usize, &Limit)| {
                Length::of(other, algorithm) == period
                    && (other.count, other_index) < (limit.count, index)
            };
            Self { algorithm, period, rank: limits.iter().enumerate().filter(is_before).count() }
        })
    }
}

/// A period, as one algorithm understands it. All but the first are only for `fixed-window`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Length {
    /// Always the same time: a whole number of milliseconds.
    Even(Span),
    /// So many months of the UTC calendar, counted from January 1970.
    Months(u64),
    /// So many days, from a start that each limit names.
    LocalDays(u64),
    /// So many months, from a start that each limit names.
    LocalMonths(u64),
}

impl Length {
    fn of(limit: &Limit, algorithm: Algorithm) -> Self {
        match (algorithm, limit.period.months(), limit.start.is_given()) {
            (Algorithm::FixedWindow, Some(months), false) => Self::Months(months),
            (Algorithm::FixedWindow, Some(months), true) => Self::LocalMonths(months),
            (Algorithm::FixedWindow, None, true) => Self::LocalDays(limit.period.days()),
            _ => Self::Even(limit.period.span()),
        }
    }

    /// With a month taken as 30 days.
    pub(crate) fn nominal(self) -> Span {
        match self {
            Self::Even(span) => span,
            Self::LocalDays(days) => Span(days * Span::DAY.0),
            Self::Months(months) | Self::LocalMonths(months) => Span(months * 30 * Span::DAY.0),
        }
    }
}
