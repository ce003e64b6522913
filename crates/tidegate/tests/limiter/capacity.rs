//! The table below, at and beyond `max_keys`.

use std::time::Duration;

use tidegate::{Algorithm, ErrorKind, Limiter, Limits, ManualClock, WhenFull};

use crate::{builder, limiter, passed, seconds, stores, under_each_algorithm};

fn admitted(limiter: &Limiter, keys: std::ops::Range<usize>) -> usize {
    keys.filter(|&key| limiter.allow(key)).count()
}

#[test]
fn no_key_is_lost_at_max_keys() {
    // Among them, sizes that leave the table no slack from rounding up.
    for max_keys in [1, 2, 5, 11, 91, 183, 11_714, 117_145] {
        let limiter = builder("1/hour", Algorithm::Gcra).0.max_keys(max_keys).build().unwrap();
        assert_eq!(admitted(&limiter, 0..max_keys), max_keys);
        assert_eq!(admitted(&limiter, 0..max_keys), 0);
        assert_eq!((limiter.stats().live_keys, limiter.stats().evictions), (max_keys as u64, 0));
    }
}

#[test]
fn recovered_keys_make_room_without_a_sweep() {
    for &algorithm in Algorithm::ALL {
        let (builder, clock) = builder("1/second", algorithm);
        let limiter = builder.max_keys(1464).build().unwrap();
        for key in 0..50_000 {
            assert!(limiter.allow(key) && !limiter.allow(key), "{key} under {algorithm}");
            clock.advance(Duration::from_secs(1) / 1460);
        }
        assert_eq!(limiter.stats().evictions, 0, "under {algorithm}");
    }
}

#[test]
fn a_flood_spares_as_many_offenders_as_there_is_room_for() {
    under_each_algorithm("5/hour", |limiter, _| {
        assert!((0..900).all(|key| limiter.allow_n(("offender", key), 5)));
        assert_eq!(admitted(&limiter, 0..50_000), 50_000);
        assert_eq!((0..900).filter(|key| limiter.allow(("offender", key))).count(), 0);
        let stats = limiter.stats();
        assert_eq!(stats.live_keys + stats.evictions, 50_900);
    });
}

#[test]
fn after_a_flood_nothing_is_lost_again() {
    let reset_all = |limiter: &Limiter| (0..20_000).for_each(|key| limiter.reset(key));
    let refund_all = |limiter: &Limiter| (0..20_000).for_each(|key| limiter.refund(key, 1));
    for relief in [None, Some(reset_all as fn(&Limiter)), Some(refund_all)] {
        let (limiter, clock) = limiter("1/hour", Algorithm::Gcra);
        assert_eq!(admitted(&limiter, 0..20_000), 20_000);
        relief.map_or_else(|| clock.advance(seconds(3600)), |relieve| relieve(&limiter));
        let evictions = limiter.stats().evictions;
        assert_eq!(admitted(&limiter, 20_000..21_000), 1000);
        assert_eq!(limiter.stats().evictions, evictions);
    }
}

#[test]
fn a_full_table_can_deny_new_keys_instead() {
    for &algorithm in Algorithm::ALL {
        let (builder, clock) = builder("2/hour", algorithm);
        let limiter = builder.max_keys(10).when_full(WhenFull::Deny).build().unwrap();
        assert_eq!(admitted(&limiter, 0..100), 16, "four buckets of four");
        assert_eq!(admitted(&limiter, 0..16), 16, "the keys that got in carry on");
        let stats = limiter.stats();
        assert_eq!((stats.turned_away, stats.denied, stats.evictions), (84, 84, 0));

        clock.advance(limiter.check("late").retry_after().unwrap() - Duration::from_nanos(1));
        assert!(!limiter.allow("late"), "under {algorithm}");
        clock.advance(Duration::from_nanos(1));
        assert!(limiter.allow("late"), "under {algorithm}");
    }
}

#[test]
fn a_key_refused_by_one_full_table_leaves_no_charge_in_another() {
    for &algorithm in Algorithm::ALL {
        let (builder, clock) = builder("1/second; 5/hour", algorithm);
        let limiter = builder.max_keys(1).when_full(WhenFull::Deny).build().unwrap();
        assert_eq!(admitted(&limiter, 0..4), 4);
        clock.advance(seconds(2));
        assert!(!limiter.allow("late"));
        assert_eq!(limiter.peek("late").remaining(), 1, "under {algorithm}");
    }
}

#[test]
fn evictions_stay_counted_when_the_limits_change() {
    let (limiter, _) = limiter("1/hour", Algorithm::Gcra);
    assert_eq!(admitted(&limiter, 0..5000), 5000);
    let evictions = limiter.stats().evictions;
    assert!(evictions > 0);
    for limits in ["1/day", "2/hour", "1/week"] {
        limiter.set_limits(limits).unwrap();
        assert_eq!(limiter.stats().evictions, evictions);
    }
}

#[test]
fn a_table_too_large_for_one_hash_keeps_keys_apart() {
    let limiter = builder("1/hour", Algorithm::Gcra).0.max_keys(8_000_000).build().unwrap();
    assert_eq!((admitted(&limiter, 0..1000), admitted(&limiter, 0..1000)), (1000, 0));
}

#[test]
fn impossible_sizes_are_errors() {
    let error = |max_keys| {
        builder("10_000/hour", Algorithm::SlidingLog).0.max_keys(max_keys).build().unwrap_err()
    };
    assert_eq!(error(0).to_string(), "max_keys is 0, and must be from 1 to 1000000000");
    assert_eq!(error(usize::MAX).kind(), ErrorKind::InvalidOption);
    assert!(matches!(error(1_000_000_000).kind(), ErrorKind::OutOfMemory | ErrorKind::Store));
    assert!(Limiter::builder("10_000/hour").algorithm(Algorithm::SlidingLog).build().is_ok());
}

