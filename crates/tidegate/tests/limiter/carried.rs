//! Limits that a call carries, and `clear`.

use std::time::Duration;

use tidegate::{Algorithm, ErrorKind, Limits};

use crate::stores::{block_on, counted, many};
use crate::{builder, gcra, limiter, on_the_real_clock, seconds, under_each_algorithm};

fn limits(text: &str) -> Limits {
    text.parse().unwrap()
}

/// On the real clock, which has a path of its own, and under a period that refills nothing meanwhile.
#[test]
fn each_of_100_000_customers_has_a_count_of_their_own() {
    let customers = many(100_000) as u64;
    let plans: Vec<_> =
        (0..=customers).map(|it| limits(&format!("{}/3650 days", 10 + it))).collect();
    for algorithm in [Algorithm::Gcra, Algorithm::FixedWindow, Algorithm::RollingWindow] {
        let limiter = on_the_real_clock("1/3650 days", algorithm)
            .max_keys(customers as usize)
            .build()
            .unwrap();
        let check = |plan: u64, key: u64, cost| {
            limiter.under(&plans[plan as usize]).unwrap().check_n(key, cost)
        };
        for it in 0..customers {
            assert_eq!(
                [5, 1].map(|cost| check(it, it, cost).remaining()),
                [5 + it, 4 + it],
                "{algorithm}"
            );
        }
        for it in 0..customers {
            let moved = check(it + 1, it, 5 + it);
            assert!(
                moved.allowed() && moved.remaining() == 0 && !check(it, it, 0).allowed(),
                "{algorithm}"
            );
        }
    }
}

#[test]
fn every_verb_takes_them() {
    under_each_algorithm("1/minute", |limiter, _| {
        let plan = limits("10/minute; 20/day");
        let under = limiter.under(&plan).unwrap();
        assert!(
            under.allow("key")
                && under.allow_n("key", 2)
                && under.wait("key", 1, Duration::ZERO).allowed()
        );
        assert_eq!(
            (under.check("key").remaining(), under.check_each("key", 1).each()[1].remaining()),
            (5, 14)
        );
        under.charge("key", 3);
        under.refund("key", 1);
        assert_eq!(
            (under.peek("key").remaining(), under.peek_each("key", 3).each()[1].remaining()),
            (2, 12)
        );
        let mut decisions = Vec::new();
        under.check_batch(["key"; 3], &mut decisions);
        assert!(decisions.iter().map(|it| it.allowed()).eq([true, true, false]));
        assert!(!limiter.allow("key"));
        under.reset("key");
        block_on(async {
            under.charge_async("key", 4).await;
            under.refund_async("key", 1).await;
            assert_eq!(under.check_async("key", 1).await.remaining(), 6);
            under.reset_async("key").await;
            assert_eq!(under.peek_async("key", 1).await.remaining(), 10);
        });
        assert_eq!((limiter.stats().allowed, limiter.stats().denied), (8, 2));
    });
}

#[test]
fn a_waiter_waits_under_the_limits_that_it_carries() {
    let ((limiter, clock), plan) = (gcra("1000/minute"), limits("2/minute"));
    let under = limiter.under(&plan).unwrap();
    assert!(under.allow_n("key", 2) && !under.wait("key", 1, seconds(29)).allowed());
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| under.wait("key", 1, Duration::MAX));
        clock.advance(seconds(30));
        assert_eq!(waiter.join().unwrap().remaining(), 0);
    });
}

#[test]
fn a_log_grows_for_a_customer_with_a_higher_count() {
    let limiter = builder("2/hour", Algorithm::SlidingLog).0.max_keys(10).build().unwrap();
    for count in [3, 700, 40] {
        let plan = limits(&format!("{count}/hour"));
        assert_eq!((0..800).filter(|_| limiter.under(&plan).unwrap().allow(count)).count(), count);
    }
}

#[test]
fn limits_that_do_not_suit_are_refused_however_like_the_last_they_are() {
    let (limiter, _) = limiter("1/hour", Algorithm::SlidingLog);
    let limiter = |text| limiter.under(&limits(text)).map(drop).map_err(|error| error.kind());
    assert_eq!(limiter("9/day"), Ok(()));
    for text in ["9/day burst 2", "10_001/day", "9/day in UTC"] {
        assert_eq!(limiter(text), Err(ErrorKind::InvalidLimit), "{text}");
    }
}

#[test]
fn there_is_a_most_to_the_periods_that_calls_carry() {
    let limiter = builder("1/hour", Algorithm::Gcra).0.max_keys(1).build().unwrap();
    let under =
        |seconds| limiter.under(&limits(&format!("1/{seconds}s"))).map(|it| it.allow("key"));
    assert!((1..=256).all(|seconds| under(seconds) == Ok(true)));
    assert!(
        under(257)
            .unwrap_err()
            .to_string()
            .starts_with("calls have carried 256 different sets of periods")
    );
    limiter.reset("key");
    assert!((1..=256).all(|seconds| under(seconds) == Ok(true)));
}

#[test]
fn they_print_as_they_read() {
    let plan = limits("500 per MIN burst 5,9/d");
    assert_eq!(plan.to_string(), "500/minute burst 5; 9/day");
    assert_eq!(
        (limits(&plan.to_string()), plan.iter().map(|it| it.count()).sum::<u64>()),
        (plan, 509)
    );
}

#[test]
fn clear_forgets_every_key() {
    under_each_algorithm("1/hour; 2/day", |limiter, _| {
        let (weekly, keys) = (limits("1/week"), 0..300);
        let under = limiter.under(&weekly).unwrap();
        let passed = || {
            [
                keys.clone().filter(|it| limiter.allow(it)).count(),
                keys.clone().filter(|it| under.allow(it)).count(),
            ]
        };
        assert_eq!((passed(), passed()), ([300, 300], [0, 0]));
        under.clear().unwrap();
        assert_eq!((passed(), limiter.stats().live_keys), ([0, 300], counted(300)));
        limiter.clear().unwrap();
        assert_eq!((limiter.stats().live_keys, passed()), (0, [300, 300]));
    });
}
