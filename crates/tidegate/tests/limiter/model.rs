//! What a right answer is: slow, exact and as plain as possible. Times are Unix nanoseconds.

use std::collections::BTreeMap;

use tidegate::Algorithm;

/// One key, as one limit sees it.
#[derive(Clone, Debug)]
pub(crate) struct Model {
    pub(crate) algorithm: Algorithm,
    pub(crate) count: i128,
    pub(crate) burst: i128,
    pub(crate) period: i128,
    /// GCRA: the spent units times the period, and when that was so.
    level: (i128, i128),
    /// GCRA: the count at whose rate they come back, which is that of the last charge.
    rate: i128,
    /// The others: the units spent at each instant.
    hits: BTreeMap<i128, i128>,
}

impl Model {
    pub(crate) fn new(algorithm: Algorithm, count: u64, burst: u64, period: u64) -> Self {
        let (count, burst, period) = (count.into(), burst.into(), period.into());
        Self { algorithm, count, burst, period, level: (0, 0), rate: count, hits: BTreeMap::new() }
    }

    /// Negative in debt.
    pub(crate) fn available(&self, now: i128) -> i128 {
        let start = now - now % self.period;
        match self.algorithm {
            Algorithm::Gcra => {
                (self.burst * self.period - self.level_at(now)).div_euclid(self.period)
            }
            Algorithm::FixedWindow => self.count - self.spent(start..now + 1),
            Algorithm::SlidingWindow => {
                let in_view = start + self.period - now;
                let previous = self.spent(start - self.period..start) * in_view / self.period;
                self.count - self.spent(start..now + 1) - previous
            }
            Algorithm::RollingWindow => {
                let slice = self.period / 30_000 * 1000;
                self.count - self.spent((now - self.period).div_euclid(slice) * slice..now + 1)
            }
            Algorithm::FirstHitWindow => {
                self.count - self.window_end(now).map_or(0, |_| self.spent(0..now + 1))
            }
            _ => self.count - self.spent(now - self.period + 1..now + 1),
        }
    }

    pub(crate) fn charge(&mut self, now: i128, cost: i128) {
        if cost == 0 {
            return;
        }
        // A count of zero has no rate for a key to take on.
        if self.count > 0 || self.level_at(now) == 0 {
            self.adopt_rate(now);
        }
        if self.algorithm == Algorithm::FirstHitWindow && self.window_end(now).is_none() {
            self.hits.clear();
        }
        self.level = (self.level_at(now) + cost * self.period, now);
        *self.hits.entry(now).or_default() += cost;
    }

    pub(crate) fn refund(&mut self, now: i128, mut cost: i128) {
        self.level = ((self.level_at(now) - cost * self.period).max(0), now);
        for spent in self.hits.values_mut().rev() {
            let taken = cost.min(*spent);
            (*spent, cost) = (*spent - taken, cost - taken);
        }
        self.hits.retain(|_, spent| *spent > 0);
    }

    pub(crate) fn reset(&mut self) {
        (self.level, self.hits) = ((0, 0), BTreeMap::new());
    }

    /// Looks at the same key under another limit, which changes nothing about the key.
    pub(crate) fn set_count(&mut self, count: u64, burst: u64) {
        (self.count, self.burst) = (count.into(), burst.into());
    }

    /// Has the key recover at this limit's rate from now on.
    pub(crate) fn adopt_rate(&mut self, now: i128) {
        (self.level, self.rate) = ((self.level_at(now), now), self.count);
    }

    /// The shortest wait until `cost` is available, or `None` for never.
    pub(crate) fn wait(&self, now: i128, cost: i128) -> Option<i128> {
        let (mut too_soon, mut enough) = (-1, 1 << 62);
        if cost > self.available(now + enough) {
            return None;
        }
        while enough - too_soon > 1 {
            let wait = (too_soon + enough) / 2;
            *(if cost <= self.available(now + wait) { &mut enough } else { &mut too_soon }) = wait;
        }
        Some(enough)
    }

    pub(crate) fn reset_after(&self, now: i128) -> i128 {
        match self.algorithm {
            Algorithm::FixedWindow | Algorithm::SlidingWindow => self.period - now % self.period,
            Algorithm::FirstHitWindow => self.window_end(now).map_or(0, |end| end - now),
            _ => self.wait(now, self.burst).unwrap(),
        }
    }

    /// That of a window which starts at its first hit, if one is open.
    fn window_end(&self, now: i128) -> Option<i128> {
        self.hits.keys().next().map(|first| first + self.period).filter(|&end| end > now)
    }

    fn level_at(&self, now: i128) -> i128 {
        (self.level.0 - (now - self.level.1) * self.rate.max(1)).max(0)
    }

    fn spent(&self, span: std::ops::Range<i128>) -> i128 {
        self.hits.range(span).map(|(_, cost)| cost).sum()
    }
}
