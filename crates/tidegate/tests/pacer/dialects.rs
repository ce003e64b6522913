//! Reading the headers.

use std::time::Duration;

use tidegate::Pacer;

use crate::{NANOSECOND, Rig, assert_between, facts, millis, quota, seconds};

/// Each says that 7 of 100 are left, for 30 seconds from the start.
const DIALECTS: [&str; 14] = [
    // The IETF's drafts 10, 7 and 6.
    "RateLimit-Policy: \"burst\";q=100;w=60, \"daily\";q=1000;w=86400\n\
     RateLimit: \"burst\";r=7;t=30",
    "RateLimit: limit=100, remaining=7, reset=30\nRateLimit-Policy: 100;w=60",
    "RateLimit-Limit: 100\nRateLimit-Remaining: 7\nRateLimit-Reset: 30\nRateLimit-Policy: 100;w=60",
    // The example policies.
    "X-RateLimit-Limit: 100\nX-RateLimit-Remaining: 7\nX-RateLimit-Reset: 1800057630",
    "RateLimit-Limit: 100\nRateLimit-Remaining: 7\nRateLimit-Reset: 1800057630",
    "X-RateLimit-Limit: 100\nX-RateLimit-Remaining: 7\nX-RateLimit-Reset: 1800057630000",
    "X-RateLimit: 93, 93, 93, 93\nX-RateLimit-Remaining: 407, 7, 907, 9907\n\
     X-RateLimit-Reset: 1800057610, 1800057630, 1800057700, 1800058000",
    // GitHub.
    "x-ratelimit-limit: 100\nx-ratelimit-remaining: 7\nx-ratelimit-used: 93\n\
     x-ratelimit-reset: 1800057630\nx-ratelimit-resource: core",
    // Discord, whose delay is preferred to its time.
    "X-RateLimit-Limit: 100\nX-RateLimit-Remaining: 7\nX-RateLimit-Reset: 1800057699.25\n\
     X-RateLimit-Reset-After: 30.000\nX-RateLimit-Bucket: abcd1234",
    // OpenAI.
    "x-ratelimit-limit-requests: 100\nx-ratelimit-remaining-requests: 7\n\
     x-ratelimit-reset-requests: 30s\nx-ratelimit-limit-tokens: 150000\n\
     x-ratelimit-remaining-tokens: 149984\nx-ratelimit-reset-tokens: 6m0s",
    // Anthropic.
    "anthropic-ratelimit-requests-limit: 100\nanthropic-ratelimit-requests-remaining: 7\n\
     anthropic-ratelimit-requests-reset: 2027-01-16T00:00:30Z\n\
     anthropic-ratelimit-tokens-limit: 80000\nanthropic-ratelimit-tokens-remaining: 79000\n\
     anthropic-ratelimit-tokens-reset: 2027-01-16T00:00:01Z",
    // A list on several lines.
    "RateLimit: \"daily\";r=900;t=5000\nRateLimit: \"burst\";r=7;t=30\n\
     RateLimit-Policy: \"daily\";q=1000\nRateLimit-Policy: \"burst\";q=100",
    // Other spellings.
    "X-Rate-Limit-Limit: 100\nX-Rate-Limit-Used: 93\nX-Rate-Limit-Reset: 30",
    "RateLimit-Limit: 100, 100;w=60\nRateLimit-Remaining:\t7 \nRateLimit-Reset: 30",
];

fn reset(value: &str) -> Option<Duration> {
    facts(200, &format!("X-RateLimit-Remaining: 0\nX-RateLimit-Reset: {value}")).reset_after()
}

fn retry_after(value: &str) -> Option<Duration> {
    facts(429, &format!("Retry-After: {value}")).retry_after()
}

#[test]
fn every_dialect_is_read_in_any_letter_case() {
    for dialect in DIALECTS {
        for recase in [str::to_owned, str::to_lowercase, str::to_uppercase] {
            let line = |(name, value)| format!("{}:{value}\n", recase(name));
            let facts = facts(200, &crate::headers(dialect).map(line).collect::<String>());
            assert_eq!(
                (facts.limit(), facts.remaining(), facts.reset_after()),
                (Some(100), Some(7), Some(seconds(30))),
                "{dialect}"
            );
        }
    }
}

