//! Each key's state under one algorithm and one period: where an algorithm meets a table.
//!
//! A keyspace knows no limit. Each call brings its own, as a [`Quota`].

mod cas_loop;
mod rate_tags;
mod record;
mod slot_quotas;
mod staged;
mod update;

use std::io;

use cas_loop::{Call, Updated};
pub(crate) use rate_tags::RateTags;
use slot_quotas::SlotQuotas;
pub(crate) use staged::{Staged, Unstaged};
use update::{Adopt, CheckUndoably, Inspect, RaiseTo, Undo};
pub(crate) use update::{Allow, Charge, Check, GiveBack, Peek, Refund, Spent, Update};

use crate::algorithm::gcra::{COUNT_WORD, Gcra, UsualGcra};
use crate::algorithm::{AnyScheme, Backlog, KeyspaceId, Quota, Receipt, Scheme, with_scheme};
use crate::clock::{Clock, Now};
use crate::decision::Decision;
use crate::key::KeyHash;
use crate::memory::Arena;
use crate::state::State;
use crate::sync::cold;
use crate::table::{Geometry, Insertion, SideTable, Slot, Table, WordPool};
use crate::time::{Moment, Timestamp};

/// Once it has been prepared for a limit, every call under that limit is lock-free.
#[derive(Debug)]
pub(crate) struct Keyspace {
    pub(crate) id: KeyspaceId,
    pub(crate) scheme: AnyScheme,
    table: Table,
    side: SideTable,
    quotas: SlotQuotas,
    /// Only under GCRA.
    tags: Option<RateTags>,
    /// Only for a pooled log.
    pub(crate) pool: Option<Box<WordPool>>,
}

/// Evaluates `$body` with the pair of schemes that a [`Call`] takes.
macro_rules! with_schemes {
    ($keyspace:expr, $quota:expr, |$schemes:ident| $body:expr) => {
        match &$keyspace.scheme {
            AnyScheme::Gcra(gcra) if $quota.rate.is_even() => {
                let $schemes = (&UsualGcra::<false>, gcra);
                $body
            }
            any => with_scheme!(any, |scheme| {
                let $schemes = (scheme, scheme);
                $body
            }),
        }
    };
}

/// Setting up.
impl Keyspace {
    pub(crate) fn new(id: KeyspaceId, arena: &Arena, table: Table) -> io::Result<Self> {
        let (scheme, slots) = (AnyScheme::new(id), table.geometry().slots());
        let (tags, last_word) = match &scheme {
            AnyScheme::Gcra(_) => (Some(RateTags::new(arena)?), COUNT_WORD),
            any => {
                (None, with_scheme!(any, |it| it.side_words(u64::MAX)).map_or(0, |it| *it.end()))
            }
        };
        let (side, quotas) =
            (SideTable::new(arena, slots, last_word), SlotQuotas::new(arena, slots)?);
        Ok(Self { id, scheme, table, side, quotas, tags, pool: None })
    }

    /// Makes the side words that keys need under limits up to `count`.
    pub(crate) fn reserve(&self, count: u64) -> io::Result<()> {
        let words = with_scheme!(&self.scheme, |scheme| scheme.side_words(count));
        words.map_or(Ok(()), |words| self.side.reserve(words))
    }

    /// Prepares for one limit, and gives its rate a tag of its own if there is one left.
    pub(crate) fn prepare(&self, quota: &mut Quota) -> io::Result<()> {
        match self.tags.as_ref().map(|tags| tags.intern(quota.count())) {
            Some(Some(tag)) => quota.rate.tag = tag,
            Some(None) => self.side.reserve(COUNT_WORD..=COUNT_WORD)?,
            None => {}
        }
        self.quotas.expect(self.full_weight(quota), false)
    }

