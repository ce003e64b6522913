//! The generic cell rate algorithm. A key's state is the time at which it is full again.
//!
//! ```text
//!  79      68 67               4 3          0
//! | rate tag | Unix nanoseconds | sixteenths |
//! ```
//!
//! That time says how much is spent only together with the rate, so the state carries a tag for
//! the rate it was written under. A limit with another rate converts it, and spent units carry
//! over.

use std::sync::Arc;

use super::divisor::{Divisor, product};
use super::ticks::{Even, FRACTION_BITS, Ticks, Uneven};
use super::{Account, Notes, Receipt, Scheme, mask};
use crate::limit::{Limit, MAX_UNITS_PER_NANOSECOND};
use crate::meter::RateTags;
use crate::table::{STATE_BITS, State};
use crate::time::{Span, Timestamp};

const TIME_BITS: u32 = 64 + FRACTION_BITS;
pub(crate) const TAG_BITS: u32 = STATE_BITS - TIME_BITS;
/// The most sixteenths that a key can be from full: 36 years. Debt stops growing there.
const DEEPEST: u64 = u64::MAX << 8;

#[derive(Clone, Debug)]
pub(crate) struct Gcra<T> {
    ticks: T,
    /// The ticks to the unit.
    interval: Divisor,
    burst: u64,
    /// The burst in ticks.
    depth: u64,
    tag: u16,
    period: Span,
    tags: Arc<RateTags>,
}

impl Gcra<Uneven> {
    pub(crate) fn new(limit: &Limit, tags: Arc<RateTags>) -> Self {
        let (period, burst, tag) = (limit.period.span(), limit.burst(), tags.tag(limit.count));
        let (ticks, interval) = Uneven::for_rate(limit.count, period);
        let (interval, depth) = (Divisor::new(interval), burst * interval);
        Self { ticks, interval, burst, depth, tag, period, tags }
    }

    /// The same limit without the divisions, if its rate allows that.
    pub(crate) fn to_even(&self) -> Option<Gcra<Even>> {
        let Self { ticks, interval, burst, depth, tag, period, .. } = *self;
        let tags = Arc::clone(&self.tags);
        ticks.is_even().then_some(Gcra { ticks: Even, interval, burst, depth, tag, period, tags })
    }
}

impl<T: Ticks> Gcra<T> {
    /// The state of a key that is full at `time`.
    #[inline(always)]
    fn tagged(&self, time: Timestamp) -> u128 {
        u128::from(self.tag) << TIME_BITS | sixteenths(time)
    }

    /// The backlog at this rate for the units that `state`, under its own rate, has yet to recover.
    #[cold]
    fn convert(&self, state: State, now: Timestamp) -> u64 {
        let to_go = (state.0 & mask(TIME_BITS)).saturating_sub(sixteenths(now));
        if to_go == 0 {
            return 0;
        }
        // In a damaged file, a tag can name a count that no limit has.
        let most = self.period.0 * MAX_UNITS_PER_NANOSECOND;
        let count = self.tags.count((state.0 >> TIME_BITS) as u16).min(most);
        let (ticks, interval) = Uneven::for_rate(count, self.period);
        let backlog = ticks.within(to_go.min(DEEPEST.into()) as u64, ticks.phase(now));
        let backlog = product(backlog, self.interval.get()) / u128::from(interval.max(1));
        self.capped(backlog.try_into().unwrap_or(u64::MAX), self.ticks.phase(now))
    }

    #[inline(always)]
    fn capped(&self, backlog: u64, phase: T::Phase) -> u64 {
        backlog.min(self.ticks.within(DEEPEST, phase))
    }
}

#[inline(always)]
fn sixteenths(time: Timestamp) -> u128 {
    u128::from(time.0) << FRACTION_BITS
}

