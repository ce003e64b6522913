//! The answer to one request.

use std::cmp::Reverse;
use std::fmt;
use std::time::Duration;

use crate::time::Span;

/// A bit that no limit's count reaches.
const DEGRADED: u64 = 1 << 63;

/// Whether a request may pass, and the figures to tell its sender.
///
/// Under several limits, the figures are those of the limit that binds: the one with the longest
/// wait or, when the request passes, the one with the least left.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use = "a denial has no effect unless the caller acts on it"]
pub struct Decision {
    /// With [`DEGRADED`] on top, since a fifth word would slow every check.
    pub(crate) limit: u64,
    pub(crate) remaining: u64,
    /// Zero exactly when the request passes.
    pub(crate) retry_after: Span,
    pub(crate) reset_after: Span,
}

impl Decision {
    /// The answer of no limit at all, which any limit's own [outweighs](DecisionParts::and).
    pub(crate) const UNBOUND: Self =
        Self { limit: 0, remaining: u64::MAX, retry_after: Span::ZERO, reset_after: Span::ZERO };

    /// Whether the request may pass.
    #[inline]
    pub fn allowed(&self) -> bool {
        self.retry_after == Span::ZERO
    }

    /// The units that a fully recovered key has: the limit's count, or its burst if it has one.
    #[inline]
    pub fn limit(&self) -> u64 {
        self.limit & !DEGRADED
    }

    /// The units left after this call. Under several limits, the least of them.
    #[inline]
    pub fn remaining(&self) -> u64 {
        self.remaining
    }

    /// The shortest wait after which the same request passes: zero if it is allowed, and `None`
    /// if its cost can never fit.
    #[inline]
    pub fn retry_after(&self) -> Option<Duration> {
        (self.retry_after != Span::NEVER).then(|| self.retry_after.into())
    }

    /// The time to full recovery (`gcra`, `sliding-log`, `rolling-window`), or else to the window's end.
    #[inline]
    pub fn reset_after(&self) -> Duration {
        self.reset_after.into()
    }

    /// Whether the store was out, so that its `outage` setting gave this answer. Only a Redis store
    /// can be.
    #[inline]
    pub fn degraded(&self) -> bool {
        self.limit & DEGRADED != 0
    }

    /// [`and`](DecisionParts::and), for two decisions that both allow the request.
    #[inline(always)]
    pub(crate) fn and_passing(self, other: Self) -> Self {
        // With no waits, this is the order of `Tightness`, in one comparison.
        let tightness = |it: &Self| u128::from(!it.remaining) << 64 | u128::from(it.reset_after.0);
        if tightness(&other) > tightness(&self) { other } else { self }
    }

    pub(crate) fn into_degraded(self) -> Self {
        Self { limit: self.limit | DEGRADED, ..self }
    }

    #[inline]
    fn tightness(&self) -> Tightness {
        Tightness::new(self.retry_after, self.remaining, self.reset_after)
    }
}

/// How the workspace's crates make and take apart a [`Decision`]. Users do not see this trait.
pub trait DecisionParts: Sized {
    /// The answer of a limit that admits nothing.
    const NEVER: Self;

    /// A decision that was made elsewhere. It allows the request if `retry_after` is zero.
    fn new(limit: u64, remaining: u64, retry_after: Span, reset_after: Span) -> Self;

    /// `retry_after` and `reset_after`, as the engine keeps them.
    fn spans(&self) -> (Span, Span);

    /// The decision under the limits of both `self` and `other`.
    fn and(self, other: Self) -> Self;

    /// The same figures, denied for at least `wait`.
    fn delayed(self, wait: Span) -> Self;

    /// A copy, for a decision that a call has returned to a path that is compiled into its caller. Otherwise
    /// the compiler has that whole path write its decision to memory too, and read it back.
    fn in_registers(self) -> Self;
}

#[doc(hidden)]
impl DecisionParts for Decision {
    const NEVER: Self =
        Self { limit: 0, remaining: 0, retry_after: Span::NEVER, reset_after: Span::ZERO };

    fn new(limit: u64, remaining: u64, retry_after: Span, reset_after: Span) -> Self {
        Self { limit, remaining, retry_after, reset_after }
    }

    #[inline(always)]
    fn in_registers(self) -> Self {
        let Self { limit, remaining, retry_after, reset_after } = self;
        Self {
            limit,
            remaining,
            retry_after: Span(retry_after.0),
            reset_after: Span(reset_after.0),
        }
    }

    #[inline]
    fn spans(&self) -> (Span, Span) {
        (self.retry_after, self.reset_after)
    }

    #[inline]
    fn and(self, other: Self) -> Self {
        let binding = binding([self, other], Self::tightness).unwrap_or(self);
        Self { remaining: self.remaining.min(other.remaining), ..binding }
    }

    fn delayed(self, wait: Span) -> Self {
        Self { retry_after: self.retry_after.max(wait).max(Span(1)), ..self }
    }
}

/// Of some limits, the one that binds: that with the longest wait, or else with the least left, or else with
/// the latest reset. Of equals, the first.
#[inline]
pub fn binding<T>(
    limits: impl IntoIterator<Item = T>,
    tightness: impl Fn(&T) -> Tightness,
) -> Option<T> {
    limits
        .into_iter()
        .reduce(|first, next| if tightness(&next) > tightness(&first) { next } else { first })
}

/// Orders limits so that the one which [binds](binding) is the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tightness(Span, Reverse<u64>, Span);

impl Tightness {
    /// That of a limit with these figures.
    #[inline]
    pub fn new(retry_after: Span, remaining: u64, reset_after: Span) -> Self {
        Self(retry_after, Reverse(remaining), reset_after)
    }
}

impl fmt::Debug for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decision")
            .field("allowed", &self.allowed())
            .field("limit", &self.limit())
            .field("remaining", &self.remaining)
            .field("retry_after", &self.retry_after())
            .field("reset_after", &self.reset_after())
            .field("degraded", &self.degraded())
            .finish()
    }
}

/// What a key has spent under one period, whatever its limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spending {
    /// The units in this window, or in a log's view.
    pub current: u64,
    /// Under `sliding-window`, all of those in the window before.
    pub previous: u64,
    /// The time until the window ends, or until a log's oldest hit leaves the view.
    pub next_change: Span,
}