    /// Prepares for all limits that differ from this one only in their count or the size of their burst.
    pub(crate) fn prepare_for_any_like(&self, quota: &Quota) -> io::Result<()> {
        if self.tags.is_some() {
            self.side.reserve(COUNT_WORD..=COUNT_WORD)?;
        }
        // With no burst of its own, a drained GCRA key weighs one period whatever its count.
        self.quotas
            .expect(self.full_weight(quota), self.tags.is_none() || quota.limit.burst.is_some())
    }

    #[inline(always)]
    pub(crate) fn table(&self) -> &Table {
        &self.table
    }

    pub(crate) fn geometry(&self) -> Geometry {
        self.table.geometry()
    }

    /// The side words that each slot has so far.
    pub(crate) fn side_words(&self) -> usize {
        self.side.words()
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.geometry().bytes(self.side_words()) + self.quotas.bytes()
    }

    fn full_weight(&self, quota: &Quota) -> u64 {
        with_scheme!(&self.scheme, |scheme| scheme.full_weight(quota))
    }
}

/// Calls on one key.
impl Keyspace {
    /// Applies `update` as one atomic step.
    #[inline(always)]
    pub(crate) fn update<U: Update>(
        &self,
        quota: &Quota,
        key: KeyHash,
        update: U,
        now: &mut Now<'_>,
    ) -> U::Answer {
        self.apply(quota, key, update, now).0
    }

    /// [`update`](Self::update), with GCRA's usual case compiled into the caller.
    #[inline(always)]
    pub(crate) fn update_inline<U: Update>(
        &self,
        quota: &Quota,
        key: KeyHash,
        update: U,
        now: &mut Now<'_>,
    ) -> U::Answer {
        match self.try_plain_gcra(quota, key, update, *now) {
            Some((answer, _)) => answer,
            None => self.update(quota, key, update, now),
        }
    }

    /// [`update`](Self::update) in the usual case, for the schemes whose arithmetic is short enough to
    /// compile into each caller. `None` means that it has done nothing.
    ///
    /// The scheme is its own, or a copy that the caller has at hand. With `PLAIN`, the caller has made sure
    /// that the quota [is](Self::is_plain).
    #[inline(always)]
    pub(crate) fn try_update<const PLAIN: bool, U: Update>(
        &self,
        (scheme, quota): (&AnyScheme, &Quota),
        key: KeyHash,
        update: U,
        clock: &Clock,
    ) -> Option<U::Answer> {
        let call = Call::new(self, quota);
        if let AnyScheme::Gcra(_) = scheme {
            if PLAIN {
                return call.without_noting().try_update(&UsualGcra::<true>, key, update, clock);
            }
            // The count is wanted as soon as the entry is, so fetch the two together.
            for slot in self.table.likely_indices(key) {
                self.side.prefetch(slot, COUNT_WORD);
            }
            return call.try_update(
                &quota.rate.is_even().then_some(UsualGcra::<false>)?,
                key,
                update,
                clock,
            );
        }
        cold();
        if !PLAIN {
            // Likewise the quota that is noted beside the slot.
            self.table.likely_indices(key).for_each(|slot| self.quotas.prefetch(slot));
        }
        match scheme {
            AnyScheme::SlidingWindow(scheme) => call.try_update(scheme, key, update, clock),
            AnyScheme::FixedWindow(scheme) => call.try_update(scheme, key, update, clock),
            AnyScheme::FirstHit(scheme) => call.try_update(scheme, key, update, clock),
            _ => Some(U::in_registers(self.try_update_apart(quota, key, update, clock)?)),
        }
    }

    /// [`try_update`](Self::try_update), for a caller who has read the clock already.
    #[inline(always)]
    pub(crate) fn try_update_at<U: Update>(
        &self,
        quota: &Quota,
        key: KeyHash,
        update: U,
        mut now: Now<'_>,
    ) -> Option<U::Answer> {
        let (call, slot, now) = (Call::new(self, quota), self.table.find_at_home(key)?, &mut now);
        let updated = match &self.scheme {
            AnyScheme::Gcra(_) if quota.rate.is_even() => {
                call.attempt(&UsualGcra::<false>, slot, update, now, false)
            }
            AnyScheme::SlidingWindow(scheme) => call.attempt(scheme, slot, update, now, false),
            AnyScheme::FixedWindow(scheme) => call.attempt(scheme, slot, update, now, false),
            _ => return None,
        };
        Some(updated.ok()?.0)
    }

