//! The usual check in two halves, so that several limits can all be read before any is charged.

use super::Keyspace;
use super::cas_loop::Call;
use super::record::Record;
use super::update::{Allow, Peek, Update, figures};
use crate::algorithm::{Account, Quota, Usual};
use crate::clock::Now;
use crate::decision::Decision;
use crate::key::KeyHash;
use crate::state::State;
use crate::table::{Absent, Slot, Swap};
use crate::time::Span;

/// A charge that has been worked out, and not yet stored.
#[derive(Clone, Copy)]
pub(crate) struct Staged<'a> {
    swap: Swap<'a>,
    /// It holds once the charge has been [committed](Keyspace::commit).
    pub(crate) decision: Decision,
}

impl Staged<'_> {
    pub(crate) fn state(&self) -> State {
        self.swap.state()
    }
}

/// Why nothing was staged.
pub(crate) enum Unstaged {
    /// The cost does not seem to fit, or there is none. Only a peek can be believed.
    NothingToSpend,
    /// This is not the usual case.
    Unusual,
}

impl Keyspace {
    #[inline(always)]
    pub(crate) fn stage<'a, S: Usual>(
        &'a self,
        quota: &Quota,
        slot: Slot<'a>,
        cost: u64,
        now: Now<'_>,
    ) -> Result<Staged<'a>, Unstaged> {
        const { assert!(!S::STATE_IN_HEAD) };
        let scheme = S::of(&self.scheme, quota).ok_or(Unstaged::Unusual)?;
        let record = Record::read::<S>(self, slot).ok_or(Unstaged::Unusual)?;
        let account = scheme.open(quota, record.state(), record, now.moment(S::FOLLOWS_WALL_CLOCK));
        let (state, decision) = spend(account, cost)?;
        Ok(Staged { swap: slot.swap_for(state), decision })
    }

    /// The same for a key that was `absent` before the clock was read. It reserves a slot, and gives up unless
    /// one of the key's homes has room.
    #[inline(always)]
    pub(crate) fn stage_new<S: Usual>(
        &self,
        quota: &Quota,
        key: KeyHash,
        absent: Absent,
        cost: u64,
        now: Now<'_>,
    ) -> Option<Staged<'_>> {
        let (scheme, now) = (S::of(&self.scheme, quota)?, now.moment(S::FOLLOWS_WALL_CLOCK));
        let (state, decision) =
            spend(scheme.open(quota, S::unused(quota, now), (), now), cost).ok()?;
        let slot = self.insertion(scheme, key, now).at_home(absent)?;
        Some(Staged { swap: slot.swap_for(state), decision })
    }

    /// Stores the charge, unless the key's state has changed since it was read.
    #[inline(always)]
    pub(crate) fn commit(
        &self,
        quota: &Quota,
        Staged { swap, .. }: Staged<'_>,
        note_quota: bool,
    ) -> bool {
        if note_quota && self.quotas.is_mixed() {
            self.note_quota(self.table.index_of(&swap.slot()), quota);
        }
        swap.commit()
    }

    /// A peek in the usual case.
    #[inline(always)]
    pub(crate) fn try_peek<S: Usual>(
        &self,
        quota: &Quota,
        slot: Slot<'_>,
        cost: u64,
        mut now: Now<'_>,
    ) -> Option<Decision> {
        let scheme = S::of(&self.scheme, quota)?;
        Some(Call::new(self, quota).attempt(scheme, slot, Peek(cost), &mut now, false).ok()?.0)
    }
}

#[inline(always)]
fn spend(mut account: impl Account, cost: u64) -> Result<(State, Decision), Unstaged> {
    if account.needs_fresh_time() {
        return Err(Unstaged::Unusual);
    }
    if !Allow(cost).apply(&mut account).1 {
        return Err(Unstaged::NothingToSpend);
    }
    let state = account.save().filter(|_| account.interim().is_none()).ok_or(Unstaged::Unusual)?;
    Ok((state, figures(&account, Span::ZERO)))
}
