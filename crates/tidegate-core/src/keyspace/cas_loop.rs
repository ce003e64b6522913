//! The hot path: find the key, decide, and compare-and-swap. [`Call::attempt`] is one round of it.

use super::Keyspace;
use super::record::{FIRST_WORD, Record};
use super::update::{Check, Update};
use crate::algorithm::{Account, Quota, Scheme};
use crate::clock::{Clock, Now};
use crate::decision::Decision;
use crate::key::KeyHash;
use crate::state::State;
use crate::sync::{Backoff, cold};
use crate::table::{Full, Slot, SlotHint};

/// An update's answer, and the state that it stored, if any.
pub(super) type Updated<U> = (<U as Update>::Answer, Option<State>);

/// Why an attempt must be made again. It is a whole word, or the compiler would split the answer that
/// shares its place into bytes.
#[derive(Clone, Copy)]
#[repr(u64)]
pub(super) enum Retry {
    /// The state cannot be judged by so old a reading of the clock.
    Stale,
    /// Another call changed the state first.
    Raced,
}

/// One limit in one keyspace.
///
/// Some methods take two schemes. They are the same, unless the algorithm has a short cut for its `usual`
/// case.
#[derive(Clone, Copy)]
pub(super) struct Call<'a, const NOTES_QUOTA: bool = true> {
    pub(super) keyspace: &'a Keyspace,
    pub(super) quota: &'a Quota,
}

impl<'a> Call<'a> {
    #[inline(always)]
    pub(super) fn new(keyspace: &'a Keyspace, quota: &'a Quota) -> Self {
        Self { keyspace, quota }
    }

    /// For a caller who knows that a key in the usual case has this quota noted already.
    #[inline(always)]
    pub(super) fn without_noting(self) -> Call<'a, false> {
        Call { keyspace: self.keyspace, quota: self.quota }
    }
}

