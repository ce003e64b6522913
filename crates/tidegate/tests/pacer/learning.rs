//! What a pacer that is told nothing does with what it reads.

use std::time::Duration;

use tidegate::{ErrorKind, Next, Pacer};

use crate::{NANOSECOND, Rig, headers, millis, quota, seconds};

fn unspread() -> Rig {
    Rig::with(Pacer::builder().slow_below(0.0))
}

#[test]
fn until_the_first_reply_one_call_goes_at_a_time() {
    let rig = Rig::new();
    assert_eq!(rig.burst(), 1);
    rig.reply(502, "");
    assert_eq!(rig.burst(), 1, "a proxy's error page says nothing of the API");
    rig.reply(200, "");
    assert_eq!(rig.burst(), 1000, "this API names no limit");
}

#[test]
fn a_reply_that_never_comes_does_not_stop_it_for_ever() {
    let rig = Rig::new();
    assert!(rig.goes());
    assert_eq!(rig.next(), seconds(2));
    for _ in 0..100 {
        assert!(rig.next() <= seconds(60));
        rig.pass(rig.next());
        assert!(rig.goes());
    }
}

#[test]
fn calls_in_flight_count_against_what_is_left() {
    let rig = unspread();
    rig.exchange(200, &quota(100, 20, 5));
    assert_eq!(rig.burst(), 20);
    rig.reply(200, &quota(100, 19, 5));
    assert_eq!((rig.burst(), rig.next()), (0, seconds(5)));
}

#[test]
fn replies_out_of_order_cannot_raise_the_estimate() {
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let rig = unspread();
        rig.exchange(200, &quota(10, 3, 5));
        assert_eq!(rig.burst(), 3);
        for remaining in order {
            rig.reply(200, &quota(10, remaining, 5));
            assert_eq!(rig.next(), seconds(5), "{order:?}");
        }
    }
}

#[test]
fn nor_can_a_reply_that_comes_after_its_call_was_written_off() {
    let rig = unspread();
    rig.exchange(200, &quota(100, 99, 3600));
    let mut slow = rig.call("GET");
    slow.wait().unwrap();
    rig.exchange(200, &quota(100, 0, 3600));
    rig.pass(seconds(70));
    _ = slow.observe(200, crate::headers(&quota(100, 98, 3530))).unwrap();
    assert_eq!(rig.next(), seconds(3530));
}

#[test]
fn a_call_that_went_after_a_reply_can_raise_it() {
    let rig = unspread();
    rig.exchange(200, &quota(10, 1, 5));
    rig.exchange(200, &quota(10, 9, 5));
    assert_eq!(rig.burst(), 9);
}

#[test]
fn a_call_that_gets_no_figures_is_taken_to_be_charged() {
    let rig = unspread();
    rig.exchange(200, &quota(10, 3, 5));
    rig.exchange(500, "");
    assert_eq!(rig.burst(), 2);
}

#[test]
fn the_tightest_window_is_followed() {
    let rig = unspread();
    rig.exchange(200, "RateLimit: \"second\";r=5;t=1, \"day\";r=2;t=5000, \"hour\";r=9;t=70");
    assert_eq!((rig.burst(), rig.next()), (2, seconds(5000)));
}

#[test]
fn after_a_reset_one_call_finds_out_how_much_is_back() {
    let rig = unspread();
    rig.exchange(200, &quota(60, 0, 5));
    rig.pass(seconds(5) - NANOSECOND);
    assert_eq!(rig.burst(), 0);
    rig.pass(NANOSECOND);
    assert_eq!(rig.burst(), 1);
    rig.reply(200, &quota(60, 59, 5));
    assert_eq!(rig.burst(), 59);
}

#[test]
fn a_slow_reply_from_before_the_reset_does_not_start_a_burst() {
    let figures =
        |left| format!("RateLimit-Limit: 30\nRateLimit-Remaining: {left}\nRateLimit-Reset: ");
    let rig = unspread();
    rig.exchange(200, &(figures(1) + "10"));
    rig.pass(millis(9900));
    assert!(rig.goes());
    rig.pass(millis(200));
    rig.reply(200, &(figures(0) + "1"));
    assert_eq!(rig.next(), seconds(1));
}

#[test]
fn what_remains_is_spread_below_a_threshold() {
    let gap = |rig: Rig, remaining| {
        rig.exchange(200, &quota(100, remaining, 60));
        rig.next()
    };
    assert_eq!(gap(Rig::new(), 10), Duration::ZERO);
    assert_eq!(gap(Rig::new(), 7).as_millis(), 7500);
    assert_eq!(gap(Rig::with(Pacer::builder().slow_below(0.5)), 29).as_millis(), 2000);
    assert_eq!(gap(unspread(), 1), Duration::ZERO);

    let rig = Rig::new();
    rig.exchange(200, &quota(100, 5, 60));
    for remaining in (0..5).rev() {
        assert_eq!(rig.next().as_millis(), 10_000);
        rig.exchange(200, &quota(100, remaining, 10 * (remaining + 1)));
    }
}

#[test]
fn a_threshold_must_be_a_share() {
    for share in [-0.1, 1.5, f64::NAN] {
        let error = Pacer::builder().slow_below(share).build().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidOption);
        assert!(error.to_string().contains("slow_below"), "{error}");
    }
}

#[test]
fn a_cost_counts_against_tokens_and_not_against_requests() {
    let figures = "x-ratelimit-limit-requests: 500\nx-ratelimit-remaining-requests: 3\n\
        x-ratelimit-reset-requests: 2s\nx-ratelimit-limit-tokens: 10000\n\
        x-ratelimit-remaining-tokens: 1000\nx-ratelimit-reset-tokens: 9s";
    let rig = unspread();
    let mut call = rig.call("POST").cost(9000);
    call.wait().unwrap();
    assert_eq!(call.observe(200, headers(figures)).unwrap(), Next::Done);

    assert_eq!((rig.delay(1000), rig.delay(1001)), (Some(Duration::ZERO), Some(seconds(9))));
    rig.wait(600, Duration::ZERO).unwrap();
    assert_eq!((rig.delay(400), rig.delay(401)), (Some(Duration::ZERO), Some(seconds(9))));
    assert_eq!((rig.burst(), rig.next()), (2, seconds(2)));
}