#[test]
fn every_dialect_holds_calls_to_what_is_left() {
    for dialect in DIALECTS {
        let rig = Rig::with(Pacer::builder().slow_below(0.0));
        rig.exchange(200, dialect);
        let mut sent = 0;
        for _ in 0..30 {
            sent += rig.burst();
            rig.pass(seconds(1) - NANOSECOND);
        }
        assert_eq!(sent, 7, "{dialect}");
        rig.pass(seconds(1));
        assert!(rig.goes(), "{dialect}");
    }
}

#[test]
fn a_reset_is_a_delay_a_unix_time_a_duration_or_a_date() {
    for (value, expected) in [
        ("0", 0),
        ("1.25", 1250),
        ("1800057602", 2000),
        ("1800057602.5", 2500),
        ("1800057602125", 2125),
        ("1700000000", 0),
        ("12ms", 12),
        ("1.5s", 1500),
        ("6m0s", 360_000),
        ("1h2m3.5s", 3_723_500),
        ("2027-01-16T00:01:00Z", 60_000),
        ("2027-01-16t00:01:00z", 60_000),
        ("2027-01-16T01:00:00.5+01:00", 500),
        ("Sat, 16 Jan 2027 00:00:09 GMT", 9000),
    ] {
        assert_eq!(reset(value), Some(millis(expected)), "{value}");
    }
}

#[test]
fn retry_after_is_seconds_or_a_date_in_any_of_its_three_forms() {
    for value in [
        "120",
        "Sat, 16 Jan 2027 00:02:00 GMT",
        "Saturday, 16-Jan-27 00:02:00 GMT",
        "Sat Jan 16 00:02:00 2027",
    ] {
        assert_eq!(retry_after(value), Some(seconds(120)), "{value}");
    }
    assert_eq!(retry_after("Fri, 15 Jan 2027 00:00:00 GMT"), Some(Duration::ZERO));
    assert_eq!(facts(429, "Retry-After: 1\nretry-after-ms: 250").retry_after(), Some(millis(250)));
}

#[test]
fn a_retry_after_that_is_plainly_a_unix_time_is_one() {
    for (value, expected) in
        [("1800057660", 60), ("1800057660000", 60), ("1800000000", 0), ("604800", 604_800)]
    {
        assert_eq!(retry_after(value), Some(seconds(expected)), "{value}");
    }
}

#[test]
fn a_repeated_header_reads_alike_on_two_lines_or_joined() {
    for (name, value) in [
        ("Retry-After", "30"),
        ("Retry-After", "Sat, 16 Jan 2027 00:00:30 GMT"),
        ("Retry-After", "Saturday, 16-Jan-27 00:00:30 GMT"),
        ("retry-after-ms", "30000"),
    ] {
        for lines in [format!("{name}: {value}\n{name}: 5"), format!("{name}: {value}, 5")] {
            assert_eq!(facts(503, &lines).retry_after(), Some(seconds(30)), "{lines}");
        }
    }
    let date = "Sat, 16 Jan 2027 05:00:00 GMT";
    let dated = format!("Date: {date}, {date}\nRetry-After: Sat, 16 Jan 2027 05:00:10 GMT");
    assert_eq!(facts(429, &dated).retry_after(), Some(seconds(10)));
    assert_eq!(facts(200, &format!("Age: 40, 40\n{}", quota(10, 0, 30))).remaining(), None);
}

#[test]
fn malformed_values_are_ignored() {
    for value in ["", "soon", "-5", "+5", "1e3", "NaN", "inf", "0x10", "1.2.3", ".", "-3s", "٣"] {
        assert_eq!((reset(value), retry_after(value)), (None, None), "{value}");
        assert_eq!(facts(200, &format!("X-RateLimit-Remaining: {value}")).remaining(), None);
    }
    for field in ["\"a\";r=-1;t=5", "\"a;r=0;t=5", "\"a\";t=5", "\"a\";r=1234567890123456", "r=0"] {
        assert_eq!(facts(200, &format!("RateLimit: {field}")).remaining(), None, "{field}");
    }
    let beside_a_bad_one = facts(200, "RateLimit: ???\nX-RateLimit-Remaining: 3");
    assert_eq!(beside_a_bad_one.remaining(), Some(3));

    let rig = Rig::new();
    rig.observe(200, [(&b"RateLimit-Remaining"[..], &b"0\xff"[..]), (b"\xff", b"0")]);
    assert_eq!(rig.next(), Duration::ZERO);
}

