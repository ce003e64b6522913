//! When the next call may go, from the calls and replies so far.
//!
//! A pure state machine: it is given the time, and has no clock, lock or sleep of its own.

mod appetite;
mod flights;
mod history;
mod pause;
mod quota;
mod refill;
mod skew;

use flights::Flights;
pub(super) use flights::Ticket;
use pause::Pause;
use quota::{Arrival, Quota};
use skew::Skew;
use tidegate_core::{Now, Span, Timestamp};

use super::error::ReplyFacts;
use super::reply::{MAX_QUOTAS, Reading, Refusal, Reply};

const SECOND: Span = seconds(1);
/// How long an inference about the server stands without new evidence.
const MEMORY: Span = seconds(600);

const fn seconds(seconds: u64) -> Span {
    Span(seconds * 1_000_000_000)
}

/// Rounds up, and saturates.
fn share(span: Span, factor: f64) -> Span {
    Span((span.0 as f64 * factor).ceil() as u64)
}

/// The options that bear on the estimate.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tuning {
    pub(super) slow_below: f64,
    pub(super) backoff: Span,
    pub(super) max_wait: Span,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { slow_below: 0.1, backoff: SECOND, max_wait: seconds(86_400) }
    }
}

/// When a call may go.
#[derive(Clone, Copy, Debug)]
pub(super) struct Due {
    /// If no reply comes first.
    pub(super) at: Timestamp,
    /// Whatever replies come.
    pub(super) earliest: Timestamp,
}

impl Due {
    /// A time that no reply can bring forward.
    pub(super) fn fixed(at: Timestamp) -> Self {
        Self { at, earliest: at }
    }

    pub(super) fn no_sooner_than(self, other: Self) -> Self {
        Self { at: self.at.max(other.at), earliest: self.earliest.max(other.earliest) }
    }
}

#[derive(Debug)]
pub(super) struct Estimate {
    tuning: Tuning,
    /// Nothing is known yet, so calls go one at a time.
    cautious: bool,
    flights: Flights,
    quotas: Vec<Quota>,
    /// The lengths of the windows that were last named.
    windows: Vec<Span>,
    /// The most calls that the server allows in flight.
    concurrency: u64,
    pause: Pause,
    skew: Skew,
}

impl Estimate {
    pub(super) fn new(tuning: Tuning, cautious: bool, seed: u64) -> Self {
        let (flights, quotas, windows, skew) = Default::default();
        let (concurrency, pause) = (u64::MAX, Pause::new(seed));
        Self { tuning, cautious, flights, quotas, windows, concurrency, pause, skew }
    }

    pub(super) fn due(&mut self, cost: u64, now: Timestamp) -> Due {
        self.write_off_lost(now);
        let Self { flights, tuning, .. } = &*self;
        let room = flights.room_at(if self.cautious { 1 } else { self.concurrency });
        let quotas = self.quotas.iter().map(|quota| quota.due(cost, flights, now, tuning));
        let at = quotas.fold(room.max(self.pause.due(flights)), Timestamp::max).max(now);
        Due { at, earliest: if flights.count() == 0 { at } else { self.pause.until } }
    }

    pub(super) fn depart(&mut self, ticket: Option<Ticket>, cost: u64, now: Timestamp) {
        self.flights.depart(ticket, cost, now);
    }

    pub(super) fn has_flight(&self, ticket: Option<Ticket>) -> bool {
        self.flights.find(ticket).is_some()
    }

    /// Counts a call that went under `other`, so that its reply can be observed here.
    pub(super) fn adopt(&mut self, ticket: Option<Ticket>, other: &Self) {
        if let Some(flight) = other.flights.find(ticket) {
            let last_sent = self.flights.last_sent.max(flight.sent);
            self.flights.depart(ticket, flight.cost, flight.sent);
            self.flights.last_sent = last_sent;
        }
    }

    /// The length of each known window, and when the one that held `moment` has ended.
    pub(super) fn windows_at(&self, moment: Timestamp) -> impl Iterator<Item = (Span, Timestamp)> {
        let named = self.windows.iter().map(move |&window| (window, moment + window));
        self.quotas.iter().map(move |quota| quota.window_at(moment)).chain(named)
    }

    /// Says how this host's wall clock stands to the pacer's time.
    pub(super) fn set_own_clocks(&mut self, now: Now<'_>) {
        self.skew.own_lead = i128::from(now.unix_time().0) - i128::from(now.at().0);
    }