#[test]
fn a_refunded_key_gives_up_its_slot() {
    under_each_algorithm("1/hour", |limiter, _| {
        assert_eq!(admitted(&limiter, 0..20), 20);
        for key in 20..10_000 {
            assert!(limiter.allow(key));
            limiter.refund(key, 1);
        }
        assert_eq!((limiter.stats().live_keys, limiter.stats().evictions), (20, 0));
    });
}

#[test]
fn a_flood_of_new_keys_does_not_free_an_offender() {
    for &algorithm in Algorithm::ALL {
        let (limiter, clock) = limiter("5/hour", algorithm);
        assert_eq!(passed(&limiter, "offender", 5), 5);
        for key in 0..10_000 {
            clock.advance(Duration::from_millis(1));
            assert!(limiter.allow(key));
        }
        assert!(limiter.stats().evictions > 7000, "the table never filled under {algorithm}");
        assert!(!limiter.allow("offender"), "under {algorithm}");
    }
}

#[test]
fn no_key_is_lost_as_the_default_table_fills_one_tier_after_another() {
    let builder = Limiter::builder("1/hour").store(&stores::fresh());
    let (limiter, keys) = (builder.clock(ManualClock::new(0)).build().unwrap(), 1_000_000);
    assert_eq!((admitted(&limiter, 0..keys), admitted(&limiter, 0..keys)), (keys, 0));
    assert_eq!((limiter.stats().live_keys, limiter.stats().evictions), (keys as u64, 0));
}

/// Ten times as many keys come and go as the table holds, and some come back in each round.
#[test]
fn slots_are_reused_in_every_tier() {
    let (builder, clock) = builder("1/hour", Algorithm::Gcra);
    let limiter = builder.max_keys(100_000).when_full(WhenFull::Deny).build().unwrap();
    for round in 0..10 {
        let keys = 1000 + 99_000 * round..1000 + 99_000 * (round + 1);
        assert_eq!(admitted(&limiter, keys.clone()) + admitted(&limiter, 0..1000), 100_000);
        assert_eq!(admitted(&limiter, keys) + admitted(&limiter, 0..1000), 0);
        clock.advance(seconds(3600));
    }
}

#[test]
fn a_cost_that_one_limit_can_never_take_holds_no_slot_under_another() {
    let builder = builder("1000/hour; 5/minute", Algorithm::Gcra).0;
    let limiter = builder.when_full(WhenFull::Deny).build().unwrap();
    assert!((0..10_000).all(|key| !limiter.allow_n(("large", key), 6)));
    assert_eq!(admitted(&limiter, 0..1000), 1000);
}

/// Its first keys live in a small tier, and later ones in a larger.
#[test]
fn a_table_of_the_default_size_keeps_every_key_apart() {
    for &algorithm in Algorithm::ALL {
        let (clock, keys) = (ManualClock::new(0), 60_000);
        let builder = Limiter::builder("1/hour").algorithm(algorithm).store(&stores::fresh());
        let limiter = builder.clock(clock.clone()).build().unwrap();
        for first in [0, keys / 2] {
            let admitted = || admitted(&limiter, first..first + keys);
            assert_eq!((admitted(), admitted()), (keys, 0), "under {algorithm}");
            assert_eq!(limiter.stats().live_keys, keys as u64);
            clock.advance(seconds(2 * 3600));
        }
    }
}

/// Each new key has spent more than an offender, and a hundredth of its own quota.
#[test]
fn eviction_weighs_a_key_by_the_share_of_its_own_quota() {
    let cases = Algorithm::ALL
        .iter()
        .map(|&it| (it, "5/hour"))
        .chain([(Algorithm::Gcra, "5000/hour burst 5")]);
    for (algorithm, tight) in cases {
        for (own, carried) in [(tight, "1000/hour"), ("1000/hour", tight)] {
            let limiter = builder(own, algorithm).0.max_keys(300).build().unwrap();
            let carried = Limits::new(carried).unwrap();
            let allow = |is_offender: bool, key: i32, cost| match is_offender == (own == tight) {
                true => limiter.allow_n(key, cost),
                false => limiter.under(&carried).unwrap().allow_n(key, cost),
            };
            // They were in the table under the looser limit first.
            assert!((-100..0).all(|key| allow(false, key, 1) && allow(true, key, 4)));
            assert!((0..10_000).all(|key| allow(false, key, 10)));
            assert_eq!(
                (-100..0).filter(|&key| allow(true, key, 1)).count(),
                0,
                "{own} under {algorithm}"
            );
        }
    }
}

#[test]
fn a_key_that_a_full_table_turns_away_keeps_its_rate_in_another() {
    let (builder, clock) = builder("2/hour", Algorithm::Gcra);
    let limiter = builder.max_keys(1).when_full(WhenFull::Deny).build().unwrap();
    let [daily, both] = ["1/day", "1000/hour; 2000/day"].map(|it| Limits::new(it).unwrap());
    assert!(
        limiter.allow_n("key", 2) && (0..4).all(|key| limiter.under(&daily).unwrap().allow(key))
    );
    assert!(!limiter.under(&both).unwrap().allow("key"));
    clock.advance(seconds(60));
    assert_eq!(limiter.check("key").retry_after(), Some(seconds(1740)));
}
