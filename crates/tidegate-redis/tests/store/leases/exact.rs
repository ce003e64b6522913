//! One exact limiter for one key, in whole numbers. Times are microseconds.

use tidegate::{Algorithm, Limit};

pub(super) struct Exact(Vec<Account>);

struct Account {
    algorithm: Algorithm,
    count: u128,
    burst: u128,
    period: u128,
    at: u128,
    /// Under `gcra`, times the period.
    used: u128,
    previous: u128,
}

impl Exact {
    pub(super) fn new(limits: &str, algorithm: Algorithm) -> Self {
        let account = |limit: Limit| Account {
            algorithm,
            count: limit.count().into(),
            burst: limit.burst().into(),
            period: limit.period().as_micros(),
            at: 0,
            used: 0,
            previous: 0,
        };
        Self(tidegate_core::parse_limits(limits).unwrap().into_iter().map(account).collect())
    }

    /// Spends the cost if it fits.
    pub(super) fn check(&mut self, cost: u64, now: u64) -> bool {
        self.0.iter_mut().for_each(|it| it.advance(now.into()));
        let fits = self.0.iter().all(|it| it.fits(cost.into()));
        for it in self.0.iter_mut().filter(|_| fits) {
            it.used += it.scaled(cost.into());
        }
        fits
    }

    pub(super) fn refund(&mut self, cost: u64, now: u64) {
        for it in &mut self.0 {
            it.advance(now.into());
            let cost = it.scaled(cost.into());
            it.previous = it.previous.saturating_sub(cost.saturating_sub(it.used));
            it.used = it.used.saturating_sub(cost);
        }
    }
}

impl Account {
    fn scaled(&self, units: u128) -> u128 {
        if self.algorithm == Algorithm::Gcra { units * self.period } else { units }
    }

    fn advance(&mut self, now: u128) {
        match (self.algorithm, now / self.period - self.at / self.period) {
            (Algorithm::Gcra, _) => {
                self.used = self.used.saturating_sub((now - self.at) * self.count);
            }
            (_, 0) => {}
            (Algorithm::SlidingWindow, 1) => (self.previous, self.used) = (self.used, 0),
            _ => (self.previous, self.used) = (0, 0),
        }
        self.at = now;
    }

    fn fits(&self, cost: u128) -> bool {
        let carried = self.previous * (self.period - self.at % self.period) / self.period;
        self.used + carried + self.scaled(cost) <= self.scaled(self.burst)
    }
}
