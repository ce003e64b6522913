//! A limiter's calls on a remote store. One body serves both threads and tasks.

use tidegate_core::{Answer, Ask, Decision, Job, KeyHash, Link, Manner, Verb, complete};

use super::{Breakdown, Limiter};

impl Limiter {
    /// Whether calls go over the network, so that a binding should let other threads run meanwhile.
    #[doc(hidden)]
    pub fn is_remote(&self) -> bool {
        self.store.link().is_some()
    }

    /// Why the store is not answering, while it is not. Decisions are then
    /// [degraded](Decision::degraded).
    pub fn store_fault(&self) -> Option<String> {
        self.store.link()?.fault()
    }

    /// [`ask`](Self::ask), on this thread.
    #[inline(never)]
    pub(super) fn ask_now(&self, link: &Link, verb: Verb, key: KeyHash, cost: u64) -> Breakdown {
        complete(self.ask(link, verb, key, cost, Manner::Blocking))
    }

    /// Applies `verb` under all of the limits. Only a check or a peek has figures.
    pub(super) async fn ask(
        &self,
        link: &Link,
        verb: Verb,
        key: KeyHash,
        cost: u64,
        manner: Manner,
    ) -> Breakdown {
        self.read(&link.ask(self.job(verb, key, cost), &self.clock, manner).await)
    }

    /// Checks each request, all in one exchange.
    pub(super) async fn ask_batch(
        &self,
        link: &Link,
        requests: &[(KeyHash, u64)],
        manner: Manner,
    ) -> Vec<Decision> {
        let jobs: Vec<_> =
            requests.iter().map(|&(key, cost)| self.job(Verb::Check, key, cost)).collect();
        let answers = link.ask_all(&jobs, &self.clock, manner).await;
        answers.iter().map(|answer| self.counted(self.read(answer).decision())).collect()
    }

    pub(super) fn job(&self, verb: Verb, key: KeyHash, cost: u64) -> Job {
        let asks = self
            .plan
            .with(|plan| plan.meters().map(|it| Ask { meter: it.clone(), key, cost }).collect());
        Job::Meter { verb, asks, unless_banned: Vec::new() }
    }

    pub(super) fn read(&self, answer: &Answer) -> Breakdown {
        if answer.degraded {
            self.degraded.add(true, 1);
        }
        Breakdown::collect(|each| {
            let decisions = answer.reply.readings.iter().map(|reading| reading.decision);
            decisions.inspect(|&it| each(it)).reduce(Decision::and).unwrap_or(Decision::NEVER)
        })
    }
}
