//! The verbs for async callers, which must not block on a remote store.

use tidegate_core::{Decision, Key, KeyHash, Manner, Verb};

use super::batch::REMOTE_CHUNK;
use super::{Breakdown, Limiter};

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
        match self.store.link() {
            Some(_) => self.check_each_async(key, cost).await.decision(),
            None => self.check_n(key, cost),
        }
    }

    /// [`check_each`](Self::check_each) for a task.
    pub async fn check_each_async(&self, key: impl Key, cost: u64) -> Breakdown {
        let Some(link) = self.store.link() else { return self.check_each(key, cost) };
        let key = self.store.hash(&key);
        let breakdown = self.ask(link, Verb::Check, key, cost, Manner::Async).await;
        self.count(breakdown.decision().allowed());
        breakdown
    }

    /// [`check_batch_n`](Self::check_batch_n) for a task.
    pub async fn check_batch_async<K: Key>(
        &self,
        requests: impl IntoIterator<Item = (K, u64)>,
        decisions: &mut impl Extend<Decision>,
    ) {
        let Some(link) = self.store.link() else { return self.check_batch_n(requests, decisions) };
        for chunk in self.hash_all(requests).chunks(REMOTE_CHUNK) {
            decisions.extend(self.ask_batch(link, chunk, Manner::Async).await);
        }
    }

    /// [`peek_n`](Self::peek_n) for a task.
    pub async fn peek_async(&self, key: impl Key, cost: u64) -> Decision {
        let Some(link) = self.store.link() else { return self.peek_n(key, cost) };
        let key = self.store.hash(&key);
        self.ask(link, Verb::Peek, key, cost, Manner::Async).await.decision()
    }

    /// [`charge`](Self::charge) for a task.
    pub async fn charge_async(&self, key: impl Key, cost: u64) {
        let key = self.store.hash(&key);
        self.settle_async(Verb::Charge, key, cost).await;
    }

    /// [`refund`](Self::refund) for a task.
    pub async fn refund_async(&self, key: impl Key, cost: u64) {
        let key = self.store.hash(&key);
        self.settle_async(Verb::Refund, key, cost).await;
    }

    /// [`reset`](Self::reset) for a task.
    pub async fn reset_async(&self, key: impl Key) {
        let key = self.store.hash(&key);
        self.settle_async(Verb::Reset, key, 0).await;
    }

    async fn settle_async(&self, verb: Verb, key: KeyHash, cost: u64) {
        let Some(link) = self.store.link() else { return self.settle(verb, key, cost) };
        _ = self.ask(link, verb, key, cost, Manner::Async).await;
        self.wake_after(verb, key);
    }
}