    /// [`try_update`](Self::try_update) as a call, for the other schemes.
    #[inline(always)]
    fn try_update_apart<U: Update>(
        &self,
        quota: &Quota,
        key: KeyHash,
        update: U,
        clock: &Clock,
    ) -> Option<U::Answer> {
        let call = Call::new(self, quota);
        match &self.scheme {
            AnyScheme::SlidingLog(scheme) => call.try_update_apart(scheme, key, update, clock),
            AnyScheme::RollingWindow(scheme) => call.try_update_apart(scheme, key, update, clock),
            AnyScheme::CalendarWindow(scheme) => call.try_update_apart(scheme, key, update, clock),
            AnyScheme::LocalWindow(scheme) => call.try_update_apart(scheme, key, update, clock),
            _ => None,
        }
    }

    /// Under GCRA, whether the quota has none of the rarer kinds of rate, and a key that has its tag also has
    /// its full weight. A limit with the same count and another burst would break that, unless its keys have
    /// been [adopted](Self::adopt_keys).
    pub(crate) fn is_plain(&self, quota: &Quota, keys_are_adopted: bool) -> bool {
        self.tags.is_none()
            || quota.rate.is_plain() && (keys_are_adopted || !self.quotas.is_mixed())
    }

    /// Checks each request in turn. Their keys should have been prefetched.
    pub(crate) fn check_batch(
        &self,
        quota: &Quota,
        requests: &[(KeyHash, u64)],
        now: &mut Now<'_>,
        decisions: &mut [Decision],
    ) {
        let call = Call::new(self, quota);
        match &self.scheme {
            AnyScheme::Gcra(gcra) if self.is_plain(quota, false) => {
                call.without_noting().check_each(
                    (&UsualGcra::<true>, gcra),
                    requests,
                    now,
                    decisions,
                );
            }
            _ => with_schemes!(self, quota, |it| call.check_each(it, requests, now, decisions)),
        }
    }

    /// A [`Check`], which hands over a receipt if it spends anything.
    #[inline(always)]
    pub(crate) fn check_undoably(
        &self,
        quota: &Quota,
        key: KeyHash,
        cost: u64,
        now: &mut Now<'_>,
        keep: impl FnOnce(Receipt),
    ) -> Decision {
        if let Some((decision, Some(stored))) = self.try_plain_gcra(quota, key, Check(cost), *now) {
            keep(Receipt { cost, at: now.at(), stored, found: None });
            return decision;
        }
        let ((decision, found), stored) = self.apply(quota, key, CheckUndoably(cost), now);
        if let Some(stored) = stored {
            keep(Receipt { cost, at: now.at(), stored, found });
        }
        decision
    }

    #[cold]
    pub(crate) fn undo(&self, quota: &Quota, key: KeyHash, receipt: Receipt, now: &mut Now<'_>) {
        self.update(quota, key, Undo(receipt), now);
    }

    pub(crate) fn refund(&self, quota: &Quota, key: KeyHash, cost: u64, now: &mut Now<'_>) {
        self.update(quota, key, Refund(cost), now);
        self.table.relieve(Some(key));
    }

    /// Under GCRA, what the key has yet to get back.
    pub(crate) fn backlog(
        &self,
        quota: &Quota,
        key: KeyHash,
        now: &mut Now<'_>,
    ) -> Option<Backlog> {
        let AnyScheme::Gcra(gcra) = &self.scheme else { return None };
        Call::new(self, quota).update((gcra, gcra), key, Inspect, now).0
    }

    /// Under GCRA, charges the key whatever it takes to have spent at least `units`.
    pub(crate) fn raise_to(&self, quota: &Quota, key: KeyHash, units: u64, now: &mut Now<'_>) {
        if let AnyScheme::Gcra(gcra) = &self.scheme {
            Call::new(self, quota).update((gcra, gcra), key, RaiseTo(units), now);
        }
    }

