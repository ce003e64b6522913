//! Limits as people write them, and the errors for what they get wrong.

use tidegate::{Algorithm, ErrorKind, Limiter};

use crate::{builder, gcra};

#[test]
fn every_spelling_reads_as_meant() {
    for (text, meaning) in [
        ("60/minute", "60/minute"),
        ("60 per minute", "60/minute"),
        ("100 req/min", "100/minute"),
        ("10r/s", "10/second"),
        ("2300/15m", "2300/15 minutes"),
        ("5 per 30 seconds", "5/30 seconds"),
        ("1_000/day", "1000/day"),
        ("60/minute burst 10", "60/minute burst 10"),
        (" 60 Requests PER Minute  BURST 10 ", "60/minute burst 10"),
        ("1/250ms,2/h;3/w, 4/mo ; 5/2y;", "1/250 milliseconds; 2/hour; 3/week; 4/month; 5/2 years"),
        ("7PERSECOND|5 perminute", "7/second; 5/minute"),
        ("10/s,100/m", "10/second; 100/minute"),
        ("10/s burst 5, 100/m", "10/second burst 5; 100/minute"),
        ("0/minute", "0/minute"),
        ("10_000_000_000 bytes/second", "10000000000/second"),
    ] {
        let limits: Vec<_> = gcra(text).0.limits().iter().map(ToString::to_string).collect();
        assert_eq!(limits.join("; "), meaning, "{text}");
    }
}

#[test]
fn a_mistake_is_pointed_at() {
    let thousands = "can be read two ways; write thousands as 1_000, and join limits with \";\"";
    for (text, column, cause) in [
        ("", 1, "expected a count, as in \"60/minute\""),
        ("-5/s", 1, "expected a count, as in \"60/minute\", found \"-\""),
        ("60", 3, "expected \"/\" or \"per\" after the count"),
        ("10k/day", 3, "expected \"/\" or \"per\" after the count, found \"k\""),
        ("60/minuet", 4, "unknown word \"minuet\"; did you mean \"minute\"?"),
        (
            "1/fortnight",
            3,
            "expected a unit (ms, second, minute, hour, day, week, month or year), found \"fortnight\"",
        ),
        ("60/minute brust 10", 11, "unknown word \"brust\"; did you mean \"burst\"?"),
        ("60/minute burst", 16, "expected the size of the burst"),
        ("60/minute, burst 10", 12, "a burst follows its limit directly: \"60/minute burst 10\""),
        ("1/s 5/m", 5, "expected \"burst\", or \";\" before another limit, found \"5\""),
        ("1/s;;2/m", 5, "expected a count, as in \"60/minute\", found \";\""),
        ("1,000/day", 1, &format!("\"1,000\" {thousands}")),
        ("1.000/day", 1, &format!("\"1.000\" {thousands}")),
        ("5/s burst 1,000/day", 11, &format!("\"1,000\" {thousands}")),
        (
            "1.5/s",
            1,
            "numbers are whole; scale the limit, as in \"3 per 2 seconds\" for 1.5 a second",
        ),
        ("1/0s", 3, "a period is from 1 ms to 10 years"),
        ("1/99999999999999y", 3, "a period is from 1 ms to 10 years"),
        ("99999999999999999999/s", 1, "99999999999999999999 is too large"),
        ("1/s; 10000000001/s", 6, "the highest rate is 10_000_000_000 a second"),
        ("2000000000000000000/10y", 1, "a count or a burst is at most 10^18"),
        ("0/s burst 1", 1, "a count of 0 admits nothing, so it cannot have a burst"),
        ("1/year burst 36", 1, "the burst would take more than 35 years to come back"),
        (&"1/s;".repeat(9), 33, "at most 8 limits can be joined"),
        ("1/s\u{1b}[2J", 4, "expected \"burst\", or \";\" before another limit, found \"\\u{1b}\""),
    ] {
        let error = Limiter::new(text).unwrap_err();
        assert_eq!(
            error.to_string(),
            format!("invalid limit {text:?} at column {column}: {cause}")
        );
        assert_eq!(error.kind(), ErrorKind::InvalidLimit);
    }
}

#[test]
fn a_huge_text_is_refused_and_not_echoed() {
    let error = Limiter::new(&" ".repeat(1 << 20)).unwrap_err();
    assert_eq!(error.to_string(), "invalid limit: 1048576 bytes long, and the most is 1024");
}

#[test]
fn a_limit_must_suit_its_algorithm() {
    let error = |limits, algorithm| builder(limits, algorithm).0.build().unwrap_err().to_string();
    assert_eq!(
        error("6/m burst 2", Algorithm::FixedWindow),
        "invalid limit \"6/minute burst 2\": fixed-window has no burst; drop it, or use gcra"
    );
    assert_eq!(
        error("10001/h", Algorithm::SlidingLog),
        "invalid limit \"10001/hour\": sliding-log counts to at most 10000; use sliding-window"
    );
}

#[test]
fn algorithms_are_read_by_name() {
    for &algorithm in Algorithm::ALL {
        assert_eq!(algorithm.name().parse(), Ok(algorithm));
    }
    assert_eq!("Token_Bucket".parse(), Ok(Algorithm::Gcra));
    let error = "slding-log".parse::<Algorithm>().unwrap_err();
    assert_eq!(
        error.to_string(),
        "unknown algorithm \"slding-log\"; did you mean \"sliding-log\"?"
    );
}

/// Beyond the first 1,024, the limits in force are read another way.
#[test]
fn spending_carries_over_thousands_of_changes() {
    let (limiter, _) = crate::limiter("2/hour", Algorithm::FixedWindow);
    for count in 3..1500 {
        limiter.set_limits(&format!("{count}/hour")).unwrap();
        assert_eq!(limiter.check("ada").remaining(), 2);
    }
}
