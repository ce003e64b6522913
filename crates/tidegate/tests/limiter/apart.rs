//! No limit disturbs another, and no change of count forgives.

use tidegate::{Algorithm, Limiter, Limits, ManualClock};

use crate::stores::{fresh, is_memory, many};
use crate::{START, gcra, passed, seconds, under_each_algorithm};

#[cfg(feature = "gate")]
#[test]
fn a_crowd_on_one_store_gets_the_models_answers() {
    use crate::crowd::{Crowd, Step};
    for (&algorithm, seed) in
        Algorithm::ALL.iter().flat_map(|it| (0..many(12).max(3) as u64).map(move |seed| (it, seed)))
    {
        println!("under {algorithm}, with seed {seed}");
        let (mut crowd, mut random) =
            (Crowd::new(algorithm, &fresh()), fastrand::Rng::with_seed(seed));
        for _ in 0..1500 {
            let [verb, actor, plan, key, amount, ..] = random.u64(..).to_le_bytes();
            crowd.run(Step { verb, actor, plan, key, amount });
        }
    }
}

/// The two have had the same count, so nothing in the key says whose it is.
#[test]
fn a_change_of_limits_leaves_another_limiters_keys_alone() {
    let (store, clock) = (fresh(), ManualClock::new(START));
    let open = || {
        Limiter::builder("5/hour").store(&store).max_keys(100).clock(clock.clone()).build().unwrap()
    };
    let (logins, api, carried) = (open(), open(), Limits::new("5/hour").unwrap());
    assert!(logins.allow_n("ada", 5) && api.under(&carried).unwrap().allow_n("bob", 5));
    api.set_limits("100_000/hour").unwrap();
    clock.advance(seconds(1));
    assert!(!logins.allow("ada") && !api.under(&carried).unwrap().allow("bob"));
}

#[test]
fn a_far_lower_count_forgives_nothing() {
    under_each_algorithm("10_000/3650 days", |limiter, _| {
        assert!(limiter.allow_n("key", 10_000));
        for low in ["0/3650 days", "1/3650 days"] {
            let limits = Limits::new(low).unwrap();
            let under = limiter.under(&limits).unwrap();
            assert!(!under.peek("key").allowed() && !under.allow("key"));
            under.charge("key", 1);
            under.refund("key", 1);
            limiter.set_limits(low).unwrap();
            limiter.set_limits("10_000/3650 days").unwrap();
            assert_eq!(limiter.peek("key").remaining(), 0, "after {low}");
        }
    });
}

/// There are more counts than tags, and no two of the rates have the same ticks.
#[test]
fn rounding_does_not_add_up_over_many_changes() {
    let (limiter, _) = gcra("100_000/day");
    let history = if is_memory() { 2100 } else { many(2100) };
    (1..history).for_each(|count| limiter.set_limits(&format!("{count}/day")).unwrap());
    limiter.set_limits("100_000/day").unwrap();
    assert!(limiter.allow_n("key", 99_000));
    for change in 0..200 {
        let count = 100_000 + change * 7919 % 10_000_019;
        limiter.set_limits(&format!("{count}/day")).unwrap();
        assert_eq!(limiter.check("key").remaining(), count - 99_001 - change);
    }
}

#[test]
fn a_reset_reaches_the_periods_that_are_no_longer_in_force() {
    under_each_algorithm("5/hour", |limiter, _| {
        let weekly = Limits::new("5/week").unwrap();
        assert!(limiter.allow_n("key", 5) && limiter.under(&weekly).unwrap().allow_n("key", 5));
        limiter.set_limits("5/day").unwrap();
        limiter.reset("key");
        limiter.set_limits("5/hour").unwrap();
        assert_eq!(limiter.under(&weekly).unwrap().peek("key").remaining(), 5);
        assert_eq!(limiter.peek("key").remaining(), 5);
    });
}

#[test]
fn a_limit_keeps_its_units_when_a_lower_count_of_its_period_joins_it() {
    for joined in
        ["100/minute; 50/minute burst 500", "20/minute burst 900; 50/minute burst 500; 100/minute"]
    {
        let (limiter, clock) = gcra("100/minute");
        assert!(
            limiter.allow_n("drained", 100)
                && limiter.allow_n("busy", 40)
                && limiter.allow_n("billed", 40)
        );
        limiter.set_limits(joined).unwrap();
        assert_eq!(limiter.check("drained").retry_after(), Some(seconds(60) / 100));
        assert_eq!(passed(&limiter, "busy", 100), 60);
        limiter.charge("billed", 10);
        assert_eq!(limiter.peek("billed").remaining(), 50);
        clock.advance(seconds(30));
        assert_eq!(passed(&limiter, "busy", 100), 50, "{joined}");
    }
}

#[test]
fn a_limit_takes_no_units_from_a_lower_count_that_was_there_all_along() {
    let (limiter, clock) = gcra("50/minute burst 500; 100/minute");
    for _ in 0..4 {
        assert!(limiter.allow_n("key", 100));
        clock.advance(seconds(60));
    }
    limiter.set_limits("60/minute burst 500; 100/minute").unwrap();
    assert_eq!(limiter.peek("key").remaining(), 100);
}
