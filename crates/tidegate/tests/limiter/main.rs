//! `Limiter`, through its public API and on the manual clock, on the [store](stores) under test.

mod apart;
mod capacity;
mod carried;
#[cfg(feature = "gate")]
mod crowd;
mod keys;
mod limits;
mod model;
#[cfg(feature = "redis")]
mod outage;
mod pitfalls;
mod properties;
#[path = "../stores/mod.rs"]
mod stores;
mod tasks;
mod threads;
mod verbs;
mod waiting;
mod windows;
mod wraps;

use std::time::Duration;

use tidegate::{Algorithm, Limiter, LimiterBuilder, ManualClock};

const SECOND: u64 = 1_000_000_000;
/// A whole number of minutes and of hours, in January 2027.
const START: u64 = 1_800_000_000 * SECOND;
const MAX_KEYS: usize = 1000;

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn builder(limits: &str, algorithm: Algorithm) -> (LimiterBuilder, ManualClock) {
    let clock = ManualClock::new(START);
    (on_the_real_clock(limits, algorithm).clock(clock.clone()), clock)
}

fn on_the_real_clock(limits: &str, algorithm: Algorithm) -> LimiterBuilder {
    Limiter::builder(limits).algorithm(algorithm).max_keys(MAX_KEYS).store(&stores::fresh())
}

fn limiter(limits: &str, algorithm: Algorithm) -> (Limiter, ManualClock) {
    let (builder, clock) = builder(limits, algorithm);
    (builder.build().unwrap(), clock)
}

fn gcra(limits: &str) -> (Limiter, ManualClock) {
    limiter(limits, Algorithm::Gcra)
}

/// Runs `test` under each algorithm, and names the one that it fails under.
fn under_each_algorithm(limits: &str, test: impl Fn(Limiter, ManualClock)) {
    for &algorithm in Algorithm::ALL {
        println!("under {algorithm}");
        let (limiter, clock) = limiter(limits, algorithm);
        test(limiter, clock);
    }
}

/// How many of `hits` pass.
fn passed(limiter: &Limiter, key: &str, hits: usize) -> usize {
    (0..hits).filter(|_| limiter.allow(key)).count()
}
