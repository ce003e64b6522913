//! Many checks in one call, with their cache misses overlapped.

use tidegate_core::{Decision, DecisionParts, Key, KeyHash, Manner, complete};

use super::{Event, Limiter, UnderLimits};

/// The requests that are fetched together, and that share one reading of the clock.
const CHUNK: usize = 64;
/// The requests in one exchange with a remote store, which has one timeout for all of them.
const REMOTE_CHUNK: usize = 512;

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
        self.own().check_batch(keys, decisions);
    }

    /// [`check_batch`](Self::check_batch), with a cost beside each key.
    pub fn check_batch_n<K: Key>(
        &self,
        requests: impl IntoIterator<Item = (K, u64)>,
        decisions: &mut impl Extend<Decision>,
    ) {
        self.own().check_batch_n(requests, decisions);
    }
}

impl UnderLimits<'_> {
    /// See [`Limiter::check_batch`].
    pub fn check_batch(
        self,
        keys: impl IntoIterator<Item: Key>,
        decisions: &mut impl Extend<Decision>,
    ) {
        self.check_batch_n(keys.into_iter().map(|key| (key, 1)), decisions);
    }

    /// See [`Limiter::check_batch_n`].
    pub fn check_batch_n<K: Key>(
        self,
        requests: impl IntoIterator<Item = (K, u64)>,
        decisions: &mut impl Extend<Decision>,
    ) {
        match self.limiter.store.is_remote() {
            false => self.check_in_chunks::<CHUNK, K>(requests.into_iter(), decisions),
            true => self.check_in_chunks::<REMOTE_CHUNK, K>(requests.into_iter(), decisions),
        }
    }

    /// See [`Limiter::check_batch_async`].
    pub async fn check_batch_async<K: Key>(
        self,
        requests: impl IntoIterator<Item = (K, u64)>,
        decisions: &mut impl Extend<Decision>,
    ) {
        let requests: Vec<_> =
            requests.into_iter().map(|(key, cost)| (self.hash(key), cost)).collect();
        for chunk in requests.chunks(REMOTE_CHUNK) {
            let mut answers = vec![Decision::NEVER; chunk.len()];
            self.check_chunk(chunk, &mut answers, Manner::Async).await;
            decisions.extend(answers);
        }
    }

    #[inline(never)]
    fn check_in_chunks<const SIZE: usize, K: Key>(
        self,
        mut requests: impl Iterator<Item = (K, u64)>,
        decisions: &mut impl Extend<Decision>,
    ) {
        let (mut chunk, mut answers) = ([(KeyHash::default(), 0); SIZE], [Decision::NEVER; SIZE]);
        loop {
            let (in_force, mut len) = (self.in_force(), 0);
            let limits = in_force.binding();
            for (request, (key, cost)) in chunk.iter_mut().zip(&mut requests) {
                (*request, len) = ((self.hash(key), cost), len + 1);
                limits.prefetch(request.0);
            }
            if len > 0 {
                complete(self.check_chunk(&chunk[..len], &mut answers[..len], Manner::Blocking));
                decisions.extend(answers[..len].iter().copied());
            }
            if len < SIZE {
                return;
            }
        }
    }

    /// It reads the limits again, since the caller's iterator may have been slow.
    async fn check_chunk(self, chunk: &[(KeyHash, u64)], answers: &mut [Decision], manner: Manner) {
        let (limiter, in_force) = (self.limiter, self.in_force());
        let mut session = limiter.store.session(manner);
        session.check_batch(in_force.binding(), chunk, answers).await;
        let allowed = answers.iter().filter(|answer| answer.allowed()).count();
        limiter.counters.add(Event::verdict(true), allowed as u64);
        limiter.counters.add(Event::verdict(false), (answers.len() - allowed) as u64);
        limiter.count_unanswered(&session);
    }
}
