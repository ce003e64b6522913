//! Quotas that only some routes draw on, and which routes those are.
//!
//! Where replies name a bucket, each bucket has an estimate and a line of its own. A call waits there
//! first, and then in the pacer's main line, so one that is spent holds up nobody else. Until a reply
//! names one, all of this is empty.

use std::collections::BTreeMap;
use std::mem;
use std::task::Waker;

use tidegate_core::Timestamp;

use super::estimate::{Estimate, Ticket, Tuning};
use super::line::Line;
use super::reply::BucketName;
use super::route::{Route, hash};

/// Beyond this many, an eighth of the buckets are forgotten, of those that nobody waits for.
const MAX_BUCKETS: usize = 1024;
/// Beyond this many, the routes are learnt afresh.
const MAX_ROUTES: usize = 4096;

/// An estimate, and the callers who wait on it.
#[derive(Debug)]
pub(super) struct Queue {
    pub(super) estimate: Estimate,
    pub(super) line: Line,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BucketId(u64);

/// What a call knows of the bucket that it draws on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clues {
    pub(super) route: Option<Route>,
    /// What the reply to its last try named.
    pub(super) bucket: Option<BucketId>,
}

/// A [`BucketName`], hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Named {
    name: u64,
    is_per_route: bool,
}

impl Named {
    fn id(self, route: Option<Route>) -> BucketId {
        let owner = route.filter(|_| self.is_per_route).map(|route| route.owner);
        BucketId(hash((self.name, owner)))
    }
}

#[derive(Debug)]
pub(super) struct Buckets {
    tuning: Tuning,
    seed: u64,
    /// Each with the number of its latest use.
    queues: BTreeMap<BucketId, (Queue, u64)>,
    uses: u64,
    by_template: BTreeMap<u64, Named>,
    /// The bucket of each section's newest route, and whether to expect it of the next one too.
    by_section: BTreeMap<u64, (Named, bool)>,
    /// The buckets of the last two replies that named one, newest first.
    recent: Option<[BucketId; 2]>,
    /// Those whose first waiter should look again.
    changed: Vec<BucketId>,
}

impl Buckets {
    pub(super) fn new(tuning: Tuning, seed: u64) -> Self {
        let (queues, by_template, by_section, changed) = Default::default();
        Self { tuning, seed, queues, uses: 0, by_template, by_section, recent: None, changed }
    }

    /// The bucket that a call most likely draws on.
    pub(super) fn choose(&mut self, clues: Clues, cost: u64, now: Timestamp) -> Option<BucketId> {
        let recent = self.recent?;
        if clues.bucket.is_some() {
            return clues.bucket;
        }
        let Some(route) = clues.route else {
            // A run of calls to one bucket is taken to go on. Of two, the one with room may be meant.
            return recent.into_iter().min_by_key(|&id| self.queue(id).estimate.due(cost, now).at);
        };
        Some(match (self.by_template.get(&route.template), self.by_section.get(&route.section)) {
            (Some(named), _) | (None, Some((named, true))) => named.id(Some(route)),
            // A new route stands in for its bucket, so that one call goes and finds out.
            (None, Some(_)) => BucketId(route.template),
            (None, None) => BucketId(route.section),
        })
    }

    /// Notes that a reply to `route` named `bucket`.
    pub(super) fn learn(
        &mut self,
        route: Option<Route>,
        bucket: &BucketName,
        refused: bool,
    ) -> BucketId {
        let named = Named { name: hash(&bucket.name), is_per_route: bucket.is_per_route };
        let id = named.id(route);
        let before = self.recent.filter(|_| !refused).map_or(id, |[newest, _]| newest);
        self.recent = Some([id, before]);
        let Some(route) = route else { return id };
        if self.by_template.len() >= MAX_ROUTES {
            self.by_template.clear();
        }
        if self.by_section.len() >= MAX_ROUTES {
            self.by_section.clear();
        }
        if self.by_template.insert(route.template, named) != Some(named) {
            let agrees =
                self.by_section.get(&route.section).is_some_and(|(last, _)| *last == named);
            self.by_section.insert(route.section, (named, agrees || !named.is_per_route));
        }
        id
    }

    /// The bucket that counts this call as in flight, which is most often the `likely` one.
    pub(super) fn holding(
        &self,
        ticket: Option<Ticket>,
        likely: Option<BucketId>,
    ) -> Option<BucketId> {
        let holds = |id: &BucketId| {
            self.queues.get(id).is_some_and(|(queue, _)| queue.estimate.has_flight(ticket))
        };
        likely.filter(holds).or_else(|| self.queues.keys().copied().find(holds))
    }

    /// The estimate of a bucket, for a change that its waiters must hear of.
    pub(super) fn change(&mut self, id: BucketId) -> &mut Estimate {
        self.changed.push(id);
        &mut self.queue(id).estimate
    }

    /// The first waiter of each bucket that has changed.
    pub(super) fn take_wakers(&mut self) -> Vec<Waker> {
        self.changed.drain(..).filter_map(|id| self.queues.get(&id)?.0.line.first()).collect()
    }

    /// A bucket's queue, made on first use.
    pub(super) fn queue(&mut self, id: BucketId) -> &mut Queue {
        if self.queues.len() >= MAX_BUCKETS && !self.queues.contains_key(&id) {
            self.forget_some();
        }
        self.uses += 1;
        let (queue, last_use) = self.queues.entry(id).or_insert_with(|| {
            let estimate = Estimate::new(self.tuning, true, self.seed ^ id.0);
            (Queue { estimate, line: Line::default() }, 0)
        });
        *last_use = self.uses;
        queue
    }

    fn forget_some(&mut self) {
        let unused = self.queues.iter().filter(|(_, (queue, _))| queue.line.is_empty());
        let mut ranked: Vec<_> = unused.map(|(&id, &(_, last_use))| (last_use, id)).collect();
        ranked.sort_unstable();
        for (_, id) in ranked.iter().take(MAX_BUCKETS / 8) {
            self.queues.remove(id);
        }
    }

    pub(super) fn all(&mut self) -> impl Iterator<Item = &mut Queue> {
        self.queues.values_mut().map(|(queue, _)| queue)
    }

    /// As [`Queue::leave_parent`], for each bucket.
    pub(super) fn leave_parent(&mut self, seed: u64) {
        self.seed = seed;
        self.queues.iter_mut().for_each(|(id, (queue, _))| queue.leave_parent(seed ^ id.0));
    }
}

impl Queue {
    /// For the child of a `fork`. The waiters were left in the parent, and dropping a waker would run
    /// its executor.
    pub(super) fn leave_parent(&mut self, seed: u64) {
        mem::forget(mem::take(&mut self.line));
        self.estimate.reseed(seed);
    }
}
