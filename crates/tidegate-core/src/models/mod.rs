//! loom models of the shipped code. `scripts/test loom` runs them.
//!
//! Under loom a bucket has two slots. A table for one key has one bucket, and for two keys, two.
//! From five keys on it has tiers.

mod bans;
mod charging;
mod clock;
mod coarse;
mod counters;
mod file;
mod front;
mod leases;
mod operator;
mod permits;
mod plans;
mod pooled;
mod refunds;
mod several;
mod support;
mod table;
mod tiers;
mod windows;

use std::cell::Cell;
use std::sync::Arc;

use loom::thread::JoinHandle;

use crate::algorithm::Quota;
use crate::keyspace::{Charge, Check, Keyspace, Peek};
use crate::memory::Arena;
use crate::table::{Geometry, PressureGauge, Table};
use crate::{
    Algorithm, Bound, Decision, KeyHash, Limits, Location, ManualClock, Now, Shortcut, Store,
    StoreOptions, WhenFull,
};

const SECOND: u64 = 1_000_000_000;

thread_local! {
    /// Whether [`World::allow`] first tries the short cuts, as a limiter does. loom's threads share it, since
    /// they run on one real thread.
    static TAKES_SHORTCUTS: Cell<bool> = const { Cell::new(false) };
    static HAS_ASKED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `model` under every schedule with a few preemptions. If it makes checks, it runs once by the general
/// path, and again by the short cuts, which have the general path after them and so far more schedules.
fn explore(model: impl Fn() + Send + Sync + 'static) {
    explore_up_to(3, model);
}

/// With one preemption less, for a model whose calls take so many steps that it would run for minutes.
fn explore_long(model: impl Fn() + Send + Sync + 'static) {
    explore_up_to(2, model);
}

fn explore_up_to(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let model = Arc::new(model);
    for (takes_shortcuts, preemptions) in [(false, preemptions), (true, preemptions - 1)] {
        TAKES_SHORTCUTS.set(takes_shortcuts);
        let (mut builder, model) = (loom::model::Builder::new(), Arc::clone(&model));
        builder.preemption_bound.get_or_insert(preemptions);
        builder.check(move || {
            let model = Arc::clone(&model);
            spawn(move || model()).join().unwrap();
        });
        if !HAS_ASKED.take() {
            break;
        }
    }
}

/// A check needs more stack than loom's few pages.
fn spawn<T: Send + 'static>(run: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    loom::thread::Builder::new().stack_size(1 << 15).spawn(run).unwrap()
}

fn takes_shortcuts() -> bool {
    HAS_ASKED.set(true);
    TAKES_SHORTCUTS.get()
}

/// Runs `first` and `second` on two threads.
fn race<S: Send + Sync + 'static, A: Send + 'static, B>(
    shared: &Arc<S>,
    first: impl FnOnce(&S) -> A + Send + 'static,
    second: impl FnOnce(&S) -> B,
) -> (A, B) {
    let theirs = Arc::clone(shared);
    let first = spawn(move || first(&theirs));
    let second = second(shared);
    (first.join().unwrap(), second)
}

/// The `number`th key whose home is the first bucket.
const fn key(number: u64) -> KeyHash {
    KeyHash { place: 0, print: number << 20 }
}

/// A store, its clock, and some limits that are bound to it.
struct World {
    store: Store,
    hand: ManualClock,
    limits: Bound,
    shortcut: Shortcut,
}

impl World {
    fn new(limits: &str, algorithm: Algorithm, max_keys: usize) -> Arc<Self> {
        let options = StoreOptions { max_keys: Some(max_keys), ..StoreOptions::default() };
        let hand = ManualClock::new(0);
        let store = Store::open(Location::Memory, options, Some(hand.clone())).unwrap();
        let limits = store.bind(vec![(Limits::new(limits).unwrap(), algorithm)]).unwrap().remove(0);
        Arc::new(Self { shortcut: store.shortcut(limits.clone()), store, hand, limits })
    }

    fn turn_to(&self, seconds: u64) -> &Self {
        self.hand.set(seconds * SECOND);
        self
    }

    fn now(&self) -> Now<'_> {
        self.store.clock().now()
    }

    fn limit(&self, place: usize) -> (&Quota, &Keyspace) {
        self.limits.binding().iter().nth(place).unwrap()
    }

    /// That of the first limit, which the methods below go by unless they are told a place.
    fn keyspace(&self) -> &Keyspace {
        self.limit(0).1
    }

    fn check(&self, place: usize, key: KeyHash, cost: u64, now: &mut Now<'_>) -> Decision {
        let (quota, keyspace) = self.limit(place);
        keyspace.update(quota, key, Check(cost), now)
    }

    fn charge(&self, place: usize, key: KeyHash, cost: u64) {
        let (quota, keyspace) = self.limit(place);
        keyspace.update(quota, key, Charge(cost), &mut self.now());
    }

    fn refund(&self, place: usize, key: KeyHash, cost: u64) {
        let (quota, keyspace) = self.limit(place);
        keyspace.refund(quota, key, cost, &mut self.now());
    }

    fn allow(&self, key: KeyHash, cost: u64) -> bool {
        let quick = || self.try_shortcuts(key, cost);
        let quick = (self.limits.binding().len() == 1 && takes_shortcuts()).then(quick).flatten();
        quick.unwrap_or_else(|| self.check(0, key, cost, &mut self.now())).allowed()
    }

    /// Under all of the limits.
    fn try_shortcuts(&self, key: KeyHash, cost: u64) -> Option<Decision> {
        let Self { store, shortcut, .. } = self;
        store.try_check(shortcut, key, cost).or_else(|| store.try_again(shortcut, key, cost))
    }

    fn peek(&self, key: KeyHash) -> Decision {
        self.keyspace().update(self.limit(0).0, key, Peek(0), &mut self.now())
    }

    fn remaining(&self, key: KeyHash) -> u64 {
        self.peek(key).remaining()
    }

    fn live_keys(&self) -> u64 {
        self.keyspace().live_keys(&self.now())
    }
}

/// An empty keyspace like the world's first, that no limit has been prepared for.
fn unprepared(world: &World, geometry: Geometry) -> Keyspace {
    let table =
        Table::new(&Arena::Private, geometry, WhenFull::Evict, PressureGauge::new().unwrap());
    Keyspace::new(world.keyspace().id, &Arena::Private, table.unwrap()).unwrap()
}
