//! Every packed time and count, past the point where it wraps or carries.

use std::time::Duration;

use tidegate::Algorithm;

use crate::stores::{is_redis, many};
use crate::{SECOND, limiter, passed, under_each_algorithm};

/// A state's time lies across two machine words. Where it carries depends on the algorithm and period,
/// but is always at a power of two of nanoseconds, or of windows.
#[test]
fn a_key_stays_drained_while_its_time_carries() {
    for (limits, period) in [("3/2ms", 2_000_000), ("3/minute", 60 * SECOND)] {
        under_each_algorithm(limits, |limiter, clock| {
            let mut carries: Vec<_> = (40..63).map(|bit| 1_u64 << bit).collect();
            carries.extend((8..63).filter_map(|bit| period.checked_mul(1 << bit)));
            carries.extend([3, 5, 6, 7].map(|multiple| multiple << 60));
            // Time ends in 2262, and on Redis in 2217.
            carries.retain(|&at| at < if is_redis() { 7_700_000_000 * SECOND } else { 1 << 63 });
            carries.sort_unstable();
            for at in carries {
                clock.set(at - period / 2);
                assert_eq!(passed(&limiter, "key", 5), 3, "before {at}");
                let wait = limiter.check_n("key", 3).retry_after().unwrap();
                assert!(wait <= Duration::from_nanos(2 * period), "{wait:?} at {at}");
                clock.advance(wait - Duration::from_micros(1));
                assert!(!limiter.allow_n("key", 3), "near {at}");
                clock.advance(Duration::from_micros(1));
                assert!(limiter.allow_n("key", 3), "after {at}");
            }
        });
    }
}

/// A log's running total has 16 bits, and the version of its head 20.
#[test]
fn a_log_is_exact_past_a_million_hits() {
    let (limiter, clock) = limiter("9/3ms", Algorithm::SlidingLog);
    for hit in 0..many(1_100_000) {
        assert_eq!(limiter.check_n("key", 3).remaining(), 6_u64.saturating_sub(3 * hit as u64));
        clock.advance(Duration::from_millis(1));
    }
}

/// A refund that brings a log's recovery forward counts in 15 bits of its entry.
#[test]
fn a_log_is_exact_past_many_refunds() {
    let (limiter, clock) = limiter("9/hour", Algorithm::SlidingLog);
    assert!(limiter.allow_n("key", 4));
    for _ in 0..many(70_000) {
        clock.advance(Duration::from_millis(1));
        assert_eq!(limiter.check_n("key", 5).remaining(), 0);
        limiter.refund("key", 5);
    }
    assert_eq!(passed(&limiter, "key", 9), 5);
}
