//! A limit, with the figures that decisions need worked out beforehand.

use super::gcra::Rate;
use crate::limit::Limit;
use crate::time::Span;

/// It suits every algorithm, and has nothing to do with any store. What a decision reads comes first, so
/// that it takes one cache line.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Quota {
    /// The units that a recovered key has.
    pub(crate) burst: u64,
    /// The burst in the rate's ticks.
    pub(super) depth: u64,
    pub(crate) rate: Rate,
    pub(crate) period: Span,
    pub(crate) limit: Limit,
}

impl Quota {
    pub(crate) fn new(limit: Limit) -> Self {
        let (period, burst) = (limit.period.span(), limit.burst());
        let rate = Rate::new(limit.count, period);
        Self { burst, depth: burst * rate.interval.get(), rate, period, limit }
    }

    #[inline(always)]
    pub(crate) fn count(&self) -> u64 {
        self.rate.count
    }
}
