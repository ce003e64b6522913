//! What the owners of a file's arrays are called. The names are part of its format.
//!
//! ```text
//!  63                           24 23  16 15   8 7    0
//! | milliseconds, days or months  | kind | rank | part |
//! ```

use crate::algorithm::{Algorithm, KeyspaceId, LEDGER_RANK, Length};
use crate::time::Span;

pub(crate) const CLOCK: u64 = 1 << 16;
pub(crate) const BANS: u64 = 2 << 16;
pub(crate) const PERMITS: u64 = 12 << 16;
pub(crate) const REFUNDS: u64 = 13 << 16;
pub(crate) const POOL: u64 = 15 << 16;
pub(crate) const OVERRIDES: u64 = 16 << 16;

pub(super) fn of_sheet(number: usize) -> u64 {
    17 << 16 | (number as u64) << 8
}

pub(super) fn of_keyspace(KeyspaceId { algorithm, period, rank }: KeyspaceId) -> u64 {
    let (period, kind) = match period {
        Length::Months(months) => (months, 3),
        Length::Even(span) => {
            let kind = match algorithm {
                Algorithm::Gcra => 4,
                Algorithm::SlidingWindow => 5,
                Algorithm::FixedWindow => 6,
                Algorithm::SlidingLog => 7,
                Algorithm::RollingWindow => 8,
                Algorithm::FirstHitWindow => 9,
                Algorithm::PooledLog => 14,
            };
            (span.0 / 1_000_000, kind)
        }
        Length::LocalDays(days) => (days, 10),
        Length::LocalMonths(months) => (months, 11),
    };
    period << 24 | kind << 16 | (rank as u64) << 8
}

/// The ledger that has this name, if one does.
pub(super) fn ledger(owner: u64) -> Option<KeyspaceId> {
    let period = Length::Even(Span((owner >> 24) * 1_000_000));
    let algorithms = Algorithm::ALL.iter().chain(&[Algorithm::PooledLog]);
    let mut ids = algorithms.map(|&algorithm| KeyspaceId { algorithm, period, rank: LEDGER_RANK });
    ids.find(|&id| of_keyspace(id) == owner)
}
