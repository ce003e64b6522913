//! Any text is a limit that works and reads back the same, or else a printable error.

#![no_main]

use std::time::Duration;

use libfuzzer_sys::fuzz_target;
use tidegate::{Algorithm, Limiter, ManualClock};

fuzz_target!(|text: &str| {
    for &algorithm in Algorithm::ALL {
        let clock = ManualClock::new(1_800_000_000_123_456_789);
        let builder = Limiter::builder(text).algorithm(algorithm).clock(clock.clone());
        match builder.max_keys(1).build() {
            Ok(limiter) => exercise(&limiter, &clock),
            Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
        }
    }
});

fn exercise(limiter: &Limiter, clock: &ManualClock) {
    let limits = limiter.limits();
    let printed: Vec<_> = limits.iter().map(ToString::to_string).collect();
    limiter.set_limits(&printed.join(";")).unwrap();
    assert_eq!(limiter.limits(), limits);

    let all = limiter.peek_n("key", 0).remaining();
    assert!(limiter.allow_n("key", all) && !limiter.allow("key"));
    let Some(wait) = limiter.peek("key").retry_after() else { return assert_eq!(all, 0) };
    clock.advance(wait - Duration::from_nanos(1));
    assert!(!limiter.allow("key"));
    clock.advance(Duration::from_nanos(1));
    assert!(limiter.allow("key"));
}
