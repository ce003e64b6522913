//! The generic cell rate algorithm. A key's state is its theoretical arrival time (TAT): the time at which
//! it is full again.
//!
//! ```text
//!  79      68 67               4 3          0
//! | rate tag |   nanoseconds    | sixteenths |
//! ```
//!
//! That time says how much is spent only together with the [rate](Rate), so the state names the rate of
//! its last charge. A limit with another rate works out the same units from it, and changes nothing by
//! looking. The key goes on recovering at its old rate until that limit charges it.
//!
//! This file is the whole algorithm. [`usual`] is a short cut for a key that stays under one limit.

mod rate;
mod ticks;
mod usual;

pub(crate) use rate::{COUNT_WORD, INTERNED_TAGS, Rate};
use rate::{DEEPEST, exact_count};
use ticks::FRACTION_BITS;
pub(crate) use usual::UsualGcra;
pub(super) use usual::full_now;

use super::divisor::product;
use super::{Account, Backlog, Quota, Receipt, Scheme, SideWords, mask};
use crate::state::State;
use crate::time::{Moment, Span, Timestamp};

const TIME_BITS: u32 = 64 + FRACTION_BITS;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Gcra {
    pub(crate) period: Span,
}

impl Gcra {
    /// Whether the state is of a limit that the keyspace was set up with.
    pub(crate) fn has_interned_rate(state: State) -> bool {
        tag_of(state) < INTERNED_TAGS
    }
}

impl Scheme for Gcra {
    #[inline(always)]
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        side: impl SideWords + 'a,
        Moment { at: now, .. }: Moment,
    ) -> impl Account {
        let (rate, backlog) = match to_go(state, now) {
            0 => (quota.rate, 0),
            to_go => {
                let rate = Rate::of_state(tag_of(state), side, quota.rate, self.period);
                (rate, rate.ticks.within(to_go, now))
            }
        };
        Tat { quota, side, period: self.period, stored: state, now, rate, backlog }
    }

    #[inline]
    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64 {
        move |entry| (full_at(entry) - now.at).0
    }

    /// The time that the burst takes to come back.
    fn full_weight(&self, quota: &Quota) -> u64 {
        match quota.burst == quota.count() {
            true => self.period.0,
            false => (product(quota.burst, self.period.0) / u128::from(quota.count())) as u64,
        }
    }

    #[inline]
    fn recovery(&self, entry: State, _: Moment) -> Timestamp {
        full_at(entry)
    }
}

#[inline(always)]
fn sixteenths(time: Timestamp) -> u128 {
    u128::from(time.0) << FRACTION_BITS
}

/// The sixteenths until the key is full.
#[inline(always)]
fn to_go(state: State, now: Timestamp) -> u64 {
    (state.0 & mask(TIME_BITS)).saturating_sub(sixteenths(now)).min(DEEPEST.into()) as u64
}

/// Rounds up.
#[inline(always)]
fn span(sixteenths: u64) -> Span {
    Span(sixteenths.wrapping_add(mask(FRACTION_BITS) as u64) >> FRACTION_BITS)
}

/// The state of a key that is full at `time`.
#[inline(always)]
fn tagged(tag: u16, time: Timestamp) -> u128 {
    u128::from(tag) << TIME_BITS | sixteenths(time)
}

#[inline(always)]
fn tag_of(state: State) -> u16 {
    (state.0 >> TIME_BITS) as u16
}

#[inline(always)]
fn full_at(state: State) -> Timestamp {
    Timestamp(((state.0 + mask(FRACTION_BITS)) >> FRACTION_BITS) as u64)
}

struct Tat<'a, S> {
    quota: &'a Quota,
    side: S,
    period: Span,
    stored: State,
    now: Timestamp,
    /// The key's own rate, which need not be the limit's.
    rate: Rate,
    /// The ticks of that rate until the key is full.
    backlog: u64,
}

impl<S: SideWords> Tat<'_, S> {
    #[inline(always)]
    fn ticks(&self, units: u64) -> u64 {
        units.saturating_mul(self.rate.interval.get())
    }

    /// Rounds up.
    #[inline(always)]
    fn spent(&self) -> u64 {
        let whole = self.rate.interval.divide(self.backlog);
        whole + u64::from(self.ticks(whole) < self.backlog)
    }

    #[inline(always)]
    fn sixteenths(&self, rate: &Rate, ticks: u64) -> u64 {
        rate.ticks.until(ticks, self.now)
    }

    #[inline(always)]
    fn state(&self, rate: &Rate, backlog: u64) -> State {
        State(tagged(rate.tag, self.now) + u128::from(self.sixteenths(rate, backlog)))
    }

    #[inline(always)]
    fn is_at(&self, rate: &Rate) -> bool {
        (self.rate.tag, self.rate.count) == (rate.tag, rate.count)
    }

    /// Has the same units come back at `rate`. It refuses if that would take longer than a state can hold.
    #[inline]
    fn move_to(&mut self, rate: Rate) -> bool {
        if !self.is_at(&rate) {
            let backlog = rate.convert(self.backlog, &self.rate);
            if backlog > rate.deepest(self.now).into() {
                return false;
            }
            (self.rate, self.backlog) = (rate, backlog as u64);
        }
        true
    }
}

