//! One of the server's quotas, and when it has room for a call.
//!
//! Of all the calls that have had replies, the one that the server saw last tells what is left,
//! less the calls in flight. Which one that is cannot be known. So every reply that might be it is
//! kept as a [`Sample`], and a call must fit them all. A sample is ruled out once more replies have
//! followed it than there were calls in flight, since one of those calls must have gone later.

use tidegate_core::{Span, Timestamp};

use super::appetite::Appetite;
use super::flights::{Flights, LEASE};
use super::history::History;
use super::refill::{Point, Refill};
use super::{MEMORY, SECOND, Tuning, seconds, share};
use crate::pacer::reply::{Reading, Unit};

const MAX_SAMPLES: usize = 64;
/// The most that is left untouched for a second client to take between two replies.
const MAX_RESERVE: u64 = 8;
/// A burst stakes one part in this many of what is left, as others may be doing the same.
const STAKE: u64 = 4;
/// The calls that a burst may always stake, unless there is a second client.
const LEAST_STAKE: u64 = 5;
/// This near its reset, a quota would go to waste if bursts were held back.
const LAST_CHANCE: Span = seconds(10);

#[derive(Clone, Copy, Debug)]
struct Sample {
    at: Timestamp,
    remaining: u64,
    reset: Timestamp,
    /// The reset, or sooner if that is absurdly far off.
    expires: Timestamp,
    /// The units that come back at an even rate until the reset.
    returning: f64,
    /// The replies still to come before this one is ruled out.
    doubt: u64,
}

#[derive(Debug)]
pub(super) struct Quota {
    name: String,
    unit: Unit,
    /// Part of its identity: many servers show whichever quota is tightest under one name.
    stated_limit: Option<u64>,
    /// As stated, or else the most that has been seen.
    limit: u64,
    samples: Vec<Sample>,
    refill: Refill,
    history: History,
    appetite: Appetite,
    /// The furthest off that its reset has been, which its window is at least as long as.
    longest_reset: Span,
    /// Until then, someone else is taken to be spending it too.
    shared_until: Timestamp,
    /// When a `Retry-After` said to come back, which overrules the figures for one call.
    invited_at: Option<Timestamp>,
    pub(super) last_seen: Timestamp,
}

/// The circumstances of a reply.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival<'a> {
    pub(super) now: Timestamp,
    /// `None` if it matches no call in flight.
    pub(super) cost: Option<u64>,
    pub(super) refused: bool,
    pub(super) retry_after: Option<Span>,
    /// The other calls.
    pub(super) flights: &'a Flights,
}

impl Quota {
    pub(super) fn new(reading: &Reading) -> Self {
        Self {
            name: reading.name.clone(),
            unit: reading.unit,
            stated_limit: reading.limit,
            limit: reading.limit.unwrap_or(0),
            samples: Vec::new(),
            refill: Refill::default(),
            history: History::default(),
            appetite: Appetite::default(),
            longest_reset: Span::ZERO,
            shared_until: Timestamp(0),
            invited_at: None,
            last_seen: Timestamp(0),
        }
    }

    pub(super) fn is(&self, reading: &Reading) -> bool {
        self.name == reading.name && self.stated_limit == reading.limit
    }

    /// The time to the reset, for a reading that gives none.
    pub(super) fn infer_reset(&mut self, reading: &Reading, reply: Arrival<'_>) -> Span {
        let Some(window) = reading.window else { return SECOND };
        // How such a reset moves says nothing of how the quota comes back.
        self.refill = Refill::default();
        match reading.limit {
            Some(limit) if !reply.refused && self.unit != Unit::Cost => {
                let unanswered = reading.remaining.saturating_add(self.in_flight(reply.flights));
                let calls =
                    limit.saturating_sub(unanswered) / self.units(reply.cost.unwrap_or(1)).max(1);
                self.history.admit(calls, window, reply.now)
            }
            _ => window,
        }
    }

    /// The least length of its window, and when the one that held `moment` has ended.
    pub(super) fn window_at(&self, moment: Timestamp) -> (Span, Timestamp) {
        let reset = self.samples.iter().map(|sample| sample.reset).max();
        (self.longest_reset, reset.filter(|&it| it > moment).unwrap_or(moment + self.longest_reset))
    }

    /// Takes in a reply that shows `remaining` until `reset`.
    pub(super) fn learn(
        &mut self,
        remaining: u64,
        reset: Span,
        reply: Arrival<'_>,
        tuning: &Tuning,
    ) {
        let Arrival { now, flights, .. } = reply;
        self.limit = self.limit.max(remaining.saturating_add(self.stated_limit.is_none().into()));
        self.longest_reset = self.longest_reset.max(reset);
        let used = self.limit - remaining;
        let point = Point { at: now, reset: now + reset, used, limit: self.limit };
        if self.unit == Unit::Cost {
            self.appetite.learn(point, flights.count(), reply.cost == Some(1) && !reply.refused);
        }
        let (units, in_flight) = (self.units(reply.cost.unwrap_or(1)), self.in_flight(flights));

        self.refill.learn(point, if reply.refused { 0 } else { units }, in_flight);
        if reply.refused {
            self.refill.refused(point, units, reply.retry_after.unwrap_or(reset));
            self.invited_at = reply.retry_after.map(|wait| now + wait);
        }
        let ours = remaining.saturating_add(units).saturating_add(in_flight);
        if reply.refused || (reply.cost.is_some() && self.has_fallen_to(ours, now)) {
            self.shared_until = now + MEMORY;
        }

        let sample = Sample {
            at: now,
            remaining,
            reset: point.reset,
            expires: now + reset.min(tuning.max_wait),
            returning: self.refill.returning(point),
            doubt: flights.count() + 1,
        };
        self.add(sample, reply.cost.is_some());
        self.last_seen = now;
    }

