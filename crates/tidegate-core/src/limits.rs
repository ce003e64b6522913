//! Limits as a value that a call can carry.

use std::fmt;
use std::slice;
use std::str::FromStr;

use rapidhash::v3::rapidhash_v3;

use crate::algorithm::{Algorithm, KeyspaceId, Quota, SlidingLog};
use crate::error::Error;
use crate::limit::{Limit, parse_limits};

/// One or more limits that are charged together, such as a customer's plan.
///
/// It is parsed once, belongs to no limiter and holds no state. Any call can carry it, through
/// `Limiter::under`.
#[derive(Clone)]
#[repr(C)]
pub struct Limits {
    /// All of them, or none if there is only the `first`. That one is then read with no pointer to follow.
    several: Box<[Quota]>,
    /// For `sliding-log` last, and first for the other algorithms. See [`signature`](Self::signature).
    signatures: [u64; 2],
    first: Quota,
}

impl Limits {
    /// Reads up to eight limits, joined by `;`, `,` or `|`.
    ///
    /// # Errors
    ///
    /// If the text is not such a list, or a figure is out of range.
    pub fn new(limits: &str) -> Result<Self, Error> {
        let limits = parse_limits(limits)?;
        let several = limits.iter().copied().map(Quota::new).filter(|_| limits.len() > 1).collect();
        let signatures = [false, true].map(|is_log| signature(&limits, is_log));
        Ok(Self { several, signatures, first: Quota::new(limits[0]) })
    }

    /// The limits, in the order that they were written.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Limit> + Clone {
        self.quotas().iter().map(|quota| quota.limit)
    }

    #[inline(always)]
    pub(crate) fn quotas(&self) -> &[Quota] {
        if self.several.is_empty() { slice::from_ref(&self.first) } else { &self.several }
    }

    pub(crate) fn quotas_mut(&mut self) -> &mut [Quota] {
        if self.several.is_empty() { slice::from_mut(&mut self.first) } else { &mut self.several }
    }

    /// A hash of all that a store must know to prepare for these limits, and of nothing else. So customers
    /// whose limits differ only in their counts have the same one.
    #[inline(always)]
    pub(crate) fn signature(&self, algorithm: Algorithm) -> u64 {
        self.signatures[usize::from(algorithm == Algorithm::SlidingLog)]
    }
}

fn signature(limits: &[Limit], is_log: bool) -> u64 {
    // Only `fixed-window` tells a month from 30 days, so these two cover every algorithm's ranks.
    let ranks = |algorithm| KeyspaceId::of_each(limits, algorithm).map(|id| id.rank as u64);
    let ranks = ranks(Algorithm::Gcra).zip(ranks(Algorithm::FixedWindow));
    let words = limits.iter().zip(ranks).flat_map(|(limit, ranks)| {
        let log_size = match limit.count {
            _ if !is_log => 0,
            count @ ..=SlidingLog::MAX_COUNT => (*SlidingLog::words(count).end()).into(),
            _ => u64::MAX,
        };
        let (span, months) = (limit.period.span().0, limit.period.months().unwrap_or(0));
        let clauses = 2 * u64::from(limit.burst.is_some()) + u64::from(limit.start.is_given());
        [span, months, clauses, ranks.0, ranks.1, log_size]
    });
    rapidhash_v3(&words.flat_map(u64::to_le_bytes).collect::<Vec<_>>())
}

/// Whether the limits can be enforced by this algorithm.
///
/// # Errors
///
/// If one of them has a clause or a count that the algorithm does not take.
pub fn check_suits(limits: &Limits, algorithm: Algorithm) -> Result<(), Error> {
    limits.iter().try_for_each(|limit| algorithm.accepts(&limit))
}

impl FromStr for Limits {
    type Err = Error;

    fn from_str(limits: &str) -> Result<Self, Error> {
        Self::new(limits)
    }
}

/// Prints a text that reads back as the same limits.
impl fmt::Display for Limits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.first.limit.fmt(f)?;
        self.iter().skip(1).try_for_each(|limit| write!(f, "; {limit}"))
    }
}

impl fmt::Debug for Limits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Limits").field(&self.to_string()).finish()
    }
}

impl PartialEq for Limits {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for Limits {}

impl std::hash::Hash for Limits {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.iter().for_each(|limit| limit.hash(state));
    }
}
