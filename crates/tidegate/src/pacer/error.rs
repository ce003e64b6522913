//! Why a call was given up.

use std::fmt;
use std::time::Duration;

use tidegate_core::Span;

use super::reply::{Moment, Reply};

/// A call that was given up, with what the server last said.
///
/// ```
/// use std::time::Duration;
/// use tidegate::{ManualClock, PaceErrorKind, Pacer};
///
/// let pacer = Pacer::builder().clock(ManualClock::new(0)).build()?;
/// pacer.observe(429, [("Retry-After", "120")]);
///
/// let error = pacer.wait(1, Duration::from_secs(5)).unwrap_err();
/// assert_eq!(error.kind(), PaceErrorKind::Deadline);
/// assert_eq!(error.last_reply().unwrap().retry_after(), Some(Duration::from_secs(120)));
/// # Ok::<(), tidegate::Error>(())
/// ```
pub struct PaceError {
    pub(super) kind: PaceErrorKind,
    pub(super) attempts: u32,
    pub(super) retry_after: Option<Span>,
    pub(super) last_reply: Option<ReplyFacts>,
    pub(super) source: Option<Box<dyn std::error::Error + Send + Sync>>,
    #[cfg(feature = "reqwest")]
    pub(super) response: Option<Box<reqwest_middleware::reqwest::Response>>,
}

/// The cause of a [`PaceError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PaceErrorKind {
    /// Its turn would not come in time.
    Deadline,
    /// It was refused, or failed, on the first try and on every retry.
    RetriesExhausted,
    /// It is a write that may have taken effect, and it has no idempotency key.
    OutcomeUnknown,
    /// It needs another try, and its body cannot be sent again.
    NotReplayable,
    /// Its cost is more than the limit that the pacer was told.
    NeverFits,
}

impl PaceError {
    pub(super) fn new(
        kind: PaceErrorKind,
        attempts: u32,
        retry_after: Option<Span>,
        last_reply: Option<ReplyFacts>,
    ) -> Self {
        Self {
            kind,
            attempts,
            retry_after,
            last_reply,
            source: None,
            #[cfg(feature = "reqwest")]
            response: None,
        }
    }

    /// The cause.
    pub fn kind(&self) -> PaceErrorKind {
        self.kind
    }

    /// How many times the call was sent.
    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// How long the pacer would have held the call back. `None` if its cost never fits.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after.map(Duration::from)
    }

    /// The last reply to this call or, if it was never sent, to any call through its pacer.
    pub fn last_reply(&self) -> Option<&ReplyFacts> {
        self.last_reply.as_ref()
    }

    /// The last refusal that [`PacerMiddleware`](super::PacerMiddleware) got for this call, with its
    /// body unread.
    #[cfg(feature = "reqwest")]
    pub fn into_response(self) -> Option<reqwest_middleware::reqwest::Response> {
        self.response.map(|response| *response)
    }
}

impl fmt::Display for PaceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.kind {
            PaceErrorKind::Deadline => "the call's turn would not come before its deadline",
            PaceErrorKind::RetriesExhausted => "the call has no retries left",
            PaceErrorKind::OutcomeUnknown => {
                "the write may have taken effect, and is not repeated without an idempotency key"
            }
            PaceErrorKind::NotReplayable => "the call's body cannot be sent a second time",
            PaceErrorKind::NeverFits => "the call costs more than the whole limit",
        })?;
        match self.attempts {
            0 => {}
            1 => f.write_str("; it was tried once")?,
            attempts => write!(f, "; it was tried {attempts} times")?,
        }
        if let Some(reply) = &self.last_reply {
            write!(f, "; the last reply had status {}", reply.status)?;
        }
        match self.retry_after().filter(|wait| !wait.is_zero()) {
            Some(wait) => write!(f, "; the next call may go in {:.3} s", wait.as_secs_f64()),
            None => Ok(()),
        }
    }
}

/// Does not show the response, whose URL and headers may hold secrets.
impl fmt::Debug for PaceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PaceError")
            .field("kind", &self.kind)
            .field("attempts", &self.attempts)
            .field("retry_after", &self.retry_after)
            .field("last_reply", &self.last_reply)
            .field("source", &self.source)
            .finish_non_exhaustive()
    }
}

impl std::error::Error for PaceError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}

/// What a reply said. Of several quotas, the figures are those of the one with the least left.
/// Delays run from the reply's arrival, and are not capped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplyFacts {
    status: u16,
    limit: Option<u64>,
    pub(super) remaining: Option<u64>,
    pub(super) retry_after: Option<Span>,
    pub(super) reset_after: Option<Span>,
}

impl ReplyFacts {
    pub(super) fn new(reply: &Reply, until: impl Fn(Moment) -> Span) -> Self {
        let tightest = reply.tightest();
        Self {
            status: reply.status,
            limit: tightest.and_then(|reading| reading.limit),
            remaining: tightest.map(|reading| reading.remaining),
            retry_after: reply.retry_after.map(&until),
            reset_after: tightest.and_then(|reading| reading.reset.map(&until).or(reading.window)),
        }
    }

    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// The size of the quota.
    pub fn limit(&self) -> Option<u64> {
        self.limit
    }

    /// What was left of it.
    pub fn remaining(&self) -> Option<u64> {
        self.remaining
    }

    /// The wait that `Retry-After` asked for.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after.map(Duration::from)
    }

    /// The time to the quota's reset or, if the reply names none, the length of its window.
    pub fn reset_after(&self) -> Option<Duration> {
        self.reset_after.map(Duration::from)
    }
}
