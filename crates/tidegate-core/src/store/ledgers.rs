//! Counts for a caller who keeps its own limits, and states one with each call. Python's `limits` does.
//!
//! A *ledger* is the keyspace of one algorithm and period at [`LEDGER_RANK`], which no limiter or gate reaches. It is
//! made on first use.

use std::slice;
use std::sync::{Arc, Mutex};

use super::Store;
use crate::algorithm::{Algorithm, KeyspaceId, LEDGER_RANK, Length, PooledLog, Quota};
use crate::decision::{Decision, Spending};
use crate::error::{Error, ErrorKind, error};
use crate::key::KeyHash;
use crate::keyspace::Keyspace;
use crate::limit::Limit;
use crate::operation::{Answer, Ask, Binding, Operation, Verb};
use crate::remote::{Manner, Sweep};
use crate::sync::{AppendList, lock};
use crate::time::Span;

/// Each is a table for good, so periods that are computed must not fill the store.
const MAX_LEDGERS: usize = 128;

/// All of one store's ledgers.
#[derive(Debug)]
pub struct Ledgers {
    store: Arc<Store>,
    open: AppendList<Arc<Ledger>>,
    /// Holding it is the right to add to the list.
    adding: Mutex<()>,
}

/// Each key's count under one algorithm and one period.
#[derive(Debug)]
pub struct Ledger {
    store: Arc<Store>,
    keyspace: Arc<Keyspace>,
    /// The highest limit that it can count to.
    widest: Quota,
}

impl Ledgers {
    /// It makes no table yet.
    pub fn new(store: Store) -> Self {
        Self { store: Arc::new(store), open: AppendList::default(), adding: Mutex::default() }
    }

    /// Where they are kept.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// The ledger for the nearest period that a limit can have. That is lock-free, unless it is new to this process.
    ///
    /// # Errors
    ///
    /// If there is no room for its keys, or the store has too many ledgers.
    pub fn open(&self, algorithm: Algorithm, period: Span) -> Result<&Arc<Ledger>, Error> {
        let limit = Limit::nearest(PooledLog::MAX_COUNT, period);
        let id = id_of(algorithm, limit);
        let find = || self.open.iter().find(|it| it.keyspace.id == id);
        if let Some(ledger) = find() {
            return Ok(ledger);
        }
        let _adding = lock(&self.adding);
        if let Some(ledger) = find() {
            return Ok(ledger);
        }
        let known = self.store.local.ledgers();
        if known.len() >= MAX_LEDGERS && !known.contains(&id) {
            let message = format!(
                "the store has tables for {MAX_LEDGERS} periods and strategies, which is the most; let limits \
                 differ in their counts instead"
            );
            return Err(error(ErrorKind::InvalidLimit, message));
        }
        let (store, widest) = (Arc::clone(&self.store), Quota::new(limit));
        let keyspace = store.local.open_ledger(id, &widest)?;
        Ok(self.open.push(Arc::new(Ledger { store, keyspace, widest })))
    }

    /// The ledgers of an algorithm that may have keys: that for one period, or else all. It adds nothing to a file.
    /// A remote store cannot list its own, so there all are those that this process has used.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn find(
        &self,
        algorithm: Algorithm,
        period: Option<Span>,
    ) -> Result<Vec<Arc<Ledger>>, Error> {
        let wanted = period.map(|period| id_of(algorithm, Limit::nearest(0, period)));
        let ids = match wanted {
            Some(id)
                if self.store.is_remote() || self.open.iter().any(|it| it.keyspace.id == id) =>
            {
                vec![id]
            }
            _ => self.store.local.ledgers(),
        };
        (ids.into_iter()
            .filter(|&id| id.algorithm == algorithm && wanted.is_none_or(|it| it == id)))
        .map(|id| self.open(algorithm, id.period.nominal()).cloned())
        .collect()
    }

    /// Forgets every key of every ledger, whichever process made it, and says how many there were.
    ///
    /// # Errors
    ///
    /// If a remote store does not answer. Some keys may then be gone.
    pub fn clear(&self) -> Result<u64, Error> {
        let mut keys = 0;
        for id in self.store.local.ledgers() {
            let keyspace = &self.open(id.algorithm, id.period.nominal())?.keyspace;
            keys += keyspace.live_keys(&self.store.clock.now());
            keyspace.clear();
        }
        self.store.link.as_ref().map_or(Ok(keys), |link| link.remote.clear(Sweep::Ledgers))
    }
}

fn id_of(algorithm: Algorithm, limit: Limit) -> KeyspaceId {
    KeyspaceId { algorithm, period: Length::Even(limit.period.span()), rank: LEDGER_RANK }
}

impl Ledger {
    /// Spends `cost` if it fits a limit of `count`, and says whether it did.
    pub async fn spend(&self, key: KeyHash, count: u64, cost: u64, manner: Manner) -> bool {
        let quota =
            Quota::new(Limit { count: count.min(self.widest.count()), ..self.widest.limit });
        self.apply(Verb::Check, &quota, key, cost, manner).await.allowed()
    }

    /// Spends `cost` under no limit, and gives the key's new count: `u64::MAX` if that is too high to keep.
    pub async fn add(&self, key: KeyHash, cost: u64, manner: Manner) -> u64 {
        match self.apply(Verb::Check, &self.widest, key, cost, manner).await {
            decision if decision.allowed() => decision.limit() - decision.remaining(),
            _ => u64::MAX,
        }
    }

    /// Gives units back.
    pub async fn refund(&self, key: KeyHash, units: u64, manner: Manner) {
        _ = self.apply(Verb::Refund, &self.widest, key, units, manner).await;
    }

    /// Forgets the key.
    pub async fn reset(&self, key: KeyHash, manner: Manner) {
        _ = self.apply(Verb::Reset, &self.widest, key, 0, manner).await;
    }

    /// What the key has spent, and whether the store itself said so.
    pub async fn inspect(&self, key: KeyHash, manner: Manner) -> (Spending, bool) {
        let (mut session, mut spending) = (self.store.session(manner), Spending::default());
        let hear = |answer| {
            if let Answer::Spending(it) = answer {
                spending = it;
            }
        };
        session.run(Operation::Inspect(self.ask(&self.widest, key, 0)), hear).await;
        (spending, session.unanswered() == 0)
    }

    async fn apply(
        &self,
        verb: Verb,
        quota: &Quota,
        key: KeyHash,
        cost: u64,
        manner: Manner,
    ) -> Decision {
        let (asks, mut decision) = ([self.ask(quota, key, cost)], Decision::UNBOUND);
        let hear = |answer| {
            if let Answer::Reading { reading, .. } = answer {
                decision = reading.decision;
            }
        };
        self.store.session(manner).run(Operation::apply(verb, &asks), hear).await;
        decision
    }

    fn ask<'a>(&'a self, quota: &'a Quota, key: KeyHash, cost: u64) -> Ask<'a> {
        let (quotas, keyspaces) = (slice::from_ref(quota), slice::from_ref(&self.keyspace));
        Ask { limits: Binding { quotas, keyspaces }, key, cost }
    }
}
