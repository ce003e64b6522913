//! `rolling-window`, `first-hit-window`, and windows that name their start.

use std::collections::VecDeque;
use std::time::Duration;

use tidegate::{Algorithm, Limiter, Limits};

use crate::stores::{many, tick};
use crate::{SECOND, START, limiter, on_the_real_clock, seconds};

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;

/// Against its definition, and not against a model that cuts time as it does.
#[test]
fn a_rolling_window_is_strict_and_holds_a_unit_at_most_a_thirtieth_longer() {
    let mut random = fastrand::Rng::with_seed(3);
    for (count, millis) in
        [(3, 1), (2300, 900_000), (70_000, 7), (10u64.pow(18), 3650 * DAY * 1000)]
    {
        let (limiter, clock) = limiter(&format!("{count}/{millis}ms"), Algorithm::RollingWindow);
        let (period, mut hits, mut denials) = (millis * 1_000_000, VecDeque::new(), 0);
        for _ in 0..many(20_000).min(if millis > DAY * 1000 { 1000 } else { usize::MAX }) {
            clock
                .advance(Duration::from_micros(random.u64(..millis * 1000 / 25) >> random.u8(..3)));
            let (now, cost) = (clock.now_ns(), 1 + random.u64(..=count / 10));
            let within =
                |span| hits.iter().filter(|(at, _)| now - at < span).map(|it| it.1).sum::<u64>();
            let (least, most) = (within(period), within(period + period / 30));
            let decision = limiter.check_n("key", cost);
            if decision.allowed() {
                assert!(least + cost <= count, "{count}/{millis}ms passed too many");
                hits.push_back((now, cost));
                hits.retain(|(at, _)| now - at < 2 * period);
            } else {
                assert!(most + cost > count, "{count}/{millis}ms held a unit too long");
                denials += 1;
            }
        }
        assert!(denials > 0);
    }
}

#[test]
fn a_first_hit_window_is_exact_at_any_count() {
    for (count, period) in [(5, 60), (32_768, 7), (10_000_000_000, 1), (10u64.pow(18), 3650 * DAY)]
    {
        let (limiter, clock) = limiter(&format!("{count}/{period}s"), Algorithm::FirstHitWindow);
        for first in [1, count - 1] {
            clock.advance(seconds(period) / 4 + tick());
            assert_eq!(limiter.check_n("key", first).reset_after(), seconds(period));
            clock.advance(seconds(period) - tick());
            assert!(limiter.allow_n("key", count - first));
            assert_eq!(limiter.check("key").retry_after(), Some(tick()));
            clock.advance(tick());
            assert_eq!(limiter.peek("key").remaining(), count);
        }
    }
}

/// The lengths of the windows that follow each other, after the one that holds `from`, in Unix seconds.
#[track_caller]
fn assert_windows(limit: &str, from: u64, first_end: u64, lengths: &[u64]) {
    let (limiter, clock) = limiter(limit, Algorithm::FixedWindow);
    clock.set(from * SECOND);
    assert_eq!(limiter.peek("key").reset_after(), seconds(first_end - from), "{limit}");
    clock.set(first_end * SECOND);
    for &length in lengths {
        assert_eq!(limiter.check("key").reset_after(), seconds(length), "{limit}");
        clock.advance(seconds(length) - tick());
        assert_eq!(limiter.check("key").retry_after(), Some(tick()), "{limit}");
        clock.advance(tick());
    }
}

/// 15 January 2027, a Friday, at midnight UTC.
const FRIDAY: u64 = START / SECOND - 8 * HOUR;

#[test]
fn a_day_starts_at_midnight_in_its_zone() {
    let (march_13, november_6) = (FRIDAY + 57 * DAY, FRIDAY + 295 * DAY);
    assert_windows(
        "1/day in America/New_York",
        march_13,
        march_13 + 5 * HOUR,
        &[DAY, 23 * HOUR, DAY],
    );
    assert_windows(
        "1/day in america/new_york",
        november_6,
        november_6 + 4 * HOUR,
        &[DAY, 25 * HOUR, DAY],
    );
    assert_windows("1/day in Asia/Kolkata", FRIDAY, FRIDAY + 18 * HOUR + 1800, &[DAY]);
    // There, daylight saving skips midnight in March, and repeats it in November.
    assert_windows(
        "1/day in America/Havana",
        march_13,
        march_13 + 5 * HOUR,
        &[DAY, 23 * HOUR, DAY],
    );
    assert_windows(
        "1/day in America/Havana",
        november_6,
        november_6 + 4 * HOUR,
        &[DAY, 25 * HOUR, DAY],
    );
}

