//! loom models of the shipped code. `scripts/test loom` runs them.
//!
//! Under loom a bucket has two slots. A table for one key has one bucket, and for two keys, two.

mod bans;
mod charging;
mod clock;
mod counters;
mod file;
mod front;
mod plans;
mod support;
mod table;
mod windows;

use std::sync::Arc;

use crate::algorithm::Quota;
use crate::keyspace::{Charge, Check, Keyspace, Peek};
use crate::memory::Arena;
use crate::table::{Geometry, PressureGauge, Table};
use crate::{
    Algorithm, Bound, Decision, KeyHash, Limits, Location, ManualClock, Now, Store, StoreOptions,
    WhenFull,
};

const SECOND: u64 = 1_000_000_000;
const PREEMPTIONS: usize = 3;

/// Runs `model` under every schedule with at most [`PREEMPTIONS`] preemptions.
fn explore(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(PREEMPTIONS);
    builder.check(model);
}

/// Runs `first` and `second` on two threads.
fn race<S: Send + Sync + 'static, A: Send + 'static, B>(
    shared: &Arc<S>,
    first: impl FnOnce(&S) -> A + Send + 'static,
    second: impl FnOnce(&S) -> B,
) -> (A, B) {
    let theirs = Arc::clone(shared);
    // A charge under several limits needs more stack than loom's few pages.
    let thread = loom::thread::Builder::new().stack_size(1 << 15);
    let first = thread.spawn(move || first(&theirs)).unwrap();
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
}

impl World {
    fn new(limits: &str, algorithm: Algorithm, max_keys: usize) -> Arc<Self> {
        let options = StoreOptions { max_keys: Some(max_keys), ..StoreOptions::default() };
        let hand = ManualClock::new(0);
        let store = Store::open(Location::Memory, options, Some(hand.clone())).unwrap();
        let limits = store.bind(vec![(Limits::new(limits).unwrap(), algorithm)]).unwrap().remove(0);
        Arc::new(Self { store, hand, limits })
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
        self.check(0, key, cost, &mut self.now()).allowed()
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
