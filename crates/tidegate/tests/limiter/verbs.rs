//! Each verb at its edges.

use std::time::{Duration, SystemTime};

use tidegate::Algorithm;

use crate::stores::{counted, many, tick};
use crate::{
    SECOND, START, builder, gcra, limiter, on_the_real_clock, passed, seconds, under_each_algorithm,
};

const DAY: u64 = 86_400;

#[test]
fn a_zero_limit_admits_nothing() {
    under_each_algorithm("0/minute", |limiter, clock| {
        clock.advance(seconds(DAY));
        assert_eq!(limiter.check("key").retry_after(), None);
        assert!(limiter.allow_n("key", 0));
        assert_eq!(limiter.stats().live_keys, 0);
    });
}

#[test]
fn a_burst_is_the_most_that_can_be_spent_at_once() {
    for burst in [1, 25] {
        let (limiter, clock) = gcra(&format!("10/second burst {burst}"));
        assert_eq!(passed(&limiter, "key", 30), burst);
        assert_eq!(limiter.peek("key").limit(), burst as u64);
        clock.advance(Duration::from_millis(100));
        assert_eq!(passed(&limiter, "key", 30), 1);
    }
}

#[test]
fn peeking_spends_and_counts_nothing() {
    under_each_algorithm("2/minute", |limiter, _| {
        assert!(limiter.peek_n("key", 2).allowed() && !limiter.peek_n("key", 3).allowed());
        assert_eq!(limiter.stats(), Default::default());
    });
}

#[test]
fn the_counters_follow_the_calls() {
    under_each_algorithm("2/minute; 5/hour", |limiter, clock| {
        assert_eq!(passed(&limiter, "ada", 5) + passed(&limiter, "bob", 1), 3);
        let stats = limiter.stats();
        assert_eq!((stats.allowed, stats.denied, stats.evictions), (3, 3, 0));
        assert_eq!(stats.live_keys, counted(2));
        clock.advance(seconds(2 * 3600));
        assert_eq!(limiter.stats().live_keys, 0);
    });
}

#[test]
fn the_largest_debt_overflows_nothing_and_ends() {
    for limits in ["1/year", "10/ms", "9973/7s"] {
        under_each_algorithm(limits, |limiter, clock| {
            for _ in 0..5 {
                limiter.charge("key", u64::MAX);
                clock.advance(tick());
            }
            assert!(!limiter.allow_n("key", 0));
            clock.advance(limiter.check("key").retry_after().unwrap());
            assert!(limiter.allow("key"));
            limiter.refund("key", u64::MAX);
            assert_eq!(limiter.peek("key").remaining(), limiter.limits()[0].count());
        });
    }
}

#[test]
fn limits_hold_from_the_epoch_to_the_end_of_time() {
    for limits in ["3/ms", "3/month", "3/10 years"] {
        under_each_algorithm(limits, |limiter, clock| {
            for now in [0, START, 3 * START, u64::MAX] {
                clock.set(now);
                assert_eq!(passed(&limiter, "key", 5), 3, "{limits} at {now}");
            }
            limiter.charge("key", u64::MAX);
            assert!(limiter.check("key").retry_after().is_some_and(|wait| !wait.is_zero()));
        });
    }
}

#[test]
fn the_highest_rate_holds_to_the_unit() {
    for algorithm in [Algorithm::Gcra, Algorithm::FixedWindow, Algorithm::SlidingWindow] {
        for (limits, count) in
            [("10_000_000/ms", 10_000_000), ("1000000000000000000/10y", 10u64.pow(18))]
        {
            let (limiter, _) = limiter(limits, algorithm);
            assert!(limiter.allow_n("key", count - 3));
            assert_eq!(passed(&limiter, "key", 5), 3, "{limits} under {algorithm}");
        }
    }
    let (limiter, clock) = gcra("10_000_000_000/second");
    assert!(limiter.allow_n("key", 10_000_000_000));
    for _ in 0..many(1000) {
        clock.advance(tick());
        assert!(limiter.allow_n("key", 10 * tick().as_nanos() as u64 - 10));
        assert_eq!(passed(&limiter, "key", 12), 10);
    }
}

#[test]
fn fixed_months_and_years_are_the_calendars() {
    const FEBRUARY_2028: u64 = 1_832_976_000 * SECOND;
    for (limits, days) in [("1/month", 29), ("1/3 months", 29 + 31), ("1/year", 366 - 31)] {
        let (limiter, clock) = limiter(limits, Algorithm::FixedWindow);
        clock.set(FEBRUARY_2028);
        assert_eq!(limiter.check("key").reset_after(), seconds(days * DAY), "{limits}");
        clock.advance(seconds(days * DAY) - tick());
        assert!(!limiter.allow("key"));
        clock.advance(tick());
        assert!(limiter.allow("key"));
    }
    assert_eq!(gcra("1/month").0.check("key").reset_after(), seconds(30 * DAY));
}

