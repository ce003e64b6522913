//! What only the file store has: other processes, deaths, restarts and a format.

#![cfg(target_os = "linux")]

mod additions;
mod damage;
mod deaths;
mod default_size;
mod fixture;
mod ledgers;
mod opening;
mod operator;
mod restarts;
mod sharing;
mod sizes;
mod worker;

use std::io::Read;
use std::path::PathBuf;

use tempfile::TempDir;
use tidegate::{Algorithm, Gate, Limiter, LimiterBuilder, ManualClock, Request};

/// A whole number of hours, in January 2027.
const START: u64 = 1_800_000_000 * 1_000_000_000;
/// On the real clock, a period that refills nothing within a test.
const AGES: &str = "3650 days";
const BANNING: &str = "version = 1
    rule = [{ name = 'all', key = 'user', limit = '2/hour' }]
    ban = { by = 'user', after = 3, within = '5m', duration = ['15m', '1h', 'forever'] }";

/// A path that does not exist yet.
struct Place(TempDir);

impl Place {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn holding(bytes: &[u8]) -> Self {
        let place = Self::new();
        std::fs::write(place.path(), bytes).unwrap();
        place
    }

    fn unpacking(gzip: &[u8]) -> Self {
        let mut bytes = Vec::new();
        flate2::read::GzDecoder::new(gzip).read_to_end(&mut bytes).unwrap();
        Self::holding(&bytes)
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("state")
    }

    fn bytes(&self) -> Vec<u8> {
        std::fs::read(self.path()).unwrap()
    }

    fn store(&self) -> String {
        format!("file://{}", self.path().display())
    }

    fn builder(&self, limits: &str, algorithm: Algorithm) -> LimiterBuilder {
        Limiter::builder(limits).algorithm(algorithm).store(&self.store())
    }

    /// As a process would that has just started.
    fn limiter(&self, limits: &str, algorithm: Algorithm, clock: &ManualClock) -> Limiter {
        self.builder(limits, algorithm).max_keys(40).clock(clock.clone()).build().unwrap()
    }

    fn gate(&self, clock: &ManualClock) -> Gate {
        Gate::builder()
            .store(&self.store())
            .max_keys(40)
            .clock(clock.clone())
            .build(BANNING)
            .unwrap()
    }
}

fn send(gate: &Gate, user: &str) -> tidegate::Verdict {
    gate.check(&Request::new("GET", "/").attributes(&[("user", user)]))
}

fn spent(limiter: &Limiter, key: impl tidegate::Key) -> Vec<u64> {
    limiter.peek_each(key, 0).each().iter().map(|it| it.limit() - it.remaining()).collect()
}
