//! The keyless limiter.

use std::time::Duration;

use tidegate_core::{Decision, Error, Limit};

use super::{Breakdown, Limiter, Stats};

const KEY: &str = "";

/// Limits all calls together: a [`Limiter`] without keys.
///
/// For options, end a [`Limiter::builder`] with
/// [`build_global`](crate::LimiterBuilder::build_global).
///
/// ```
/// let outbound = tidegate::GlobalLimiter::new("2/hour")?;
/// assert!(outbound.allow() && outbound.allow());
/// assert!(!outbound.allow());
/// # Ok::<(), tidegate::Error>(())
/// ```
#[derive(Debug)]
pub struct GlobalLimiter(Limiter);

impl GlobalLimiter {
    /// A limiter under GCRA.
    ///
    /// # Errors
    ///
    /// As for [`LimiterBuilder::build`](crate::LimiterBuilder::build).
    pub fn new(limits: &str) -> Result<Self, Error> {
        Limiter::builder(limits).build_global()
    }

    pub(super) fn around(limiter: Limiter) -> Self {
        Self(limiter)
    }

    /// See [`Limiter::check`].
    #[inline]
    pub fn check(&self) -> Decision {
        self.0.check(KEY)
    }

    /// See [`Limiter::check_n`].
    #[inline]
    pub fn check_n(&self, cost: u64) -> Decision {
        self.0.check_n(KEY, cost)
    }

    /// See [`Limiter::allow`].
    #[inline]
    #[must_use = "a denial has no effect unless the caller acts on it"]
    pub fn allow(&self) -> bool {
        self.0.allow(KEY)
    }

    /// See [`Limiter::allow_n`].
    #[inline]
    #[must_use = "a denial has no effect unless the caller acts on it"]
    pub fn allow_n(&self, cost: u64) -> bool {
        self.0.allow_n(KEY, cost)
    }

    /// See [`Limiter::check_each`].
    pub fn check_each(&self, cost: u64) -> Breakdown {
        self.0.check_each(KEY, cost)
    }

    /// See [`Limiter::peek`].
    pub fn peek(&self) -> Decision {
        self.0.peek(KEY)
    }

    /// See [`Limiter::peek_n`].
    pub fn peek_n(&self, cost: u64) -> Decision {
        self.0.peek_n(KEY, cost)
    }

    /// See [`Limiter::peek_each`].
    pub fn peek_each(&self, cost: u64) -> Breakdown {
        self.0.peek_each(KEY, cost)
    }

    /// See [`Limiter::charge`].
    pub fn charge(&self, cost: u64) {
        self.0.charge(KEY, cost);
    }

    /// See [`Limiter::refund`].
    pub fn refund(&self, cost: u64) {
        self.0.refund(KEY, cost);
    }

    /// See [`Limiter::reset`].
    pub fn reset(&self) {
        self.0.reset(KEY);
    }

    /// See [`Limiter::check_async`].
    pub async fn check_async(&self, cost: u64) -> Decision {
        self.0.check_async(KEY, cost).await
    }

    /// See [`Limiter::check_each_async`].
    pub async fn check_each_async(&self, cost: u64) -> Breakdown {
        self.0.check_each_async(KEY, cost).await
    }

    /// See [`Limiter::peek_async`].
    pub async fn peek_async(&self, cost: u64) -> Decision {
        self.0.peek_async(KEY, cost).await
    }

    /// See [`Limiter::charge_async`].
    pub async fn charge_async(&self, cost: u64) {
        self.0.charge_async(KEY, cost).await;
    }

    /// See [`Limiter::refund_async`].
    pub async fn refund_async(&self, cost: u64) {
        self.0.refund_async(KEY, cost).await;
    }

    /// See [`Limiter::reset_async`].
    pub async fn reset_async(&self) {
        self.0.reset_async(KEY).await;
    }

    /// See [`Limiter::wait`].
    pub fn wait(&self, cost: u64, timeout: Duration) -> Decision {
        self.0.wait(KEY, cost, timeout)
    }

    /// See [`Limiter::wait_async`].
    #[cfg(feature = "tokio")]
    pub async fn wait_async(&self, cost: u64, timeout: Duration) -> Decision {
        self.0.wait_async(KEY, cost, timeout).await
    }

    /// See [`Limiter::limits`].
    pub fn limits(&self) -> Vec<Limit> {
        self.0.limits()
    }

    /// See [`Limiter::set_limits`].
    ///
    /// # Errors
    ///
    /// As for [`Limiter::set_limits`].
    pub fn set_limits(&self, limits: &str) -> Result<(), Error> {
        self.0.set_limits(limits)
    }

    /// See [`Limiter::store_fault`].
    pub fn store_fault(&self) -> Option<String> {
        self.0.store_fault()
    }

    /// See [`Limiter::stats`].
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }
}