impl<const NOTES_QUOTA: bool> Call<'_, NOTES_QUOTA> {
    /// A whole update, if all goes as it usually does: the key is at home, and
    /// nobody else is writing to the key. `None` means that nothing was changed.
    #[inline(always)]
    pub(super) fn try_update<U: Update>(
        self,
        usual: &impl Scheme,
        key: KeyHash,
        update: U,
        clock: &Clock,
    ) -> Option<U::Answer> {
        self.try_at(usual, self.keyspace.table.find_at_home(key)?, update, clock)
    }

    #[inline(always)]
    fn try_at<U: Update>(
        self,
        usual: &impl Scheme,
        slot: Slot<'_>,
        update: U,
        clock: &Clock,
    ) -> Option<U::Answer> {
        match self.attempt(usual, slot, update, &mut clock.now_for_check(), false) {
            Ok((_, None)) if clock.is_coarse() => None,
            Ok((answer, _)) => Some(answer),
            Err(Retry::Stale) => None,
            Err(Retry::Raced) => {
                Backoff::new().spin();
                None
            }
        }
    }

    /// [`try_update`](Self::try_update) as a call, for a scheme that is too long to compile into each caller.
    #[inline(never)]
    pub(super) fn try_update_apart<S: Scheme, U: Update>(
        self,
        scheme: &S,
        key: KeyHash,
        update: U,
        clock: &Clock,
    ) -> Option<U::Answer> {
        let Keyspace { table, side, .. } = self.keyspace;
        if S::STATE_IN_HEAD {
            // A bucket's heads share a cache line, so that can be fetched before the slot is known.
            side.prefetch(table.likeliest_index(key), FIRST_WORD);
        }
        self.try_at(scheme, table.find_optimistic(key)?, update, clock)
    }

    /// Applies `update` to one key, as one atomic step.
    #[inline(always)]
    pub(super) fn update<U: Update>(
        self,
        (usual, scheme): (&impl Scheme, &impl Scheme),
        key: KeyHash,
        update: U,
        now: &mut Now<'_>,
    ) -> Updated<U> {
        let slot = self.keyspace.table.find_at_home(key);
        match slot.map(|slot| self.attempt(usual, slot, update, now, false)).transpose() {
            Ok(Some(updated)) => updated,
            failure => {
                cold();
                self.update_slowly(scheme, key, update, now, failure.err())
            }
        }
    }

    /// Checks each request in turn.
    ///
    /// No load can overtake a CAS, so the lookups are done first, where their cache misses overlap.
    #[inline(never)]
    pub(super) fn check_each(
        self,
        (usual, scheme): (&impl Scheme, &impl Scheme),
        requests: &[(KeyHash, u64)],
        now: &mut Now<'_>,
        decisions: &mut [Decision],
    ) {
        const GROUP: usize = 64;
        let table = &self.keyspace.table;
        let mut hints = [None; GROUP];
        for (requests, decisions) in requests.chunks(GROUP).zip(decisions.chunks_mut(GROUP)) {
            for (hint, &(key, _)) in hints.iter_mut().zip(requests) {
                *hint = table.hint_or_prefetch(key);
            }
            // A copy that the slow path does not get can stay in a register. If it goes stale, an attempt
            // says so.
            let mut reading = *now;
            for ((hint, &(key, cost)), decision) in hints.iter().zip(requests).zip(decisions) {
                let slot = hint.map_or_else(|| table.find_optimistic(key), SlotHint::reload);
                match slot.map(|slot| self.attempt(usual, slot, Check(cost), &mut reading, false)) {
                    Some(Ok((answer, _))) => *decision = answer,
                    failure => {
                        cold();
                        let retry = failure.and_then(Result::err);
                        *decision = self.update_slowly(scheme, key, Check(cost), now, retry).0;
                    }
                }
            }
        }
    }

    /// For a key that is far from home or new, or after a failed attempt.
    #[inline(never)]
    fn update_slowly<S: Scheme, U: Update>(
        self,
        scheme: &S,
        key: KeyHash,
        update: U,
        now: &mut Now<'_>,
        mut retry: Option<Retry>,
    ) -> Updated<U> {
        let (table, backoff) = (&self.keyspace.table, Backoff::new());
        let mut renew = false;
        loop {
            match retry {
                Some(Retry::Stale) => renew = true,
                Some(Retry::Raced) => backoff.spin(),
                None => {}
            }
            let slot = match table.search(key) {
                Ok(slot) => slot,
                Err(absent) => {
                    let moment = now.moment(S::FOLLOWS_WALL_CLOCK);
                    let unused = || scheme.open(self.quota, State::default(), (), moment);
                    if !update.charges(&unused()) {
                        return (update.apply(&mut unused()).0, None);
                    }
                    // The key may have had a slot until just now. A charge dated before that would be
                    // credited twice with the time between.
                    renew = true;
                    let insertion = self.keyspace.insertion(scheme, key, moment);
                    match insertion
                        .at_home(absent)
                        .map_or_else(|| insertion.run(|| now.renew()), Ok)
                    {
                        Ok(slot) => slot,
                        Err(Full { until }) if until <= now.at() => continue,
                        Err(Full { until }) => {
                            return (
                                U::refuse(update.apply(&mut unused()).0, until - now.at()),
                                None,
                            );
                        }
                    }
                }
            };
            match self.attempt(scheme, slot, update, now, renew) {
                Ok(updated) => return updated,
                Err(cause) => retry = Some(cause),
            }
        }
    }

    /// One try at a slot. With `renew`, it reads the clock again once it has read the state.
    #[inline(always)]
    pub(super) fn attempt<S: Scheme, U: Update>(
        self,
        scheme: &S,
        slot: Slot<'_>,
        update: U,
        now: &mut Now<'_>,
        renew: bool,
    ) -> Result<Updated<U>, Retry> {
        let Self { keyspace, quota } = self;
        let record = Record::read::<S>(keyspace, slot).ok_or(Retry::Raced)?;
        if renew {
            now.renew();
        }
        let mut account =
            scheme.open(quota, record.state(), record, now.moment(S::FOLLOWS_WALL_CLOCK));
        if !renew && (U::NEEDS_FRESH_TIME || account.needs_fresh_time()) {
            return Err(Retry::Stale);
        }
        let (answer, changed) = update.apply(&mut account);
        if !changed {
            return if record.is_unchanged() { Ok((answer, None)) } else { Err(Retry::Raced) };
        }
        if U::IS_A_CHARGE && NOTES_QUOTA && keyspace.quotas.is_mixed() {
            keyspace.note_quota(keyspace.table.index_of(&slot), quota);
        }
        Ok((answer, Some(record.store(&account).ok_or(Retry::Raced)?)))
    }
}