    pub(super) fn observe(
        &mut self,
        ticket: Option<Ticket>,
        reply: &Reply,
        now: Timestamp,
    ) -> ReplyFacts {
        self.write_off_lost(now);
        let flight = self.flights.land(ticket);
        if flight.is_none() && ticket.is_none() {
            // The call went without waiting, and the next is spaced from it all the same.
            self.flights.last_sent = now;
        }
        if let Some(date) = reply.date {
            self.skew.learn(date, flight.map_or(now, |flight| flight.sent), now);
        }
        let facts = ReplyFacts::new(reply, |moment| self.skew.until(moment, now));
        let retry_after = facts.retry_after.map(|wait| wait.min(self.tuning.max_wait));
        let (cost, refusal) = (flight.map(|flight| flight.cost), reply.refusal);

        if reply.readings.is_empty() && refusal.is_none() {
            self.charge(cost.unwrap_or(0));
        }
        let mentioned = |quota: &Quota| reply.readings.iter().any(|reading| quota.is(reading));
        // An error page with no figures says nothing of whether a quota is back.
        let informative = !reply.readings.is_empty() || reply.status < 500;
        if informative {
            self.cautious = false;
            self.quotas.retain_mut(|quota| mentioned(quota) || quota.passed_over(now));
        }
        if !reply.windows.is_empty() {
            self.windows.clone_from(&reply.windows);
        }
        self.concurrency = reply.concurrency.unwrap_or(self.concurrency);
        let refused = refusal == Some(Refusal::OverQuota);
        // The figures of a call that was written off may be older than any that are known.
        let is_late = flight.is_none() && ticket.is_some_and(|it| it != Ticket::UNISSUED);
        let arrival = Arrival { now, cost, refused, retry_after, flights: &self.flights };
        for reading in &reply.readings {
            let quota = find(&mut self.quotas, reading);
            let reset = match reading.reset {
                Some(reset) => self.skew.until(reset, now),
                None => quota.infer_reset(reading, arrival),
            };
            let ceiling = quota.least(now).filter(|_| is_late).unwrap_or(u64::MAX);
            quota.learn(reading.remaining.min(ceiling), reset, arrival, &self.tuning);
        }

        if refusal.is_some() && reply.should_retry != Some(false) {
            let reset = facts.reset_after.filter(|_| facts.remaining == Some(0));
            self.pause.begin(retry_after, reset, now, &self.tuning);
        } else if refusal.is_some() || reply.is_suspect {
            // Waiting may be no cure for this, so the wait does not double.
            self.pause.begin(retry_after.or(Some(self.tuning.backoff)), None, now, &self.tuning);
        } else {
            self.pause.succeed(now);
        }
        facts
    }

    /// Ends a call that will have no reply. If it was `sent`, the server may have charged it.
    pub(super) fn abandon(&mut self, ticket: Option<Ticket>, sent: bool) {
        if let Some(flight) = self.flights.land(ticket).filter(|_| sent) {
            self.charge(flight.cost);
        }
    }

    /// Makes every caller back off.
    pub(super) fn back_off(&mut self, now: Timestamp) {
        self.pause.begin(None, None, now, &self.tuning);
    }

    /// How long one caller backs off by itself, after `failures` earlier ones.
    pub(super) fn backoff(&mut self, failures: u32) -> Span {
        self.pause.backoff(failures, &self.tuning)
    }

    pub(super) fn reseed(&mut self, seed: u64) {
        self.pause.jitter.seed(seed);
    }

    fn write_off_lost(&mut self, now: Timestamp) {
        while let Some(lost) = self.flights.take_lost(now) {
            // Any figures that came so long after it have counted it already.
            let stale =
                |quota: &&mut Quota| quota.last_seen < lost.sent + Span(flights::LEASE.0 / 2);
            self.quotas.iter_mut().filter(stale).for_each(|quota| quota.charge(lost.cost));
        }
    }

    fn charge(&mut self, cost: u64) {
        if cost > 0 {
            self.quotas.iter_mut().for_each(|quota| quota.charge(cost));
        }
    }
}

/// The quota that `reading` is of. A new one may take the place of the one unseen for longest.
fn find<'a>(quotas: &'a mut Vec<Quota>, reading: &Reading) -> &'a mut Quota {
    let place = quotas.iter().position(|quota| quota.is(reading)).unwrap_or_else(|| {
        if quotas.len() == MAX_QUOTAS {
            quotas.sort_by_key(|quota| quota.last_seen);
            quotas.remove(0);
        }
        quotas.push(Quota::new(reading));
        quotas.len() - 1
    });
    &mut quotas[place]
}
