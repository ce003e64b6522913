//! A pacer's answer, as C lays it out.

use std::time::Duration;

use tidegate::{PaceError, PaceErrorKind, ReplyFacts};

use crate::decision::{nanoseconds, wait_ns};

/// Send the request now.
pub const TIDEGATE_NEXT_SEND: u32 = 1;
/// The reply is the answer, whatever its status.
pub const TIDEGATE_NEXT_DONE: u32 = 2;
/// Discard any reply, wait, and send the same request again.
pub const TIDEGATE_NEXT_RETRY: u32 = 3;
/// Do not send the request. `reason` says why.
pub const TIDEGATE_NEXT_GIVE_UP: u32 = 4;

/// Its turn would not come in time.
pub const TIDEGATE_REASON_DEADLINE: u32 = 1;
/// It was refused, or failed, on the first try and on every retry.
pub const TIDEGATE_REASON_RETRIES_EXHAUSTED: u32 = 2;
/// It is a write that may have taken effect, and it is not `idempotent`.
pub const TIDEGATE_REASON_OUTCOME_UNKNOWN: u32 = 3;
/// It needs another try, and it is `not_replayable`.
pub const TIDEGATE_REASON_NOT_REPLAYABLE: u32 = 4;
/// Its cost is more than a limit that the pacer was told.
pub const TIDEGATE_REASON_NEVER_FITS: u32 = 5;

/// A figure that a reply did not give.
pub const TIDEGATE_UNKNOWN: u64 = u64::MAX;

pub(super) fn named_wait(ns: u64) -> Option<Duration> {
    (ns != TIDEGATE_UNKNOWN).then(|| Duration::from_nanos(ns))
}

/// What a reply said. Of several quotas, the figures are those of the one with the least left. Any
/// may be `TIDEGATE_UNKNOWN`. Delays run from the reply's arrival.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_reply_facts {
    /// The HTTP status, or 0 if there was no reply.
    pub status: u16,
    /// Zero, until a later release gives it a meaning.
    pub reserved_flags: [u8; 6],
    /// The size of the quota.
    pub limit: u64,
    /// What was left of it.
    pub remaining: u64,
    /// The wait that `Retry-After` asked for.
    pub retry_after_ns: u64,
    /// The time to the quota's reset or, if the reply names none, the length of its window.
    pub reset_after_ns: u64,
    /// Zero, until a later release gives it a meaning.
    pub reserved: [u64; 3],
}

impl From<Option<&ReplyFacts>> for tidegate_reply_facts {
    fn from(reply: Option<&ReplyFacts>) -> Self {
        let figure = |read: fn(&ReplyFacts) -> Option<u64>| {
            reply.and_then(read).map_or(TIDEGATE_UNKNOWN, |known| known.min(TIDEGATE_UNKNOWN - 1))
        };
        Self {
            status: reply.map_or(0, ReplyFacts::status),
            reserved_flags: Default::default(),
            limit: figure(ReplyFacts::limit),
            remaining: figure(ReplyFacts::remaining),
            retry_after_ns: figure(|reply| reply.retry_after().map(nanoseconds)),
            reset_after_ns: figure(|reply| reply.reset_after().map(nanoseconds)),
            reserved: Default::default(),
        }
    }
}

/// What to do next with a request. Giving up is an answer, and so its status is `TIDEGATE_OK`.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_pace {
    /// A `TIDEGATE_NEXT_` constant.
    pub next: u32,
    /// On giving up, a `TIDEGATE_REASON_` constant, to which later releases may add. Otherwise 0.
    pub reason: u32,
    /// How many tries of a `tidegate_call` have been let go.
    pub attempts: u64,
    /// On giving up, how long the pacer would have held the request back, or `TIDEGATE_NEVER`.
    pub retry_after_ns: u64,
    /// On giving up, the last reply to this request or, if it was never sent, to any other.
    pub last_reply: tidegate_reply_facts,
    /// Zero, until a later release gives it a meaning.
    pub reserved: [u64; 5],
}

impl tidegate_pace {
    pub(super) fn new(next: Result<u32, PaceError>, attempts: u32) -> Self {
        let error = next.as_ref().err();
        Self {
            next: *next.as_ref().unwrap_or(&TIDEGATE_NEXT_GIVE_UP),
            reason: error.map_or(0, reason),
            attempts: attempts.into(),
            retry_after_ns: error.map_or(0, |error| wait_ns(error.retry_after())),
            last_reply: error.and_then(PaceError::last_reply).into(),
            reserved: Default::default(),
        }
    }
}

fn reason(error: &PaceError) -> u32 {
    match error.kind() {
        PaceErrorKind::Deadline => TIDEGATE_REASON_DEADLINE,
        PaceErrorKind::RetriesExhausted => TIDEGATE_REASON_RETRIES_EXHAUSTED,
        PaceErrorKind::OutcomeUnknown => TIDEGATE_REASON_OUTCOME_UNKNOWN,
        PaceErrorKind::NotReplayable => TIDEGATE_REASON_NOT_REPLAYABLE,
        PaceErrorKind::NeverFits => TIDEGATE_REASON_NEVER_FITS,
        _ => 0,
    }
}