impl<S: SideWords> Account for Tat<'_, S> {
    #[inline(always)]
    fn capacity(&self) -> u64 {
        self.quota.burst
    }

    #[inline(always)]
    fn remaining(&self) -> u64 {
        self.quota.burst.saturating_sub(self.spent())
    }

    #[inline(always)]
    fn fits(&self, cost: u64) -> bool {
        self.quota
            .burst
            .checked_sub(cost)
            .is_some_and(|may_stay| self.backlog <= self.ticks(may_stay))
    }

    #[inline]
    fn retry_after(&self, cost: u64) -> Span {
        span(self.sixteenths(&self.rate, self.backlog - self.ticks(self.quota.burst - cost)))
    }

    #[inline(always)]
    fn reset_after(&self) -> Span {
        span(self.sixteenths(&self.rate, self.backlog))
    }

    #[inline(always)]
    fn spend(&mut self, cost: u64) {
        // What fits a limit comes back soon enough at its rate.
        self.move_to(self.quota.rate);
        self.backlog += self.ticks(cost);
    }

    fn overdraw(&mut self, cost: u64) {
        // A count of zero has no rate for a key to take on.
        if self.quota.count() > 0 && !self.move_to(self.quota.rate) {
            self.move_to(Rate::slowest_for(self.spent().saturating_add(cost), self.period));
        }
        self.backlog =
            self.backlog.saturating_add(self.ticks(cost)).min(self.rate.deepest(self.now));
    }

    fn refund(&mut self, cost: u64) {
        self.backlog = self.backlog.saturating_sub(self.ticks(cost));
    }

    fn undo(&mut self, charge: &Receipt) {
        // What has refilled since the charge is no longer the charge's to take back: if another
        // call has spent since, that part of the backlog may be theirs.
        let is_last = self.stored == charge.stored;
        let since = if is_last { Span::ZERO } else { self.now - charge.at };
        let refilled =
            self.rate.ticks.within(since.0.saturating_mul(1 << FRACTION_BITS), charge.at);
        self.backlog =
            self.backlog.saturating_sub(self.ticks(charge.cost).saturating_sub(refilled));
        if let Some(Backlog { count, tag, .. }) = charge.found.filter(|_| is_last) {
            self.move_to(Rate { tag, ..Rate::new(count, self.period) });
        }
    }

    /// A smaller charge would have lowered the backlog by no more than the least that it has been since: had it
    /// reached zero, the units would have come back anyway. That least backlog is not known, but two things are
    /// below it: what is left of this charge if it drained first, and what is left of the whole backlog of that
    /// time, less all other refunds.
    fn give_back(&mut self, charge: &Receipt, units: u64, others: u64) {
        let (own_rate, since) = (&self.quota.rate, self.now - charge.at);
        let drained =
            |rate: &Rate| rate.ticks.within(since.0.saturating_mul(1 << FRACTION_BITS), charge.at);
        let mut left = self.ticks(charge.cost).saturating_sub(drained(&self.rate));
        if !self.is_at(own_rate) {
            // It has been at each of the two rates for an unknown part of the time.
            let earlier = self.rate.convert(drained(own_rate), own_rate);
            left = u128::from(left).saturating_sub(earlier) as u64;
        } else if tag_of(charge.stored) == own_rate.tag {
            let backlog = own_rate.ticks.within(to_go(charge.stored, self.now), self.now);
            left = left.max(backlog.saturating_sub(self.ticks(others)));
        }
        self.backlog = self.backlog.saturating_sub(self.ticks(units).min(left));
    }

    #[inline(always)]
    fn needs_fresh_time(&self) -> bool {
        !self.is_at(&self.quota.rate) || self.backlog > self.quota.depth
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        Some(self.state(&self.rate, self.backlog))
    }

    #[inline(always)]
    fn interim(&self) -> Option<(State, u128)> {
        let Self { rate, side, .. } = *self;
        let is_named =
            || tag_of(self.stored) == rate.tag && exact_count(rate.tag, side) == Some(rate.count);
        if !rate.needs_side_word() || is_named() || !side.has(COUNT_WORD) {
            return None;
        }
        let stand_in = rate.stand_in(side.read(COUNT_WORD) as u64, self.period);
        let backlog = stand_in.convert(self.backlog, &rate).min(stand_in.deepest(self.now).into());
        Some((self.state(&stand_in, backlog as u64), rate.count.into()))
    }

    #[inline(always)]
    fn backlog(&self) -> Option<Backlog> {
        (self.backlog > 0).then(|| Backlog {
            units: self.spent(),
            count: self.rate.count,
            tag: self.rate.tag,
        })
    }

    fn adopt(&mut self) -> bool {
        !self.is_at(&self.quota.rate) && self.move_to(self.quota.rate)
    }
}