#[test]
fn a_week_starts_on_its_weekday() {
    for (days, weekday) in
        (1..).zip(["Saturday", "sun", "MONDAY", "tue", "wednesday", "thu", "friday"])
    {
        assert_windows(&format!("1/week from {weekday}"), FRIDAY, FRIDAY + days * DAY, &[7 * DAY]);
    }
    assert_windows(
        "1/week in Asia/Tokyo from monday",
        FRIDAY,
        FRIDAY + 3 * DAY - 9 * HOUR,
        &[7 * DAY],
    );
}

#[test]
fn a_month_starts_on_its_day_or_else_on_its_last() {
    let days = |lengths: [u64; 4]| lengths.map(|days| days * DAY);
    assert_windows("1/month from day 31", FRIDAY, FRIDAY + 16 * DAY, &days([28, 31, 30, 31]));
    assert_windows("1/month from the 15th", FRIDAY, FRIDAY + 31 * DAY, &days([28, 31, 30, 31]));
    assert_windows(
        "1/month from day 30",
        FRIDAY + 365 * DAY,
        FRIDAY + 380 * DAY,
        &days([30, 30, 31, 30]),
    );
    assert_windows("1/3 months from day 16", FRIDAY, FRIDAY + DAY, &days([90, 91, 92, 92]));
    assert_windows("1/year in Europe/Paris", FRIDAY, FRIDAY + 351 * DAY - HOUR, &[366 * DAY]);
}

#[test]
fn a_customer_who_moves_to_another_zone_keeps_the_window_that_is_open() {
    let (limiter, _) = limiter("5/day in Asia/Tokyo", Algorithm::FixedWindow);
    let (drained, moved) =
        (limiter.check_n("ada", 5), Limits::new("7/day in Europe/London").unwrap());
    let under = limiter.under(&moved).unwrap();
    assert_eq!(
        (under.check("ada").remaining(), under.peek("ada").reset_after()),
        (1, drained.reset_after())
    );
    assert_eq!(under.check("bob").reset_after(), seconds(16 * HOUR));
}

#[test]
fn a_start_prints_as_it_reads_and_its_mistakes_are_named() {
    let text = "5 per week in europe/paris from Mon, 9/2mo from 3rd;1/d in Etc/GMT+5";
    let printed = "5/week from monday in Europe/Paris; 9/2 months from day 3; 1/day in Etc/GMT+5";
    assert_eq!(Limits::new(text).unwrap().to_string(), printed);
    for (text, cause) in [
        ("1/day in Mars/Olympus", "column 10: unknown time zone \"Mars/Olympus\"; write one like"),
        ("1/day in ../../etc/passwd", "unknown time zone"),
        ("1/day in", "expected a time zone"),
        ("1/24h in UTC", "only days, weeks, months and years have a time zone"),
        ("1/day from monday", "only weeks and months start on a chosen day"),
        ("1/week from mondy", "did you mean \"monday\"?"),
        ("1/week form monday", "did you mean \"from\"?"),
        ("1/month from day 32", "a day of the month is from 1 to 31"),
        ("1/month from monday", "expected a day of the month"),
        ("1/day in UTC in UTC", "found \"in\""),
        ("1/day in UTC", "gcra does not reset at set times; choose the algorithm fixed-window"),
    ] {
        let error = Limiter::new(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn on_the_real_clock_a_zone_agrees_with_unix_time() {
    let reset = |limit| {
        on_the_real_clock(limit, Algorithm::FixedWindow).build().unwrap().check("key").reset_after()
    };
    let apart = reset("1/10 years").abs_diff(reset("1/10 years in Etc/GMT-3"));
    assert!(apart.abs_diff(seconds(3 * HOUR)) < seconds(60), "{apart:?}");
}
