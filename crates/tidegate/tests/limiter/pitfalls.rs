//! Faults that other limiters have shipped.

use std::time::Duration;

use crate::{SECOND, START, gcra, passed, seconds, under_each_algorithm};

#[test]
fn the_burst_does_not_grow_after_idling() {
    under_each_algorithm("5/second", |limiter, clock| {
        assert_eq!(passed(&limiter, "key", 6), 5);
        clock.advance(seconds(2));
        assert_eq!(passed(&limiter, "key", 6), 5);
    });
}

#[test]
fn a_short_interval_does_not_round_to_zero() {
    let (limiter, clock) = gcra("2000/second burst 1");
    let passes_at = |micros: u64| {
        clock.set(START + micros * 1000);
        limiter.allow("key")
    };
    assert_eq!([0, 499, 500].map(passes_at), [true, false, true]);
}

#[test]
fn stale_time_is_not_credited_twice() {
    under_each_algorithm("1/second", |limiter, clock| {
        let passes_at = |second: u64| {
            clock.set(START + second * SECOND);
            limiter.allow("key")
        };
        assert_eq!([10, 9, 10, 9, 10].map(passes_at), [true, false, false, false, false]);
    });
}

#[test]
fn a_clock_that_steps_back_denies_nobody() {
    under_each_algorithm("10/second", |limiter, clock| {
        clock.set(100 * SECOND);
        assert!(limiter.allow("key"));
        clock.set(98_400_000_000);
        let decision = limiter.check("key");
        assert_eq!((decision.allowed(), decision.remaining()), (true, 8));
    });
}

#[test]
fn a_wait_of_under_a_second_is_not_zero() {
    let (limiter, _) = gcra("5/second");
    assert_eq!(passed(&limiter, "key", 5), 5);
    assert_eq!(limiter.check("key").retry_after(), Some(Duration::from_millis(200)));
}

#[test]
fn the_figures_are_those_of_the_limit_that_binds() {
    for limits in ["2/minute; 20/minute", "20/minute; 2/minute"] {
        under_each_algorithm(limits, |limiter, _| {
            let decision = limiter.check("key");
            assert_eq!((decision.limit(), decision.remaining()), (2, 1));
            assert_eq!(passed(&limiter, "key", 5), 1);
        });
    }
}

#[test]
fn a_cost_that_cannot_fit_says_never_and_is_not_waited_for() {
    under_each_algorithm("10/minute", |limiter, _| {
        for cost in [11, u64::MAX] {
            assert_eq!(limiter.check_n("key", cost).retry_after(), None);
            assert_eq!(limiter.wait("key", cost, Duration::MAX).retry_after(), None);
        }
        assert_eq!(limiter.peek("key").remaining(), 10);
    });
}

#[test]
fn a_denied_cost_is_not_charged() {
    under_each_algorithm("10/100s", |limiter, _| {
        assert_eq!([8, 5, 2].map(|cost| limiter.allow_n("key", cost)), [true, false, true]);
    });
}

#[test]
fn a_late_refund_does_not_go_above_full() {
    under_each_algorithm("2/10s", |limiter, clock| {
        clock.advance(seconds(9));
        assert!(limiter.allow("key"));
        clock.advance(seconds(22));
        limiter.refund("key", 1);
        assert_eq!(passed(&limiter, "key", 3), 2);
    });
}

#[test]
fn one_limit_is_not_charged_when_another_denies() {
    under_each_algorithm("10/hour; 3/minute", |limiter, _| {
        assert_eq!(passed(&limiter, "key", 5), 3);
        assert_eq!(limiter.peek_each("key", 1).each()[0].remaining(), 7);
    });
}

#[test]
fn loading_the_same_limits_again_grants_no_burst() {
    under_each_algorithm("2/minute", |limiter, _| {
        assert_eq!(passed(&limiter, "key", 2), 2);
        for limits in ["2/minute", "2 per 60 seconds"] {
            limiter.set_limits(limits).unwrap();
            assert!(!limiter.allow("key"));
        }
    });
}
