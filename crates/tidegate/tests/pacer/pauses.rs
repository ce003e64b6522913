//! Refusals and network errors.

use std::collections::BTreeSet;
use std::time::Duration;

use tidegate::{PaceErrorKind, Pacer};

use crate::{Rig, assert_between, millis, quota, seconds};

/// A pacer that knows of no limit, with 32 calls in flight.
fn busy() -> Rig {
    let rig = Rig::new();
    rig.exchange(200, "");
    assert!((0..32).all(|_| rig.goes()));
    rig
}

#[track_caller]
fn assert_backs_off(wait: Duration, base: Duration) {
    assert_between(wait, base, base * 5 / 4);
}

#[test]
fn a_refusal_pauses_every_caller() {
    for status in [429, 503] {
        let rig = busy();
        let other = rig.pacer.clone();
        rig.reply(status, "Retry-After: 10");
        (0..31).for_each(|_| rig.reply(200, ""));
        assert_between(other.delay(1).unwrap(), seconds(10), millis(10_500));
    }
    let rig = busy();
    rig.reply(503, "");
    assert_eq!(rig.next(), Duration::ZERO);
}

#[test]
fn after_a_pause_the_calls_in_flight_double_with_each_round() {
    let rig = busy();
    (0..32).for_each(|_| rig.reply(429, "Retry-After: 10"));
    rig.pass(rig.next());
    for expected in [1, 2, 4, 8, 16] {
        assert_eq!(rig.burst(), expected);
        (0..expected).for_each(|_| rig.reply(200, ""));
    }
}

#[test]
fn retry_after_comes_before_the_reset() {
    for (retry_after, reset) in [(20, 5), (5, 600)] {
        let rig = Rig::new();
        rig.exchange(429, &format!("Retry-After: {retry_after}\n{}", quota(10, 0, reset)));
        assert_between(rig.next(), seconds(retry_after), millis(retry_after * 1050));
    }
}

#[test]
fn without_it_the_reset_is_waited_for() {
    let rig = Rig::new();
    rig.exchange(429, &quota(10, 0, 42));
    assert_eq!(rig.next(), seconds(42));

    let rig = Rig::new();
    rig.exchange(429, "X-RateLimit-Reset-After: 0.25");
    assert_eq!(rig.next(), millis(250));
}

#[test]
fn with_neither_the_wait_doubles_until_a_call_gets_through() {
    let rig = Rig::new();
    for base in [1, 2, 4, 8, 16, 32, 60, 60] {
        rig.exchange(429, "");
        assert_backs_off(rig.next(), seconds(base));
    }
    rig.exchange(200, "");
    rig.exchange(429, "");
    assert_backs_off(rig.next(), seconds(1));
}

#[test]
fn calls_that_are_refused_together_count_as_one() {
    let rig = busy();
    (0..32).for_each(|_| rig.reply(429, ""));
    assert_backs_off(rig.next(), seconds(1));
}

#[test]
fn jitter_parts_one_pacer_from_another() {
    for lines in ["", "Retry-After: 10"] {
        let wait = |_| {
            let pacer = Pacer::new();
            pacer.observe(429, crate::headers(lines));
            pacer.delay(1).unwrap().as_millis() / 25
        };
        assert!((0..200).map(wait).collect::<BTreeSet<_>>().len() >= 8, "{lines}");
    }
}

#[test]
fn network_errors_back_off_too() {
    let rig = Rig::with(Pacer::builder().backoff(millis(100)));
    for base in [100, 200, 400] {
        rig.pass(rig.next());
        assert!(rig.goes());
        rig.observe_failure();
        assert_backs_off(rig.next(), millis(base));
    }
}

#[test]
fn a_call_that_fails_backs_off_by_itself() {
    let rig = Rig::new();
    let mut call = rig.call("GET");
    for base in [1, 2, 4] {
        call.wait().unwrap();
        call.observe_failure(true).unwrap();
        assert_eq!(rig.next(), Duration::ZERO);

        call = call.deadline(Duration::ZERO);
        let error = call.wait().unwrap_err();
        assert_eq!(error.kind(), PaceErrorKind::Deadline);
        assert_backs_off(error.retry_after().unwrap(), seconds(base));
        rig.pass(error.retry_after().unwrap());
        call = call.deadline(Duration::MAX);
    }
}
