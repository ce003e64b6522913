//! What a limiter tells beyond a plain decision.

use arrayvec::ArrayVec;
use tidegate_core::{Decision, MAX_LIMITS};

/// A decision, with each limit's own part in it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "a denial has no effect unless the caller acts on it"]
pub struct Breakdown {
    decision: Decision,
    each: ArrayVec<Decision, MAX_LIMITS>,
}

impl Breakdown {
    /// `decide` reports each limit's decision, and returns the joint one.
    pub(super) fn collect(decide: impl FnOnce(&mut dyn FnMut(Decision)) -> Decision) -> Self {
        let mut each = ArrayVec::new();
        let decision = decide(&mut |decision| each.push(decision));
        Self { decision, each }
    }

    /// The decision under all of the limits.
    pub fn decision(&self) -> Decision {
        self.decision
    }

    /// Each limit's own figures, in the order that the limits were written. One is *allowed* if
    /// the cost fitted it, even when another limit denied the request and nothing was spent.
    pub fn each(&self) -> &[Decision] {
        &self.each
    }
}

/// A limiter's counters, of its own calls alone. Those that run while they are read may or may not be in
/// them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Checks and waits that passed.
    pub allowed: u64,
    /// Checks and waits that did not.
    pub denied: u64,
    /// Calls of any kind that the store did not answer. See [`Decision::degraded`].
    pub degraded: u64,
    /// Keys that have not fully recovered. Under several limits, the most under any one. Keys in
    /// Redis are not counted.
    pub live_keys: u64,
    /// Live keys dropped from a full table, counted once for each limit.
    pub evictions: u64,
    /// Calls that a full table turned away under [`WhenFull::Deny`](crate::WhenFull::Deny).
    pub turned_away: u64,
}
