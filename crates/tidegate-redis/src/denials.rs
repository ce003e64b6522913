//! Answers checks that are known to be denied, so that a flood does not become load on the server.
//!
//! It keeps what the server last said of each record in a denial, and works out the figures from that
//! as time passes. It never allows anything.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tidegate_core::{
    BanStatus, Item, KeyHash, KeyspaceId, Limit, Owned, PerProcess, Span, Verb, lock,
};

use crate::standing::{Detail, Standing, span};
use crate::step::{Action, Step, StepResult};

/// The most records. When there are more, all are forgotten.
const MAX_RECORDS: usize = 8192;

/// Counts the changes that every store in this process has made. What was asked before one ended is not
/// believed after it.
static EDITS: PerProcess<Edits> = PerProcess::new();

const STRIPES: usize = 1024;

struct Edits {
    /// Refunds, resets and the like, by stripe of keys.
    of_keys: [Mutex<u64>; STRIPES],
    /// Allowed checks, by stripe of records. One under a higher count changes a lower count's figures.
    of_records: [Mutex<u64>; STRIPES],
}

impl Edits {
    fn new() -> Self {
        let zeros = || [const { Mutex::new(0) }; STRIPES];
        Self { of_keys: zeros(), of_records: zeros() }
    }

    fn of_key(&self, key: KeyHash) -> &Mutex<u64> {
        &self.of_keys[key.to_bits() as usize % STRIPES]
    }

    fn of_record(&self, item: &Item) -> &Mutex<u64> {
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        &self.of_records[hasher.hash_one((item.key, item.keyspace)) as usize % STRIPES]
    }

    /// A count for each of the step's items, and then for each of its suspects.
    fn counts<'a>(&'a self, step: &'a Step<'_>) -> impl Iterator<Item = u64> {
        let of_key = |key| *lock(self.of_key(key));
        let items = step.items.iter().map(move |it| of_key(it.key) + *lock(self.of_record(it)));
        items.chain(step.suspects.iter().copied().map(of_key))
    }
}

pub(crate) struct Denials {
    /// For how long the server's word is believed.
    lifetime: Duration,
    known: Mutex<Known>,
    edits: Arc<Owned<Edits>>,
}

#[derive(Default)]
struct Known {
    standings: HashMap<(KeyHash, KeyspaceId), Heard<Asked>>,
    bans: HashMap<KeyHash, Heard<Option<Span>>>,
    last_denial: Option<Instant>,
}

/// A limit and a cost, and the standing that the server gave for them.
type Asked = (Limit, u64, Standing);

/// Something that the server said, and when.
struct Heard<T> {
    what: T,
    when: Instant,
    /// The step's time, and whether that came from a manual clock.
    at: (u64, bool),
    edits: u64,
}

impl Denials {
    pub(crate) fn new(lifetime: Duration) -> Self {
        let edits = EDITS.get(Edits::new);
        Self { lifetime, known: Mutex::default(), edits }
    }

    /// The edits so far to any of a step's keys. Take it before the step is sent.
    pub(crate) fn edition(&self, step: &Step<'_>) -> u64 {
        self.edits.value.counts(step).sum()
    }

    /// Has all that is known of the step's keys disbelieved. Call it once the step has ended.
    pub(crate) fn count_edit(&self, step: &Step<'_>) {
        step.keys().for_each(|key| *lock(self.edits.value.of_key(key)) += 1);
    }

    /// Has all that this process knows disbelieved.
    pub(crate) fn count_edit_of_all(&self) {
        self.edits.value.of_keys.iter().for_each(|stripe| *lock(stripe) += 1);
    }

    /// The result of each step that need not be sent.
    pub(crate) fn recall(&self, steps: &[Step<'_>]) -> Vec<Option<StepResult>> {
        let (mut known, now) = (lock(&self.known), Instant::now());
        if known.last_denial.is_some_and(|when| now - when >= self.lifetime) {
            *known = Known::default();
        }
        // Keys that an earlier step is about to change.
        let mut sent = HashSet::new();
        let recall = |step: &Step<'_>| {
            if known.is_empty() {
                return None;
            }
            let is_open = step.is_check() && !step.keys().any(|key| sent.contains(&key));
            let result = is_open.then(|| self.recall_one(&known, step, now)).flatten();
            if result.is_none() && steps.len() > 1 {
                sent.extend(step.keys());
            }
            result
        };
        steps.iter().map(recall).collect()
    }

