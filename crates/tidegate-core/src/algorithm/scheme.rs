//! What an algorithm must provide. None of it touches an atomic or a table.

use std::ops::RangeInclusive;

use super::Quota;
use crate::state::State;
use crate::time::{Moment, Span, Timestamp};

/// An algorithm for one period. The limit comes with each call.
pub(crate) trait Scheme {
    /// Whether the state is too large for the entry, and lives in the first side word, the *head*. The
    /// entry then has only [`Account::summary`].
    const STATE_IN_HEAD: bool = false;
    /// Whether its windows follow the wall clock. If not, every [`Moment`] that it gets has no skew.
    const FOLLOWS_WALL_CLOCK: bool = false;

    /// Brings a stored state up to `now`.
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        side: impl SideWords + 'a,
        now: Moment,
    ) -> impl Account;

    /// Weighs entries at `now`: zero for a key that has recovered, and otherwise in proportion to what it
    /// has spent.
    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64;

    /// What a key weighs that has spent all of `quota`.
    #[inline(always)]
    fn full_weight(&self, quota: &Quota) -> u64 {
        quota.count()
    }

    /// When an entry's weight reaches zero.
    fn recovery(&self, entry: State, now: Moment) -> Timestamp;

    /// The side words that a key may come to use under a limit of `count`.
    fn side_words(&self, _count: u64) -> Option<RangeInclusive<u32>> {
        None
    }
}

/// One key under one limit at one instant.
///
/// An account may be opened on a state or side words that another thread is rewriting. Its answers are
/// then thrown away, but it must not panic on the way to them.
pub(crate) trait Account {
    /// The units that a recovered key has.
    fn capacity(&self) -> u64;
    fn remaining(&self) -> u64;
    /// False for any cost, zero included, while the key is in debt.
    fn fits(&self, cost: u64) -> bool;
    /// For a cost that is within the capacity and does not fit now.
    fn retry_after(&self, cost: u64) -> Span;
    fn reset_after(&self) -> Span;

    /// The units of this window and of the one before it. Only `sliding-window` has the second.
    fn spent(&self) -> (u64, u64) {
        (self.capacity() - self.remaining(), 0)
    }

    /// The time until the window ends, or until a pooled log's oldest hit leaves the view.
    fn next_change(&self) -> Span {
        self.reset_after()
    }

    /// Spends a cost that fits.
    #[inline(always)]
    fn spend(&mut self, cost: u64) {
        self.overdraw(cost);
    }

    /// Spends any cost, into debt if need be.
    fn overdraw(&mut self, cost: u64);
    /// Gives back the most recently spent units.
    fn refund(&mut self, cost: u64);
    /// Takes back one earlier charge, without ever taking back anyone else's.
    fn undo(&mut self, charge: &Receipt);

    /// The same for some `units` of a charge that may be long past. Other refunds since have come to at most
    /// `others`.
    fn give_back(&mut self, charge: &Receipt, units: u64, _others: u64) {
        self.undo(&Receipt { cost: units, ..*charge });
    }

    /// Whether its answers can be trusted only if the clock was read after the state was. That is so if
    /// the state may have been written at a later time than the account was opened at.
    fn needs_fresh_time(&self) -> bool;

    /// Writes any side words, and gives the state to store. `None` if a word could not be written.
    fn save(&self) -> Option<State>;

    /// Under [`Scheme::STATE_IN_HEAD`], what to store in place of `entry`.
    fn summary(&self, entry: State) -> Summary {
        Summary { before: entry, after: None }
    }

    /// For a state that needs a new value in the first side word, while the old state may be using that
    /// word: a stand-in that does not use it, and the value.
    #[inline(always)]
    fn interim(&self) -> Option<(State, u128)> {
        None
    }

    /// Under GCRA, what the key has yet to get back.
    #[inline(always)]
    fn backlog(&self) -> Option<Backlog> {
        None
    }

    /// Under GCRA, has the key recover at this limit's rate from now on. Says whether that is a change.
    fn adopt(&mut self) -> bool {
        false
    }
}

/// One key's side words. `keyspace::record` has the rules that writes must keep.
pub(crate) trait SideWords: Pool {
    /// Whether a word that the limit in force has no use for can be read and written all the same.
    fn has(self, number: u32) -> bool;
    fn read(self, number: u32) -> u128;
    /// Starts to fetch a word that is about to be used.
    fn prefetch(self, _number: u32) {}
    /// Has the system give a word's page memory of its own. To read it first would take two faults.
    fn touch(self, _number: u32) {}
    /// `None` if the key's state has changed since it was read.
    fn write(self, number: u32, value: u128) -> Option<()>;
    /// A [write](Self::write) that is kept out of the caller's code.
    #[cold]
    #[inline(never)]
    fn write_rarely(self, number: u32, value: u128) -> Option<()> {
        self.write(number, value)
    }
    /// The count that an interned rate tag stands for.
    fn interned_count(self, tag: u16) -> u64;
}

