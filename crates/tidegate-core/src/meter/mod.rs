//! One limit, enforced on one table.

mod rate_tags;
mod record;
mod update;
mod verb;

use std::io;
use std::sync::Arc;

pub(crate) use rate_tags::RateTags;
use update::{Outcome, attempt, update, update_each, update_quickly};
use verb::{Allow, Charge, Check, Peek, Refund, Undo, Verb};

use crate::algorithm::{
    Algorithm, Even, FixedWindow, Gcra, Months, Periods, Receipt, Scheme, SlidingLog,
    SlidingWindow, Uneven,
};
use crate::clock::{Clock, Now};
use crate::decision::Decision;
use crate::key::KeyHash;
use crate::limit::Limit;
use crate::remote::{self, Reading};
use crate::site::Site;
use crate::store::{LaneId, StoreOptions};
use crate::table::{Annex, Pressure, Shape, Table};
use crate::time::Span;

/// The keys' states under one algorithm and one period. Limits that differ only in their count
/// share a lane, which is how spent units carry over from one to the other.
#[derive(Debug)]
pub(crate) struct Lane {
    table: Table,
    annex: Annex,
    tags: Arc<RateTags>,
}

impl Lane {
    pub(crate) fn new(site: Site, shape: Shape, options: &StoreOptions) -> io::Result<Self> {
        let table = Table::new(&site, shape, options.when_full)?;
        if options.huge_pages {
            table.prefer_huge_pages();
        }
        let tags = Arc::new(RateTags::new(&site)?);
        Ok(Self { annex: Annex::new(site, table.slots()), table, tags })
    }

    pub(crate) fn slots(&self) -> usize {
        self.table.slots()
    }

    pub(crate) fn pressure(&self) -> Pressure {
        self.table.pressure()
    }
}

/// One limit, ready to decide. Every method is lock-free.
#[derive(Clone, Debug)]
pub struct Meter {
    lane: Arc<Lane>,
    id: LaneId,
    scheme: AnyScheme,
    limit: Limit,
}

#[derive(Clone, Debug)]
#[repr(u8)]
enum AnyScheme {
    Gcra(Gcra<Even>),
    UnevenGcra(Gcra<Uneven>),
    SlidingWindow(SlidingWindow),
    FixedWindow(FixedWindow<Periods>),
    CalendarWindow(FixedWindow<Months>),
    SlidingLog(SlidingLog),
}

/// Evaluates `$body` with the meter's scheme at its own type.
macro_rules! with_scheme {
    ($meter:expr, |$scheme:ident| $body:expr) => {
        match &$meter.scheme {
            AnyScheme::Gcra($scheme) => $body,
            AnyScheme::UnevenGcra($scheme) => $body,
            AnyScheme::SlidingWindow($scheme) => $body,
            AnyScheme::FixedWindow($scheme) => $body,
            AnyScheme::CalendarWindow($scheme) => $body,
            AnyScheme::SlidingLog($scheme) => $body,
        }
    };
}

impl Meter {
    pub(crate) fn new(lane: Arc<Lane>, id: LaneId, limit: Limit) -> io::Result<Self> {
        if let Some(notes) = id.algorithm.notes(&limit) {
            lane.annex.reserve(notes)?;
        }
        let periods = Periods::of(limit.period.span());
        let scheme = match id.algorithm {
            Algorithm::Gcra => {
                let gcra = Gcra::new(&limit, Arc::clone(&lane.tags));
                gcra.to_even().map_or(AnyScheme::UnevenGcra(gcra), AnyScheme::Gcra)
            }
            Algorithm::FixedWindow => match limit.period.months() {
                Some(months) => {
                    AnyScheme::CalendarWindow(FixedWindow::new(limit.count, Months(months)))
                }
                None => AnyScheme::FixedWindow(FixedWindow::new(limit.count, periods)),
            },
            Algorithm::SlidingWindow => {
                AnyScheme::SlidingWindow(SlidingWindow::new(limit.count, periods))
            }
            Algorithm::SlidingLog => AnyScheme::SlidingLog(SlidingLog::new(&limit)),
        };
        Ok(Self { lane, id, scheme, limit })
    }

    /// The lane that its keys are kept in.
    pub fn lane(&self) -> LaneId {
        self.id
    }

    /// The limit that it enforces.
    pub fn limit(&self) -> Limit {
        self.limit
    }

    /// The limit's period.
    #[inline]
    pub fn period(&self) -> Span {
        self.limit.period.span()
    }

    /// Spends `cost` if it fits.
    pub fn check(&self, key: KeyHash, cost: u64, now: &mut Now<'_>) -> Decision {
        self.apply(key, Check(cost), now).0
    }

    /// [`check`](Self::check) in the usual case. `None` means that it has done nothing.
    #[inline(always)]
    pub fn check_quickly(&self, key: KeyHash, cost: u64, clock: &Clock) -> Option<Decision> {
        self.apply_quickly(key, Check(cost), clock)
    }

    /// [`check_quickly`](Self::check_quickly), without the figures.
    #[inline(always)]
    pub fn allow_quickly(&self, key: KeyHash, cost: u64, clock: &Clock) -> Option<bool> {
        self.apply_quickly(key, Allow(cost), clock)
    }

