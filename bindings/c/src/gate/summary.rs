//! A verdict's numbers, as C lays them out.

use tidegate::{Outcome, Verdict};

use crate::decision::{nanoseconds, wait_ns};

/// The request fitted its limits, and was charged.
pub const TIDEGATE_OUTCOME_ALLOWED: u32 = 1;
/// No limit applies to it.
pub const TIDEGATE_OUTCOME_UNLIMITED: u32 = 2;
/// The policy exempts it.
pub const TIDEGATE_OUTCOME_EXEMPT: u32 = 3;
/// It did not fit a limit, and nothing was charged.
pub const TIDEGATE_OUTCOME_DENIED: u32 = 4;
/// Its sender is banned.
pub const TIDEGATE_OUTCOME_BANNED: u32 = 5;
/// It cannot be judged: its path is too long or has too many readings, or an attribute is too long,
/// has two values or is not of its kind.
pub const TIDEGATE_OUTCOME_REFUSED: u32 = 6;

/// The `limit` or the `remaining` of a request that has none.
pub const TIDEGATE_NO_LIMIT: u64 = u64::MAX;

/// The part of a verdict that needs no rendering.
#[repr(C)]
#[derive(Debug, Default)]
pub struct tidegate_summary {
    /// Whether the request may pass.
    pub allowed: bool,
    /// Whether the store was out, so that its `outage` setting gave this answer. Only Redis can be.
    pub degraded: bool,
    /// Whether the check left the verdict open, so that it needs `tidegate_gate_settle`.
    pub needs_settling: bool,
    /// Zero, until a later release gives it a meaning.
    pub reserved_flags: [u8; 3],
    /// 200 if it may pass. Otherwise the HTTP status to answer with: the policy's, which is 429 by
    /// default, or 400 or 414 if it was refused.
    pub status: u16,
    /// Why: a `TIDEGATE_OUTCOME_` constant. Later releases may add more, so act on `allowed`.
    pub outcome: u32,
    /// How many bans this denial started. `tidegate_verdict_new_ban` describes each.
    pub new_bans: u32,
    /// The units that a recovered key has under the limit that binds, or `TIDEGATE_NO_LIMIT`.
    pub limit: u64,
    /// The least that is left under any limit: 0 under a ban, or `TIDEGATE_NO_LIMIT`.
    pub remaining: u64,
    /// The shortest wait after which the same request passes: 0 if it is allowed, and
    /// `TIDEGATE_NEVER` if no wait will do.
    pub retry_after_ns: u64,
    /// The time until the limit that binds resets, or until the same request would pass if that is
    /// longer.
    pub reset_after_ns: u64,
    /// Zero, until a later release gives it a meaning.
    pub reserved: [u64; 6],
}

impl From<&Verdict> for tidegate_summary {
    #[inline]
    fn from(verdict: &Verdict) -> Self {
        Self {
            allowed: verdict.allowed(),
            degraded: verdict.degraded(),
            needs_settling: verdict.is_open(),
            status: verdict.status(),
            outcome: outcome(verdict),
            new_bans: verdict.new_bans().count() as u32,
            limit: verdict.limit().unwrap_or(TIDEGATE_NO_LIMIT),
            remaining: verdict.remaining().unwrap_or(TIDEGATE_NO_LIMIT),
            retry_after_ns: wait_ns(verdict.retry_after()),
            reset_after_ns: nanoseconds(verdict.reset_after()),
            ..Self::default()
        }
    }
}

fn outcome(verdict: &Verdict) -> u32 {
    match verdict.outcome() {
        Outcome::Unlimited => TIDEGATE_OUTCOME_UNLIMITED,
        Outcome::Exempt => TIDEGATE_OUTCOME_EXEMPT,
        Outcome::Banned => TIDEGATE_OUTCOME_BANNED,
        Outcome::Refused => TIDEGATE_OUTCOME_REFUSED,
        _ if verdict.allowed() => TIDEGATE_OUTCOME_ALLOWED,
        _ => TIDEGATE_OUTCOME_DENIED,
    }
}
