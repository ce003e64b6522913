//! loom models of the shipped code. `scripts/test loom` runs them.
//!
//! Under loom a bucket has two slots. A table for one key has one bucket, and for two keys, two.

mod bans;
mod charging;
mod clock;
mod counters;
mod file;
mod front;
mod support;
mod table;

use std::sync::Arc;

use crate::{Algorithm, Clock, KeyHash, Limit, ManualClock, Meter, Store, StoreOptions};

const SECOND: u64 = 1_000_000_000;
const PREEMPTIONS: usize = 3;

/// Runs `model` under every schedule with at most [`PREEMPTIONS`] preemptions.
fn explore(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(PREEMPTIONS);
    builder.check(model);
}

/// Runs `first` and `second` on two threads.
fn race<S: 'static, A: 'static, B>(
    shared: &Arc<S>,
    first: impl FnOnce(&S) -> A + 'static,
    second: impl FnOnce(&S) -> B,
) -> (A, B) {
    let theirs = Arc::clone(shared);
    let first = loom::thread::spawn(move || first(&theirs));
    let second = second(shared);
    (first.join().unwrap(), second)
}

/// The `number`th key whose home is the first bucket.
const fn key(number: u64) -> KeyHash {
    KeyHash { place: 0, print: number << 20 }
}

/// A store, its clock, and a meter for each of some limits.
struct World {
    store: Store,
    hand: ManualClock,
    clock: Clock,
    meters: Vec<Meter>,
}

impl World {
    fn new(limits: &str, algorithm: Algorithm, max_keys: usize) -> Arc<Self> {
        let options = StoreOptions { max_keys: Some(max_keys), ..StoreOptions::default() };
        let (store, hand) = (Store::new(options).unwrap(), ManualClock::new(0));
        let meters = store.meters(&Limit::parse_all(limits).unwrap(), algorithm).unwrap();
        Arc::new(Self { store, clock: Clock::manual(hand.clone()), hand, meters })
    }

    fn turn_to(&self, seconds: u64) -> &Self {
        self.hand.set(seconds * SECOND);
        self
    }

    /// Checks under the first limit.
    fn allow(&self, key: KeyHash, cost: u64) -> bool {
        self.meters[0].check(key, cost, &mut self.clock.now()).allowed()
    }

    fn remaining(&self, key: KeyHash) -> u64 {
        self.meters[0].peek(key, 0, &mut self.clock.now()).remaining()
    }
}
