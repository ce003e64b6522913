//! Real threads, and the exact number that they get through.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tidegate::Algorithm;

use crate::stores::{counted, many};
use crate::{builder, on_the_real_clock, under_each_algorithm};

const THREADS: usize = 8;

/// Runs `work` on every thread at once, and adds up the results.
fn together(threads: usize, work: impl Fn(usize) -> usize + Sync) -> usize {
    let (barrier, work) = (&Barrier::new(threads), &work);
    std::thread::scope(|scope| {
        let run = |thread| {
            scope.spawn(move || {
                barrier.wait();
                work(thread)
            })
        };
        (0..threads)
            .map(run)
            .collect::<Vec<_>>()
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .sum()
    })
}

/// Walks the keys from `0` on every thread, each time taking the next of `hits` turns at a key. So
/// the threads are always at the same key, and any two that run at once race for it.
fn swarm(keys: usize, hits: usize, call: impl Fn(usize) -> bool + Sync) -> usize {
    let (turns, switches) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let passed = together(THREADS, |_| {
        let (mut passed, mut expected) = (0, 0);
        loop {
            // Relaxed: these counters order nothing.
            let turn = turns.fetch_add(1, Relaxed);
            if turn >= keys * hits {
                return passed;
            }
            switches.fetch_add(usize::from(turn != expected), Relaxed);
            expected = turn + 1;
            passed += usize::from(call(turn / hits));
            // On a busy machine, one thread could otherwise finish before another starts.
            while turn % 5000 == 0 && turns.load(Relaxed) == expected {
                std::thread::yield_now();
            }
        }
    });
    assert!(switches.into_inner() > 0, "the threads never overlapped");
    passed
}

#[test]
fn racing_first_calls_share_one_quota() {
    let keys = many(46_858);
    for &algorithm in Algorithm::ALL {
        let limiter = builder("2/hour", algorithm).0.max_keys(keys).build().unwrap();
        assert_eq!(swarm(keys, 6, |key| limiter.allow(key)), 2 * keys, "under {algorithm}");
        let stats = limiter.stats();
        assert_eq!((stats.allowed, stats.denied), (2 * keys as u64, 4 * keys as u64));
        assert_eq!((stats.live_keys, stats.evictions), (counted(keys), 0));
    }
}

#[test]
fn racing_first_calls_share_one_quota_while_a_tier_opens() {
    let (builder, keys) = (builder("2/hour; 3/day", Algorithm::Gcra).0, many(40_000));
    let limiter = builder.max_keys(100_000).build().unwrap();
    assert_eq!(swarm(keys, 6, |key| limiter.allow(key)), 2 * keys);
}

#[test]
fn racing_calls_on_the_real_clock_get_exactly_the_limit() {
    for (&algorithm, is_coarse) in Algorithm::ALL.iter().flat_map(|it| [(it, false), (it, true)]) {
        let builder = on_the_real_clock("500/3650 days", algorithm).coarse_clock(is_coarse);
        let limiter = builder.max_keys(150).build().unwrap();
        assert_eq!(
            swarm(many(150), 1000, |key| limiter.check(key).allowed()),
            many(150) * 500,
            "under {algorithm}"
        );
    }
}

#[test]
fn slots_change_hands_without_mixing_keys() {
    let keys = many(1000);
    under_each_algorithm("3/second", |limiter, clock| {
        for round in 0..20 {
            assert_eq!(swarm(keys, 20, |key| limiter.allow((round, key))), 3 * keys);
            clock.advance(Duration::from_secs(2));
        }
        assert_eq!(limiter.stats().evictions, 0);
    });
}

#[test]
fn a_race_for_one_limit_leaves_no_charge_on_the_others() {
    let keys = many(20_000);
    for &algorithm in Algorithm::ALL {
        let limiter =
            builder("9/day; 3/minute; 3/hour", algorithm).0.max_keys(keys).build().unwrap();
        let passed = swarm(keys, 8, |key| limiter.allow(key));
        let mut spent = 0;
        for key in 0..keys {
            let breakdown = limiter.peek_each(key, 1);
            let each: Vec<_> =
                breakdown.each().iter().map(|limit| limit.limit() - limit.remaining()).collect();
            assert_eq!(each, [each[0]; 3], "under {algorithm}");
            spent += each[0] as usize;
        }
        assert_eq!(spent, passed, "under {algorithm}");
    }
}

#[test]
fn refunds_and_checks_balance() {
    under_each_algorithm("5/hour", |limiter, _| {
        let borrow = |_| limiter.allow("key").then(|| limiter.refund("key", 1)).is_some();
        assert!(limiter.allow_n("key", 2));
        assert!(swarm(1, many(100_000), borrow) > 0);
        assert_eq!(limiter.peek("key").remaining(), 3);
    });
}

#[test]
fn changing_the_limits_under_load_loses_no_charge() {
    let hits = many(6000);
    for &algorithm in Algorithm::ALL {
        let limiter = builder("8000/hour", algorithm).0.max_keys(20).build().unwrap();
        let calls = AtomicUsize::new(0);
        let passed = swarm(20, hits, |key| {
            // Relaxed: it only picks the calls that also change the limits.
            let call = calls.fetch_add(1, Relaxed);
            if call.is_multiple_of(500) {
                limiter.set_limits(&format!("{}/hour", 7000 + call / 500 % 13)).unwrap();
            }
            limiter.allow(key)
        });
        limiter.set_limits("8000/hour").unwrap();
        assert_eq!(passed, 20 * hits);
        assert!((0..20).all(|key| limiter.peek(key).remaining() == 8000 - hits as u64));
    }
}

#[test]
fn the_counters_are_exact_with_more_threads_than_rows() {
    let (limiter, _) = crate::gcra("1000/hour");
    assert_eq!(together(400, |_| crate::passed(&limiter, "key", 50)), 1000);
    assert_eq!((limiter.stats().allowed, limiter.stats().denied), (1000, 19_000));
}