    /// Whether every sample had more than `level`. Costs in tokens are guesses, and prove nothing.
    fn has_fallen_to(&self, level: u64, now: Timestamp) -> bool {
        self.unit != Unit::Cost && self.least(now) > Some(level)
    }

    /// The least that any sample which still holds had left.
    pub(super) fn least(&self, now: Timestamp) -> Option<u64> {
        let live = self.samples.iter().filter(|sample| now < sample.expires);
        live.map(|sample| sample.remaining).min()
    }

    fn add(&mut self, mut new: Sample, was_in_flight: bool) {
        self.samples.retain_mut(|old| {
            old.doubt -= u64::from(was_in_flight);
            let looser = old.remaining >= new.remaining && old.expires <= new.expires;
            old.doubt > 0 && new.at < old.at + LEASE && !looser
        });
        if self.samples.len() == MAX_SAMPLES {
            let oldest = self.samples.remove(0);
            new.remaining = new.remaining.min(oldest.remaining);
        }
        self.samples.push(new);
        if self.samples.iter().any(|sample| new.at < sample.expires) {
            self.samples.retain(|sample| new.at < sample.expires);
        }
    }

    /// Counts a call that the server may have charged, but gave no figures for.
    pub(super) fn charge(&mut self, cost: u64) {
        let units = self.units(cost);
        for sample in &mut self.samples {
            sample.remaining = sample.remaining.saturating_sub(units);
        }
    }

    /// Takes in a reply that does not mention this quota. Past its reset, that means it no longer
    /// binds or belongs to another route. Returns whether it is still worth knowing.
    pub(super) fn passed_over(&mut self, now: Timestamp) -> bool {
        for sample in self.samples.iter_mut().filter(|sample| sample.expires <= now) {
            sample.remaining = self.limit;
        }
        self.samples.iter().any(|sample| now < sample.expires + MEMORY)
    }

    /// When a call of `cost` may go, if no reply comes first.
    pub(super) fn due(
        &self,
        cost: u64,
        flights: &Flights,
        now: Timestamp,
        tuning: &Tuning,
    ) -> Timestamp {
        let each =
            self.samples.iter().map(|sample| self.due_by(sample, cost, flights, now, tuning));
        let due = each.max().unwrap_or(now);
        self.invited_at.filter(|&at| flights.last_sent < at).map_or(due, |at| due.min(at))
    }

    fn due_by(
        &self,
        sample: &Sample,
        cost: u64,
        flights: &Flights,
        now: Timestamp,
        tuning: &Tuning,
    ) -> Timestamp {
        let (units, in_flight) =
            (self.expected(cost, flights.count() > 0), self.in_flight(flights));
        let wanted = units.saturating_add(in_flight);
        if sample.expires <= now {
            // A reset does not say how much is back: the window may slide, or a longer one may be
            // about to bind. One call finds out.
            return if wanted <= sample.remaining { now } else { flights.room_at(1) };
        }
        let shared = now < self.shared_until;
        let reserve = if shared { (self.limit.saturating_add(5) / 10).min(MAX_RESERVE) } else { 0 };
        let mut due = sample.holds(wanted.saturating_add(reserve));

        let left = sample.remaining.saturating_sub(in_flight);
        // Spreading leaves figures to go stale, which is safe only when nobody else spends.
        if !shared && (left as f64) < tuning.slow_below * self.limit as f64 {
            let to_come = left as f64 + sample.returning + units as f64;
            let gap = share(sample.reset - flights.last_sent, units as f64 / to_come);
            due = due.max(flights.last_sent + gap);
        }
        if now + LAST_CHANCE < sample.reset {
            let stake = (left / units.max(1) / STAKE).max(if shared { 1 } else { LEAST_STAKE });
            due = flights.latest(stake).map_or(due, |sent| due.max(sent + SECOND));
        }
        due.min(sample.expires)
    }

    fn counts_calls(&self, cost: u64) -> bool {
        self.unit == Unit::Calls || (self.unit == Unit::Unsaid && cost > self.limit)
    }

    fn units(&self, cost: u64) -> u64 {
        self.expected(cost, false)
    }

    /// What a call takes from this quota. A cost of 1 is the default, and says nothing of tokens.
    fn expected(&self, cost: u64, beside_others: bool) -> u64 {
        let cost = if cost == 1 { self.appetite.each(beside_others) } else { cost };
        if self.counts_calls(cost) { 1 } else { cost.min(self.limit.max(1)) }
    }

    fn in_flight(&self, flights: &Flights) -> u64 {
        let mean_cost = flights.cost() / flights.count().max(1);
        if self.counts_calls(mean_cost) {
            flights.count()
        } else if mean_cost == 1 {
            flights.cost().saturating_mul(self.appetite.each(true))
        } else {
            flights.cost()
        }
    }
}

impl Sample {
    /// When there are `units`, or else the reset.
    fn holds(&self, units: u64) -> Timestamp {
        match units.saturating_sub(self.remaining) {
            0 => Timestamp(0),
            short => {
                self.at + share(self.reset - self.at, (short as f64 / self.returning).min(1.0))
            }
        }
    }
}
