use tidegate_core::{
    Algorithm, Ask, Job, KeyHash, Limit, Remote, Reply, Store, StoreOptions, Timestamp, Verb,
};

use super::{SECOND, START};

/// The store as the engine sees it, for jobs that only a gate makes.
pub(crate) struct Jobs {
    pub(crate) remote: Box<dyn Remote>,
    meters: Store,
}

/// So many seconds from the start.
pub(crate) fn at(seconds: u64) -> Option<Timestamp> {
    Some(Timestamp(START + seconds * SECOND))
}

impl Jobs {
    pub(crate) fn on(url: &str) -> Self {
        let options = StoreOptions { max_keys: Some(100), ..StoreOptions::default() };
        Self { remote: tidegate_redis::connect(url).unwrap(), meters: Store::new(options).unwrap() }
    }

    pub(crate) fn key(&self, name: &str) -> KeyHash {
        self.remote.digest(name.as_bytes())
    }

    pub(crate) fn ask(&self, key: &str, limit: &str, algorithm: Algorithm, cost: u64) -> Ask {
        let meters = self.meters.meters(&Limit::parse_all(limit).unwrap(), algorithm);
        Ask { meter: meters.unwrap().remove(0), key: self.key(key), cost }
    }

    pub(crate) fn job(&self, verb: Verb, asks: &[&Ask], suspects: &[&str]) -> Job {
        let unless_banned = suspects.iter().map(|name| self.key(name)).collect();
        Job::Meter { verb, asks: asks.iter().copied().cloned().collect(), unless_banned }
    }

    #[track_caller]
    pub(crate) fn run(&self, job: Job, at: Option<Timestamp>) -> Reply {
        let reply = self.remote.run(&[job], at).remove(0);
        reply.unwrap_or_else(|| panic!("no reply: {:?}", self.remote.fault()))
    }

    #[track_caller]
    pub(crate) fn left(&self, ask: &Ask, at: Option<Timestamp>) -> u64 {
        self.run(self.job(Verb::Peek, &[ask], &[]), at).readings[0].decision.remaining()
    }
}