/// The words that one key has borrowed, by their numbers. `table::pool` says more.
pub(crate) trait Pool: Copy {
    /// The expiry and the value of each word that may be the one with this number.
    fn find(self, number: u32) -> impl Iterator<Item = (Timestamp, u64)>;
    /// Has a word last at least `until` then. False if there is no room, or if the key's state has changed.
    fn keep(self, number: u32, value: u64, until: Timestamp, now: Timestamp) -> bool;
    /// A time by which every word had expired that was not found.
    fn horizon(self) -> Timestamp;
    /// A number that changes whenever the head is written.
    fn version(self) -> u32;
}

/// That of a key that has no slot.
impl Pool for () {
    fn find(self, _: u32) -> impl Iterator<Item = (Timestamp, u64)> {
        std::iter::empty()
    }

    fn keep(self, _: u32, _: u64, _: Timestamp, _: Timestamp) -> bool {
        false
    }

    fn horizon(self) -> Timestamp {
        Timestamp(0)
    }

    fn version(self) -> u32 {
        0
    }
}

/// Those of a key that has no slot.
impl SideWords for () {
    fn has(self, _: u32) -> bool {
        false
    }

    fn read(self, _: u32) -> u128 {
        0
    }

    fn write(self, _: u32, _: u128) -> Option<()> {
        None
    }

    fn interned_count(self, _: u16) -> u64 {
        0
    }
}

/// The entry of a key whose state lives in the head: when it recovers, and in 15 bits what it weighs.
///
/// ```text
///  79        78    64 63       0
/// | passing | weight | recovery |
/// ```
pub(crate) struct Summary {
    /// To store before the state. It keeps the slot for as long as the old state or the new needs it.
    pub(crate) before: State,
    /// To store after the state, if that recovers sooner. Every other call's `before` then differs
    /// from this one's, so a call in between is sure to be noticed.
    pub(crate) after: Option<State>,
}

impl Summary {
    /// Marks a summary that is about to be replaced. Its weight is then only a serial number.
    pub(super) const PASSING: u16 = 1 << 15;
    const MANTISSA_BITS: u32 = 9;
    /// Units are rounded down to their top bit and this many more, so that most charges leave a summary as it is.
    const WEIGHED_BITS: u32 = 4;

    #[inline(always)]
    pub(super) fn new(entry: State, weight: u16, recovery: Timestamp) -> Self {
        let pack =
            |weight: u16, until: Timestamp| State(u128::from(weight) << 64 | u128::from(until.0));
        let (held_until, exact) =
            (Self::recovery(entry), pack(weight.min(Self::PASSING - 1), recovery));
        let passing = Self::PASSING | Self::weight(entry).wrapping_add(1);
        match recovery < held_until {
            true => Self { before: pack(passing, held_until), after: Some(exact) },
            false => Self { before: exact, after: None },
        }
    }

    /// For units that may need more than 15 bits. They are kept as a float.
    #[inline(always)]
    pub(super) fn rounding(entry: State, units: u64, recovery: Timestamp) -> Self {
        let Some(top) = units.checked_ilog2() else { return Self::new(entry, 0, recovery) };
        let exponent = top.saturating_sub(Self::MANTISSA_BITS - 1);
        let units = units & !(((1 << top) - 1) >> Self::WEIGHED_BITS);
        let weight = (exponent << Self::MANTISSA_BITS) as u16 | (units >> exponent) as u16;
        Self::new(entry, weight, recovery)
    }

    /// What an entry from [`rounding`](Self::rounding) weighs at `now`.
    #[inline(always)]
    pub(super) fn rounded_units(entry: State, now: Timestamp) -> u64 {
        let float = u64::from(Self::weight(entry));
        let exponent = (float >> Self::MANTISSA_BITS).min(55);
        let units = (float & ((1 << Self::MANTISSA_BITS) - 1)).max(1) << exponent;
        if Self::recovery(entry) > now { units } else { 0 }
    }

    #[inline(always)]
    pub(super) fn weight(entry: State) -> u16 {
        (entry.0 >> 64) as u16
    }

    #[inline(always)]
    pub(super) fn recovery(entry: State) -> Timestamp {
        Timestamp(entry.0 as u64)
    }
}

/// The units that a key has yet to get back, rounded up, and the count and tag of the rate at which it does.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Backlog {
    pub(crate) units: u64,
    pub(crate) count: u64,
    pub(super) tag: u16,
}

/// The record of a charge, from which it can be undone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Receipt {
    pub(crate) cost: u64,
    pub(crate) at: Timestamp,
    /// The state that the charge stored.
    pub(crate) stored: State,
    /// The backlog that it found.
    pub(crate) found: Option<Backlog>,
}
