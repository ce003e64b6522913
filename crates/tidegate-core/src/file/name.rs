//! What each array in a file is called.
//!
//! ```text
//!  63                     24 23  16 15   8 7    0
//! | milliseconds, or months | kind | rank | part |
//! ```

use crate::algorithm::Algorithm;
use crate::store::{LaneId, Length};

/// Whose an array is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Tenant {
    Clock,
    Bans,
    Lane(LaneId),
}

/// Which of its tenant's arrays it is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Part {
    /// The clock's state, the bans' horizons, or a lane's rate tags.
    Own,
    Buckets,
    Registers,
    Shards,
    Notes {
        tier: u32,
    },
}

/// Never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Name(pub(super) u64);

impl Name {
    pub(crate) fn new(tenant: Tenant, part: Part) -> Self {
        let (period, kind, rank) = match tenant {
            Tenant::Clock => (0, 1, 0),
            Tenant::Bans => (0, 2, 0),
            Tenant::Lane(LaneId { period: Length::Months(months), rank, .. }) => (months, 3, rank),
            Tenant::Lane(LaneId { period: Length::Even(span), algorithm, rank }) => {
                let kind = match algorithm {
                    Algorithm::Gcra => 4,
                    Algorithm::SlidingWindow => 5,
                    Algorithm::FixedWindow => 6,
                    Algorithm::SlidingLog => 7,
                };
                (span.0 / 1_000_000, kind, rank)
            }
        };
        let part = match part {
            Part::Own => 0,
            Part::Buckets => 1,
            Part::Registers => 2,
            Part::Shards => 3,
            Part::Notes { tier } => 16 + u64::from(tier),
        };
        Self(period << 24 | kind << 16 | (rank as u64) << 8 | part)
    }
}
