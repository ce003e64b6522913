//! Decisions, as C lays them out.

use std::time::Duration;

use tidegate::{Breakdown, Decision};

/// As a wait, one that never ends. As a timeout, no deadline.
pub const TIDEGATE_NEVER: u64 = u64::MAX;

/// The most limits that one text may join.
pub const TIDEGATE_MAX_LIMITS: usize = 8;

/// Whether a request may pass, and the figures to tell its sender. Under several limits they are
/// those of the one that binds: the longest wait or, when the request passes, the least left.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct tidegate_decision {
    /// Whether the request may pass.
    pub allowed: bool,
    /// Whether the store was out, so that its `outage` setting gave this answer. Only Redis can be.
    pub degraded: bool,
    /// Zero, until a later release gives it a meaning.
    pub reserved_flags: [u8; 6],
    /// The units that a fully recovered key has: the limit's count, or its burst if it has one.
    pub limit: u64,
    /// The units left after this call.
    pub remaining: u64,
    /// The shortest wait after which the same request passes: 0 if it is allowed, and
    /// `TIDEGATE_NEVER` if its cost can never fit.
    pub retry_after_ns: u64,
    /// The time to full recovery (GCRA, sliding log) or to the window's end (the other two).
    pub reset_after_ns: u64,
    /// Zero, until a later release gives it a meaning.
    pub reserved: [u64; 3],
}

impl From<Decision> for tidegate_decision {
    #[inline(always)]
    fn from(decision: Decision) -> Self {
        Self {
            allowed: decision.allowed(),
            degraded: decision.degraded(),
            limit: decision.limit(),
            remaining: decision.remaining(),
            retry_after_ns: wait_ns(decision.retry_after()),
            reset_after_ns: nanoseconds(decision.reset_after()),
            ..Self::default()
        }
    }
}

/// A decision, with each limit's own part in it.
#[repr(C)]
#[derive(Debug, Default)]
pub struct tidegate_breakdown {
    /// The decision under all of the limits.
    pub decision: tidegate_decision,
    /// The number of limits.
    pub count: usize,
    /// Each limit's own figures, in the order that the limits were written. One is `allowed` if the
    /// cost fitted it, even when another limit denied the request and nothing was spent.
    pub each: [tidegate_decision; TIDEGATE_MAX_LIMITS],
    /// Zero, until a later release gives it a meaning.
    pub reserved: [u64; 7],
}

impl From<Breakdown> for tidegate_breakdown {
    fn from(breakdown: Breakdown) -> Self {
        let mut out = Self { decision: breakdown.decision().into(), ..Self::default() };
        for (slot, &decision) in out.each.iter_mut().zip(breakdown.each()) {
            *slot = decision.into();
            out.count += 1;
        }
        out
    }
}

/// `None` is for ever.
#[inline(always)]
pub(crate) fn wait_ns(wait: Option<Duration>) -> u64 {
    wait.map_or(TIDEGATE_NEVER, nanoseconds)
}

/// The engine's durations are 64 bits of nanoseconds to begin with, so this loses nothing, and the
/// compiler cancels it against the division that made the `Duration`.
#[inline(always)]
pub(crate) fn nanoseconds(duration: Duration) -> u64 {
    duration.as_secs().wrapping_mul(1_000_000_000).wrapping_add(duration.subsec_nanos().into())
}
