//! Races for a sheet's rows.

use std::sync::Arc;

use super::{explore, race};
use crate::{CounterPool, PooledCounters};

/// There are two rows to own, so of three threads at least two want the same one.
#[test]
fn no_count_is_lost_or_lands_in_another_column() {
    explore(|| {
        let mut pool = CounterPool::<1>::default();
        let (idle, busy) = (pool.take().unwrap(), Arc::new(pool.take().unwrap()));
        let (raise, third) = (|counters: &PooledCounters<1>| counters.add(0, 1), Arc::clone(&busy));
        let third = loom::thread::spawn(move || raise(&third));
        race(&busy, raise, raise);
        third.join().unwrap();
        assert_eq!((idle.totals(), busy.totals()), ([0], [3]));
    });
}