#[test]
fn the_longest_log_is_exact_as_it_grows_and_wraps() {
    let (builder, clock) = builder("10_000/10s", Algorithm::SlidingLog);
    let limiter = builder.max_keys(1).build().unwrap();
    for hit in 0..40_000 {
        assert_eq!(limiter.check("key").remaining(), 9999u64.saturating_sub(hit));
        if hit >= 9999 {
            assert_eq!(limiter.check("key").retry_after(), Some(Duration::from_millis(1)));
        }
        clock.advance(Duration::from_millis(1));
    }
}

#[test]
fn spent_units_carry_over_to_new_limits() {
    under_each_algorithm("2/minute", |limiter, _| {
        assert_eq!(passed(&limiter, "key", 2), 2);
        limiter.set_limits("10/minute; 100/hour").unwrap();
        assert_eq!(passed(&limiter, "key", 20), 8);
        limiter.set_limits("3/minute").unwrap();
        assert!(!limiter.allow("key"));
        limiter.set_limits("3/day").unwrap();
        assert_eq!(passed(&limiter, "key", 20), 3);
    });
}

#[test]
fn limits_can_change_without_end() {
    let (limiter, _) = gcra("1/hour");
    for count in 1..=many(2000) {
        limiter.set_limits(&format!("{count}/hour")).unwrap();
        assert_eq!(passed(&limiter, "key", 2), 1, "at {count}");
    }
}

#[test]
fn bad_new_limits_leave_the_old_in_force() {
    let (limiter, _) = limiter("1/hour", Algorithm::FixedWindow);
    assert!(
        limiter.set_limits("9/hour; 9/huor").is_err()
            && limiter.set_limits("9/hour burst 2").is_err()
    );
    assert_eq!(passed(&limiter, "key", 3), 1);
}

#[test]
fn a_global_limiter_has_the_same_verbs() {
    let (builder, clock) = builder("3/minute", Algorithm::Gcra);
    let global = builder.build_global().unwrap();
    assert!(global.allow() && global.check_n(2).allowed() && !global.check().allowed());
    global.refund(1);
    assert_eq!(global.peek().remaining(), 1);
    global.charge(2);
    assert_eq!(global.peek_n(1).retry_after(), Some(seconds(40)));
    clock.advance(seconds(40));
    assert!(global.wait(1, Duration::ZERO).allowed());
    global.reset();
    global.set_limits("5/minute").unwrap();
    assert_eq!(global.check_each(2).each()[0].remaining(), 3);
    assert_eq!((global.stats().allowed, global.stats().denied), (4, 1));
}

/// The real clock has a path of its own. These limits refill nothing within a test.
#[test]
fn the_real_clock_gives_the_same_answers() {
    let keys = many(2000);
    for &algorithm in Algorithm::ALL {
        let limiter = on_the_real_clock("5/3650 days", algorithm).max_keys(keys).build().unwrap();
        for hit in 0..7u64 {
            for key in 0..keys {
                let decision = limiter.check(key);
                assert_eq!(
                    (decision.allowed(), decision.remaining()),
                    (hit < 5, 4u64.saturating_sub(hit))
                );
            }
        }
        assert_eq!((0..7).filter(|_| limiter.allow_n("key", 2)).count(), 2);
        let (stats, keys) = (limiter.stats(), keys as u64);
        assert_eq!((stats.allowed, stats.denied), (5 * keys + 2, 2 * keys + 5));
    }
}

#[test]
fn the_real_clock_is_unix_time() {
    let limiter = on_the_real_clock("1/3650 days", Algorithm::FixedWindow).build().unwrap();
    let unix = || SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let (before, left, after) = (unix(), limiter.check("key").reset_after(), unix());
    let end = seconds(before.as_secs().next_multiple_of(3650 * DAY));
    assert!((before - seconds(1)..after + seconds(1)).contains(&(end - left)));
}

#[test]
fn a_batch_is_decided_under_the_limits_in_force_once_its_keys_are_in() {
    let (limiter, _) = gcra("10/minute");
    let keys = ["key"; 5].into_iter().inspect(|_| limiter.set_limits("1/minute").unwrap());
    let mut decisions = Vec::new();
    limiter.check_batch(keys, &mut decisions);
    assert_eq!(decisions.iter().filter(|decision| decision.allowed()).count(), 1);
}
