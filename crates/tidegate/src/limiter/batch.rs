//! Many checks in one call, with their cache misses overlapped.

use arrayvec::ArrayVec;
use tidegate_core::{Decision, Key, KeyHash, Manner, complete};

use super::Limiter;

/// The requests that are fetched together, and that share one reading of the clock.
const CHUNK: usize = 64;
/// The requests in one exchange with a remote store, which has one timeout for all of them.
pub(super) const REMOTE_CHUNK: usize = 512;

impl Limiter {
    /// Checks one unit for each key, in order, and appends the decisions to `decisions`.
    ///
    /// Each is decided on its own, as by [`check`](Self::check). On a large table it is several
    /// times faster, since the keys' states are fetched from memory together. On Redis,
    /// hundreds of them share a round trip.
    ///
    /// ```
    /// let limiter = tidegate::Limiter::new("1/hour")?;
    /// let mut decisions = Vec::new();
    /// limiter.check_batch(["ada", "bob", "ada"], &mut decisions);
    /// assert!(decisions.iter().map(|decision| decision.allowed()).eq([true, true, false]));
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    pub fn check_batch(
        &self,
        keys: impl IntoIterator<Item: Key>,
        decisions: &mut impl Extend<Decision>,
    ) {
        self.check_batch_n(keys.into_iter().map(|key| (key, 1)), decisions);
    }

    /// [`check_batch`](Self::check_batch), with a cost beside each key.
    pub fn check_batch_n<K: Key>(
        &self,
        requests: impl IntoIterator<Item = (K, u64)>,
        decisions: &mut impl Extend<Decision>,
    ) {
        if let Some(link) = self.store.link() {
            for chunk in self.hash_all(requests).chunks(REMOTE_CHUNK) {
                decisions.extend(complete(self.ask_batch(link, chunk, Manner::Blocking)));
            }
            return;
        }
        let mut requests = requests.into_iter();
        let mut answers = [Decision::NEVER; CHUNK];
        loop {
            let answers = self.check_chunk(&mut requests, &mut answers);
            decisions.extend(answers.iter().copied());
            if answers.len() < CHUNK {
                return;
            }
        }
    }

    pub(super) fn hash_all<K: Key>(
        &self,
        requests: impl IntoIterator<Item = (K, u64)>,
    ) -> Vec<(KeyHash, u64)> {
        requests.into_iter().map(|(key, cost)| (self.store.hash(&key), cost)).collect()
    }

    /// Decides on the next requests, as many as there are up to a chunk.
    fn check_chunk<'a, K: Key>(
        &self,
        requests: &mut impl Iterator<Item = (K, u64)>,
        answers: &'a mut [Decision; CHUNK],
    ) -> &'a [Decision] {
        let mut chunk = ArrayVec::<_, CHUNK>::new();
        self.plan.with(|plan| {
            for (key, cost) in requests.take(CHUNK) {
                let key = self.store.hash(&key);
                plan.prefetch(key);
                chunk.push((key, cost));
            }
        });
        let answers = &mut answers[..chunk.len()];
        if !chunk.is_empty() {
            // The limits are read again, since the caller's iterator may have been slow.
            self.plan.with(|plan| plan.check_batch(&chunk, &mut self.clock.now(), answers));
            let allowed = answers.iter().filter(|answer| answer.allowed()).count();
            self.verdicts.add(true, allowed as u64);
            self.verdicts.add(false, (answers.len() - allowed) as u64);
        }
        answers
    }
}