    /// [`check`](Self::check)s each request in turn. Their keys should have been prefetched.
    pub fn check_batch(
        &self,
        requests: &[(KeyHash, u64)],
        now: &mut Now<'_>,
        decisions: &mut [Decision],
    ) {
        with_scheme!(self, |scheme| update_each(&self.lane, scheme, requests, now, decisions));
    }

    /// Says whether `cost` fits, and gives the figures as they stand.
    pub fn peek(&self, key: KeyHash, cost: u64, now: &mut Now<'_>) -> Decision {
        self.apply(key, Peek(cost), now).0
    }

    /// Spends `cost`, into debt if need be.
    pub fn charge(&self, key: KeyHash, cost: u64, now: &mut Now<'_>) {
        self.apply(key, Charge(cost), now);
    }

    /// Gives back `cost`, but never above full.
    pub fn refund(&self, key: KeyHash, cost: u64, now: &mut Now<'_>) {
        self.apply(key, Refund(cost), now);
        self.lane.table.relieve(Some(key));
    }

    /// Forgets the key.
    pub fn reset(&self, key: KeyHash) {
        while self.lane.table.find(key).is_some_and(|slot| !slot.vacate()) {}
        self.lane.table.relieve(Some(key));
    }

    /// Applies one of the verbs that have no answer.
    pub fn settle(&self, verb: remote::Verb, key: KeyHash, cost: u64, now: &mut Now<'_>) {
        match verb {
            remote::Verb::Charge => self.charge(key, cost, now),
            remote::Verb::Refund => self.refund(key, cost, now),
            remote::Verb::Reset => self.reset(key),
            remote::Verb::Check | remote::Verb::Peek => {}
        }
    }

    /// Adds to this limit's `decision` how soon the same cost fits again, if it was `spent`.
    #[inline(always)]
    pub fn reading(
        &self,
        key: KeyHash,
        cost: u64,
        decision: Decision,
        spent: bool,
        now: &mut Now<'_>,
    ) -> Reading {
        let next =
            if spent && decision.remaining < cost { self.peek(key, cost, now) } else { decision };
        Reading { decision, next: next.retry_after }
    }

    /// Starts to fetch the key's state, for a call that is about to need it.
    #[inline]
    pub fn prefetch(&self, key: KeyHash) {
        self.lane.table.prefetch(key);
    }

    /// Moves every key in the lane to this meter's rate now, instead of at its next call. A key
    /// that is written meanwhile is left to that writer or to its next call.
    pub fn adopt_keys(&self, now: &mut Now<'_>) {
        if matches!(self.scheme, AnyScheme::Gcra(_) | AnyScheme::UnevenGcra(_)) {
            with_scheme!(self, |scheme| {
                for slot in self.lane.table.keys() {
                    if scheme.recovery(slot.state()) > now.at() {
                        let _ = attempt(&self.lane, scheme, slot, Peek(0), now, true);
                    }
                }
            });
            self.lane.table.relieve(None);
        }
    }

    /// Counts the keys in the lane that have not recovered. It reads the whole table.
    pub fn live_keys(&self, now: &Now<'_>) -> u64 {
        with_scheme!(self, |scheme| {
            let burden = scheme.burden(now.at());
            self.lane.table.keys().filter(|slot| burden(slot.state()) > 0).count() as u64
        })
    }

    /// How often the lane was full.
    pub fn pressure(&self) -> Pressure {
        self.lane.pressure()
    }

    /// [`check`](Self::check), with a receipt if anything was spent.
    pub(crate) fn check_with_receipt(
        &self,
        key: KeyHash,
        cost: u64,
        now: &mut Now<'_>,
    ) -> (Decision, Option<Receipt>) {
        let (decision, stored) = self.apply(key, Check(cost), now);
        let stored = stored.filter(|_| decision.allowed());
        (decision, stored.map(|stored| Receipt { cost, at: now.at(), stored }))
    }

    pub(crate) fn undo(&self, key: KeyHash, receipt: Receipt, now: &mut Now<'_>) {
        self.apply(key, Undo(receipt), now);
    }

    /// Only for the schemes whose arithmetic is short enough to compile into each caller.
    #[inline(always)]
    fn apply_quickly<V: Verb>(&self, key: KeyHash, verb: V, clock: &Clock) -> Option<V::Answer> {
        if let AnyScheme::Gcra(scheme) = &self.scheme {
            return update_quickly(&self.lane, scheme, key, verb, clock);
        }
        match &self.scheme {
            AnyScheme::SlidingWindow(scheme) => {
                update_quickly(&self.lane, scheme, key, verb, clock)
            }
            AnyScheme::FixedWindow(scheme) => update_quickly(&self.lane, scheme, key, verb, clock),
            _ => None,
        }
    }

    #[inline(always)]
    fn apply<V: Verb>(&self, key: KeyHash, verb: V, now: &mut Now<'_>) -> Outcome<V> {
        with_scheme!(self, |scheme| update(&self.lane, scheme, key, verb, now))
    }
}