impl<T: Ticks> Scheme for Gcra<T> {
    #[inline(always)]
    fn open<'a>(&'a self, state: State, _: impl Notes + 'a, now: Timestamp) -> impl Account {
        // With the right tag, the difference is the time to go, and its upper half only a sign.
        let (origin, phase) = (self.tagged(now), self.ticks.phase(now));
        let difference = state.0.wrapping_sub(origin);
        let sign = (difference >> 64) as i64;
        let to_go = if sign < 0 { 0 } else { difference as u64 };
        let plain = sign <= 0 && (state.0 ^ origin) >> TIME_BITS == 0;
        Bucket {
            gcra: self,
            stored: state,
            now,
            phase,
            backlog: self.ticks.within(to_go, phase),
            plain,
        }
    }

    #[inline]
    fn burden(&self, now: Timestamp) -> impl Fn(State) -> u64 {
        move |cell| (self.recovery(cell) - now).0
    }

    #[inline]
    fn recovery(&self, cell: State) -> Timestamp {
        Timestamp(((cell.0 + mask(FRACTION_BITS)) >> FRACTION_BITS) as u64)
    }
}

struct Bucket<'a, T: Ticks> {
    gcra: &'a Gcra<T>,
    stored: State,
    now: Timestamp,
    phase: T::Phase,

    /// The ticks until the key is full.
    backlog: u64,
    /// Whether the state is of this rate and within range, so that `backlog` is right.
    plain: bool,
}

impl<T: Ticks> Bucket<'_, T> {
    #[inline(always)]
    fn ticks(&self, cost: u64) -> u64 {
        cost.saturating_mul(self.gcra.interval.get())
    }

    /// The time it takes for `ticks` to pass.
    #[inline(always)]
    fn span(&self, ticks: u64) -> Span {
        let sixteenths = self.gcra.ticks.until(ticks, self.phase);
        Span(sixteenths.wrapping_add(mask(FRACTION_BITS) as u64) >> FRACTION_BITS)
    }
}

impl<T: Ticks> Account for Bucket<'_, T> {
    #[inline(always)]
    fn capacity(&self) -> u64 {
        self.gcra.burst
    }

    #[inline(always)]
    fn remaining(&self) -> u64 {
        self.gcra.interval.divide(self.gcra.depth.saturating_sub(self.backlog))
    }

    #[inline(always)]
    fn fits(&self, cost: u64) -> bool {
        self.gcra
            .depth
            .checked_sub(self.backlog)
            .is_some_and(|room| product(cost, self.gcra.interval.get()) <= room.into())
    }

    #[inline(always)]
    fn retry_after(&self, cost: u64) -> Span {
        self.span(self.backlog - (self.gcra.depth - cost * self.gcra.interval.get()))
    }

    #[inline(always)]
    fn reset_after(&self) -> Span {
        self.span(self.backlog)
    }

    #[inline(always)]
    fn spend(&mut self, cost: u64) {
        self.backlog += cost * self.gcra.interval.get();
    }

    fn overdraw(&mut self, cost: u64) {
        self.backlog = self.gcra.capped(self.backlog.saturating_add(self.ticks(cost)), self.phase);
    }

    fn refund(&mut self, cost: u64) {
        self.backlog = self.backlog.saturating_sub(self.ticks(cost));
    }

    fn undo(&mut self, charge: &Receipt) {
        // What has refilled since the charge is no longer the charge's to take back: if another
        // call has spent since, that part of the backlog may be theirs.
        let since = if self.stored == charge.stored { Span::ZERO } else { self.now - charge.at };
        let ticks = self.gcra.ticks;
        let refilled =
            ticks.within(since.0.saturating_mul(1 << FRACTION_BITS), ticks.phase(charge.at));
        self.backlog =
            self.backlog.saturating_sub(self.ticks(charge.cost).saturating_sub(refilled));
    }

    #[inline(always)]
    fn may_be_ahead(&self) -> bool {
        !self.plain || self.backlog > self.gcra.depth
    }

    #[inline(always)]
    fn convert(&mut self) -> bool {
        if !self.plain {
            self.backlog = self.gcra.convert(self.stored, self.now);
        }
        !self.plain && self.backlog > 0
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        let to_go = self.gcra.ticks.until(self.backlog, self.phase);
        Some(State(self.gcra.tagged(self.now) + u128::from(to_go)))
    }
}
