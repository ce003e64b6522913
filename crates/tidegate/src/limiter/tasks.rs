//! The verbs for async callers, which must not block on a remote store.

use tidegate_core::{Decision, Key, Manner, Verb};

use super::{Breakdown, Limiter, UnderLimits};

/// # In async code
///
/// On a Redis store the plain calls block their thread, and these do not. On the other stores they are
/// ready when first polled. They work under any executor.
///
/// A future that is dropped after its first poll may still take effect.
impl Limiter {
    /// [`check_n`](Self::check_n) for a task.
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let limiter = tidegate::Limiter::new("60/minute")?;
    /// assert_eq!(limiter.check_async("ada", 1).await.remaining(), 59);
    /// # Ok::<(), tidegate::Error>(())
    /// # }).unwrap();
    /// ```
    pub async fn check_async(&self, key: impl Key, cost: u64) -> Decision {
        match self.store.is_remote() {
            true => match self.check_leased(&key, cost) {
                Some(decision) => decision,
                None => self.own().check_async(key, cost).await,
            },
            false => self.check_n(key, cost),
        }
    }

    /// [`check_each`](Self::check_each) for a task.
    pub async fn check_each_async(&self, key: impl Key, cost: u64) -> Breakdown {
        self.own().check_each_async(key, cost).await
    }

    /// [`check_batch_n`](Self::check_batch_n) for a task.
    pub async fn check_batch_async<K: Key>(
        &self,
        requests: impl IntoIterator<Item = (K, u64)>,
        decisions: &mut impl Extend<Decision>,
    ) {
        self.own().check_batch_async(requests, decisions).await;
    }

    /// [`peek_n`](Self::peek_n) for a task.
    pub async fn peek_async(&self, key: impl Key, cost: u64) -> Decision {
        self.own().peek_async(key, cost).await
    }

    /// [`charge`](Self::charge) for a task.
    pub async fn charge_async(&self, key: impl Key, cost: u64) {
        self.own().charge_async(key, cost).await;
    }

    /// [`refund`](Self::refund) for a task.
    pub async fn refund_async(&self, key: impl Key, cost: u64) {
        self.own().refund_async(key, cost).await;
    }

    /// [`reset`](Self::reset) for a task.
    pub async fn reset_async(&self, key: impl Key) {
        self.own().reset_async(key).await;
    }
}

impl UnderLimits<'_> {
    /// See [`Limiter::check_async`].
    pub async fn check_async(self, key: impl Key, cost: u64) -> Decision {
        self.check_each_async(key, cost).await.decision()
    }

    /// See [`Limiter::check_each_async`].
    pub async fn check_each_async(self, key: impl Key, cost: u64) -> Breakdown {
        self.check_in_manner(self.hash(key), cost, Manner::Async).await
    }

    /// See [`Limiter::peek_async`].
    pub async fn peek_async(self, key: impl Key, cost: u64) -> Decision {
        self.peek_each_async(key, cost).await.decision()
    }

    pub(crate) async fn peek_each_async(self, key: impl Key, cost: u64) -> Breakdown {
        self.ask(Verb::Peek, self.hash(key), cost, Manner::Async).await.0
    }

    /// See [`Limiter::charge_async`].
    pub async fn charge_async(self, key: impl Key, cost: u64) {
        self.settle(Verb::Charge, self.hash(key), cost, Manner::Async).await;
    }

    /// See [`Limiter::refund_async`].
    pub async fn refund_async(self, key: impl Key, cost: u64) {
        self.settle(Verb::Refund, self.hash(key), cost, Manner::Async).await;
    }

    /// [`reset`](Self::reset) for a task.
    pub async fn reset_async(self, key: impl Key) {
        self.forget(self.hash(key), Manner::Async).await;
    }
}
