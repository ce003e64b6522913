//! Stopping after a refusal, and starting again gently.

use fastrand::Rng;
use tidegate_core::{Span, Timestamp};

use super::flights::Flights;
use super::{SECOND, Tuning, seconds, share};

/// Backoff stops doubling here, unless it began higher.
const MAX_BACKOFF: Span = seconds(60);
/// How long after a pause the calls in flight are held to a number that grows with each reply.
const RAMP: Span = seconds(60);

#[derive(Debug)]
pub(super) struct Pause {
    pub(super) until: Timestamp,
    /// The pauses since a call last got through.
    streak: u32,
    /// The calls that have got through since the pause.
    successes: u64,
    pub(super) jitter: Rng,
}

impl Pause {
    pub(super) fn new(seed: u64) -> Self {
        Self { until: Timestamp(0), streak: 0, successes: 0, jitter: Rng::with_seed(seed) }
    }

    /// Pauses for `retry_after`, or else backs off. `reset` is that of a quota which is used up.
    pub(super) fn begin(
        &mut self,
        retry_after: Option<Span>,
        reset: Option<Span>,
        now: Timestamp,
        tuning: &Tuning,
    ) {
        // Calls that were in flight together are refused together, and count as one.
        let fresh = now >= self.until;
        let wait = match retry_after {
            Some(wait) if !fresh && now + wait <= self.until => return,
            // The jitter parts this pacer from others that were given the same time.
            Some(wait) => {
                let jitter = share(Span(wait.0 / 20).min(SECOND), self.jitter.f64());
                Span(wait.0.saturating_add(jitter.0))
            }
            None if !fresh => return,
            None => {
                let backoff = self.backoff(self.streak, tuning);
                let trusted = reset.filter(|&reset| self.streak == 0 && reset > Span::ZERO);
                trusted.map_or(backoff, |reset| reset.min(backoff))
            }
        };
        self.until = self.until.max(now + wait.min(tuning.max_wait));
        self.streak = self.streak.saturating_add(fresh.into());
        self.successes = 0;
    }

    /// The base doubled `doublings` times, and up to a quarter more.
    pub(super) fn backoff(&mut self, doublings: u32, tuning: &Tuning) -> Span {
        let doubled = Span(tuning.backoff.0.saturating_mul(1 << doublings.min(63)));
        let capped = doubled.min(MAX_BACKOFF.max(tuning.backoff));
        share(capped, 1.0 + self.jitter.f64() / 4.0).min(tuning.max_wait)
    }

    /// A reply during the pause is to a call from before it, and shows nothing.
    pub(super) fn succeed(&mut self, now: Timestamp) {
        if now >= self.until {
            self.streak = 0;
            self.successes += 1;
        }
    }

    pub(super) fn due(&self, flights: &Flights) -> Timestamp {
        if self.until == Timestamp(0) {
            return self.until;
        }
        self.until.max(flights.room_at(self.successes + 1).min(self.until + RAMP))
    }
}