    fn recall_one(&self, known: &Known, step: &Step<'_>, now: Instant) -> Option<StepResult> {
        let (mut result, mut counts) = (StepResult::default(), self.edits.value.counts(step));
        for item in step.items.iter() {
            let heard = known.standings.get(&(item.key, item.keyspace))?;
            let (age, (limit, cost, standing)) =
                (self.age(heard, counts.next()?, step, now)?, heard.what);
            // A log's wait is for one cost.
            let is_log = matches!(standing.detail, Detail::Log { .. });
            if limit != item.limit || (is_log && cost != item.cost) {
                return None;
            }
            result.standings.push(standing.after(age)?);
            result.at = result.at.max(heard.at.0 + age);
        }
        for &key in step.suspects {
            let heard = known.bans.get(&key)?;
            let age = self.age(heard, counts.next()?, step, now)?;
            result.bans.push(match heard.what {
                None => None,
                Some(Span::NEVER) => Some(BanStatus::Running(Span::NEVER)),
                Some(left) => {
                    let left = left.0.checked_sub(span(age.into()).0).filter(|&left| left > 0)?;
                    Some(BanStatus::Running(Span(left)))
                }
            });
            result.at = result.at.max(heard.at.0 + age);
        }
        result.denies(step).then_some(result)
    }

    /// The microseconds since it was heard, if it is still believed.
    fn age<T>(&self, heard: &Heard<T>, edits: u64, step: &Step<'_>, now: Instant) -> Option<u64> {
        let real = now.saturating_duration_since(heard.when);
        let age = match (step.at, heard.at) {
            (None, (_, false)) => real,
            (Some(at), (then, true)) => Duration::from_micros(at.checked_sub(then)?),
            _ => return None,
        };
        let holds = real.max(age) < self.lifetime && heard.edits == edits;
        holds.then_some(age.as_micros() as u64)
    }

    /// Takes note of steps that were sent, each with its [`edition`](Self::edition) and what came of it.
    pub(crate) fn learn<'a>(
        &self,
        steps: impl Iterator<Item = (&'a Step<'a>, u64, Option<&'a StepResult>)>,
    ) {
        let (mut known, now) = (lock(&self.known), Instant::now());
        for (step, edition, result) in steps {
            match (step.action, result) {
                (Action::Apply(Verb::Check | Verb::Peek), Some(result)) => {
                    let denied = step.is_check() && !result.spent && !self.lifetime.is_zero();
                    if result.spent {
                        // Another limiter may remember these records as they were.
                        step.items.iter().for_each(|it| *lock(self.edits.value.of_record(it)) += 1);
                    } else if denied || !known.is_empty() {
                        let edits: Vec<_> = self.edits.value.counts(step).collect();
                        if edits.iter().sum::<u64>() == edition {
                            known.note(step, edits, result, denied, now);
                        }
                    }
                }
                (Action::Apply(Verb::Check | Verb::Peek), None) | (Action::ReadOverrides(_), _) => {
                }
                // Only a ban makes a difference to a check.
                (Action::Strike(_), Some(result)) if result.bans == [None] => {}
                _ => self.count_edit(step),
            }
        }
    }
}

impl Known {
    /// Renews what is known of the step's records. After a denial, it also adds those that are not.
    fn note(
        &mut self,
        step: &Step<'_>,
        counts: Vec<u64>,
        result: &StepResult,
        denied: bool,
        when: Instant,
    ) {
        if self.standings.len() + self.bans.len() + counts.len() > MAX_RECORDS {
            *self = Self::default();
        }
        let (at, mut counts) = ((result.at, step.at.is_some()), counts.into_iter());
        for ((item, &standing), edits) in step.items.iter().zip(&result.standings).zip(&mut counts)
        {
            let Item { limit, keyspace, key, cost } = *item;
            if denied || self.standings.contains_key(&(key, keyspace)) {
                let what = (limit, cost, standing);
                self.standings.insert((key, keyspace), Heard { what, when, at, edits });
            }
        }
        for ((key, ban), edits) in step.suspects.iter().zip(&result.bans).zip(counts) {
            if denied || self.bans.contains_key(key) {
                let what = ban.and_then(BanStatus::left);
                self.bans.insert(*key, Heard { what, when, at, edits });
            }
        }
        if denied {
            self.last_denial = Some(when);
        }
    }

    fn is_empty(&self) -> bool {
        self.last_denial.is_none()
    }
}