#[test]
fn a_reply_from_a_cache_says_nothing_of_the_quota() {
    assert_eq!(facts(200, &format!("Age: 40\n{}", quota(10, 0, 30))).remaining(), None);
    assert_eq!(facts(200, &format!("Age: 0\n{}", quota(10, 0, 30))).remaining(), Some(0));
}

#[test]
fn date_corrects_a_skewed_clock() {
    for (date, reset) in [("01:00:00", 1_800_061_230_u64), ("00:00:00", 1_800_057_630)] {
        // The server is half an hour ahead, and then half an hour behind.
        let rig = Rig::new();
        rig.pass(seconds(1800));
        let date = format!("Date: Sat, 16 Jan 2027 {date} GMT");
        rig.exchange(200, &format!("{date}\nRateLimit-Remaining: 0\nRateLimit-Reset: {reset}"));
        assert_eq!(rig.next(), seconds(30));
    }
    let dated = "Date: Sat, 16 Jan 2027 05:00:00 GMT\nRetry-After: Sat, 16 Jan 2027 05:00:10 GMT";
    assert_eq!(facts(429, dated).retry_after(), Some(seconds(10)));
}

#[test]
fn absurd_waits_are_capped() {
    let huge = "9".repeat(400);
    for (status, lines) in [
        (429, format!("Retry-After: {huge}")),
        (503, "Retry-After: Fri, 31 Dec 9999 23:59:59 GMT".into()),
        (200, format!("X-RateLimit-Remaining: 0\nX-RateLimit-Reset: {huge}")),
        (200, quota(10, 0, 999_999_999_999_999)),
    ] {
        let (usual, impatient) = (Rig::new(), Rig::with(Pacer::builder().max_wait(seconds(90))));
        usual.exchange(status, &lines);
        impatient.exchange(status, &lines);
        assert_eq!((usual.next(), impatient.next()), (seconds(86_400), seconds(90)), "{lines}");
    }
}

#[test]
fn github_refuses_with_403_too() {
    let after_403 = |lines| {
        let rig = Rig::new();
        rig.exchange(403, lines);
        rig.next()
    };
    assert_eq!(after_403("x-ratelimit-remaining: 0\nx-ratelimit-reset: 1800057630"), seconds(30));
    assert_between(after_403("retry-after: 60"), seconds(60), seconds(61));
    assert_eq!(after_403("x-ratelimit-remaining: 50\nx-ratelimit-reset: 30"), Duration::ZERO);
}

#[test]
fn no_mixture_of_extreme_values_panics_or_outlasts_the_cap() {
    let replies = DIALECTS.into_iter().chain(crate::families::FAMILIES.map(|(lines, ..)| lines));
    let names: Vec<_> = replies.flat_map(crate::headers).map(|it| it.0).collect();
    let names = [&names[..], &["Retry-After"; 5], &["Date"; 5]].concat();
    let values = [
        "0",
        "1",
        "60",
        "18446744073709551615",
        "0, 99999999999999999999999, 3",
        "1800057630",
        "2562047788015215h",
        "9999-12-30T00:00:00Z",
        "Thu, 01 Jan 1970 00:00:00 GMT",
        "Fri, 31 Dec 9999 23:59:59 GMT",
        "\"a\";r=0;t=999999999999999;q=0",
        "99999999999999999999/0",
        "0;w=99999999999999999999",
        "total=1; remaining=0; window=18446744073709551615d",
        "limit=0, remaining=999999999999999, reset=9",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let rig = Rig::with(Pacer::builder().max_wait(seconds(100)));
        for _ in 0..50 {
            let cost = random.choice([0, 1, 1000, u64::MAX]).unwrap();
            _ = rig.wait(cost, Duration::ZERO);
            let status = random.choice([0, 200, 200, 200, 403, 429, 503, u16::MAX]).unwrap();
            let mut header = |_| (random.choice(&names).unwrap(), random.choice(values).unwrap());
            rig.observe(status, (0..12).map(&mut header));
            assert!(rig.delay(cost).unwrap() <= seconds(100));
            rig.pass(millis(random.u64(..40_000)));
        }
    }
}
