use tidegate_core::{
    Algorithm, Item, Job, KeyHash, KeyspaceId, Remote, Reply, Timestamp, Verb, parse_limits,
};

use super::{SECOND, START};

/// The store as the engine sees it, for jobs that only a gate makes.
pub(crate) struct Jobs {
    pub(crate) remote: Box<dyn Remote>,
}

/// So many seconds from the start.
pub(crate) fn at(seconds: u64) -> Option<Timestamp> {
    Some(Timestamp(START + seconds * SECOND))
}

impl Jobs {
    pub(crate) fn on(url: &str) -> Self {
        Self { remote: tidegate_redis::connect(url).unwrap() }
    }

    pub(crate) fn key(&self, name: &str) -> KeyHash {
        self.remote.digest(name.as_bytes())
    }

    pub(crate) fn ask(&self, key: &str, limit: &str, algorithm: Algorithm, cost: u64) -> Item {
        let limits = parse_limits(limit).unwrap();
        let keyspace = KeyspaceId::of_each(&limits, algorithm).next().unwrap();
        Item { limit: limits[0], keyspace, key: self.key(key), cost }
    }

    pub(crate) fn job(&self, verb: Verb, asks: &[&Item], suspects: &[&str]) -> Job {
        let unless_banned = suspects.iter().map(|name| self.key(name)).collect();
        Job::Apply { verb, items: asks.iter().map(|&&item| item).collect(), unless_banned }
    }

    #[track_caller]
    pub(crate) fn run(&self, job: Job, at: Option<Timestamp>) -> Reply {
        let reply = self.remote.run(&[job], at).remove(0);
        reply.unwrap_or_else(|| panic!("no reply: {:?}", self.remote.fault()))
    }

    #[track_caller]
    pub(crate) fn left(&self, ask: &Item, at: Option<Timestamp>) -> u64 {
        self.run(self.job(Verb::Peek, &[ask], &[]), at).readings[0].decision.remaining()
    }
}