    /// Forgets the key.
    pub(crate) fn reset(&self, key: KeyHash) {
        self.table.remove(key);
    }

    /// Starts to fetch the key's state, for a call that is about to need it.
    #[inline(always)]
    pub(crate) fn prefetch(&self, key: KeyHash) {
        self.table.prefetch(key);
    }

    /// `None` if it has done nothing.
    #[inline(always)]
    fn try_plain_gcra<U: Update>(
        &self,
        quota: &Quota,
        key: KeyHash,
        update: U,
        mut now: Now<'_>,
    ) -> Option<Updated<U>> {
        if !(matches!(self.scheme, AnyScheme::Gcra(_)) && quota.rate.is_plain()) {
            return None;
        }
        let (call, slot) = (Call::new(self, quota), self.table.find_at_home(key)?);
        call.attempt(&UsualGcra::<true>, slot, update, &mut now, false).ok()
    }

    #[inline(never)]
    fn apply<U: Update>(
        &self,
        quota: &Quota,
        key: KeyHash,
        update: U,
        now: &mut Now<'_>,
    ) -> Updated<U> {
        let call = Call::new(self, quota);
        with_schemes!(self, quota, |schemes| call.update(schemes, key, update, now))
    }

    #[cold]
    #[inline(never)]
    fn note_quota(&self, slot: usize, quota: &Quota) {
        self.quotas.note(slot, self.full_weight(quota));
    }

    /// A new key's way in, which weighs other keys by the share of their own quota that they have spent.
    #[inline(always)]
    fn insertion<'a, 's, S: Scheme>(
        &'a self,
        scheme: &'s S,
        key: KeyHash,
        now: Moment,
    ) -> Insertion<
        'a,
        impl Fn(&Slot<'_>) -> u64 + use<'a, 's, S>,
        impl Fn(State) -> Timestamp + use<'s, S>,
    > {
        let (weigher, is_mixed) = (scheme.weigher(now), self.quotas.is_mixed());
        let weight_of = move |slot: &Slot<'_>| match weigher(slot.state()) {
            weight @ 1.. if is_mixed => self.quotas.share(self.table.index_of(slot), weight),
            weight => weight,
        };
        let recovery = move |entry| scheme.recovery(entry, now);
        Insertion { table: &self.table, key, now: now.at, weight_of, recovery }
    }
}

/// Calls on all keys. Each reads the whole table.
impl Keyspace {
    /// Forgets every key.
    pub(crate) fn clear(&self) {
        self.table.clear();
    }

    /// Counts the keys that have not recovered.
    pub(crate) fn live_keys(&self, now: &Now<'_>) -> u64 {
        fn count<S: Scheme>(table: &Table, scheme: &S, now: &Now<'_>) -> usize {
            let weigher = scheme.weigher(now.moment(S::FOLLOWS_WALL_CLOCK));
            table.keys().filter(|slot| weigher(slot.state()) > 0).count()
        }
        with_scheme!(&self.scheme, |scheme| count(&self.table, scheme, now)) as u64
    }

    /// Under GCRA, moves keys to the quota's rate now, and not at their next charge. It leaves those that
    /// were last charged under a limit that the call carried, and any that is written meanwhile.
    pub(crate) fn adopt_keys(&self, quota: &Quota, now: &mut Now<'_>) {
        let AnyScheme::Gcra(gcra) = &self.scheme else { return };
        let weigher = gcra.weigher(now.moment(false));
        for slot in self.table.keys().filter(|slot| Gcra::has_interned_rate(slot.state())) {
            if self.quotas.is_mixed() {
                self.note_quota(self.table.index_of(&slot), quota);
            }
            if weigher(slot.state()) > 0 {
                _ = Call::new(self, quota).attempt(gcra, slot, Adopt, now, true);
            }
        }
        self.table.relieve(None);
    }
}
