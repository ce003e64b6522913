//! The usual check, which compiles into its caller and pays nothing for the seam: one key, on the memory
//! or file store.

use std::sync::Arc;

use super::Store;
use crate::algorithm::{AnyScheme, Quota};
use crate::decision::{Decision, DecisionParts};
use crate::key::KeyHash;
use crate::keyspace::{Allow, Check, Keyspace, Peek, Update};
use crate::local::Quick;
use crate::operation::{Ask, Binding, Bound, Reading};
use crate::remote::lease;
use crate::sync::cold;
use crate::time::Timestamp;

/// Some bound limits, with all that the usual check reads of them at hand.
#[derive(Debug)]
pub struct Shortcut {
    /// The scheme, if there is one limit and it has a short cut. One load then settles that and the algorithm.
    lone: Option<AnyScheme>,
    quick: Option<Quick>,
    /// Those of the first limit, with no pointer to follow to them.
    keyspace: Arc<Keyspace>,
    quota: Quota,
    limits: Bound,
    /// What their leases are known by.
    terms: u64,
}

impl Shortcut {
    /// The limits.
    #[inline(always)]
    pub fn bound(&self) -> &Bound {
        &self.limits
    }
}

/// Each of the checks gives `None` if the call is not of its kind. It has then done nothing.
impl Store {
    /// Prepares the short cut for these limits, if there is one.
    pub fn shortcut(&self, limits: Bound) -> Shortcut {
        let (quota, keyspace) = (limits.limits.quotas()[0], Arc::clone(&limits.keyspaces[0]));
        let binding = limits.binding();
        // Two limits with one period are never adopted.
        let is_adopted = self.local.is_private() && binding.iter().all(|(_, it)| it.id.rank == 0);
        let (is_local, is_plain) = (self.link.is_none(), binding.is_plain(is_adopted));
        let lone = (is_local && is_plain && binding.len() == 1).then(|| keyspace.scheme.clone());
        let quick = Quick::for_limits(binding, is_plain).filter(|_| is_local);
        Shortcut { lone, quick, keyspace, quota, terms: lease::terms(binding), limits }
    }

    /// Spends `cost` if it fits.
    #[inline(always)]
    pub fn try_check(&self, limits: &Shortcut, key: KeyHash, cost: u64) -> Option<Decision> {
        self.try_update(limits, key, Check(cost), cost, |decision| decision)
    }

    /// [`try_check`](Self::try_check), without the figures.
    #[inline(always)]
    pub fn try_allow(&self, limits: &Shortcut, key: KeyHash, cost: u64) -> Option<bool> {
        self.try_update(limits, key, Allow(cost), cost, |decision| decision.allowed())
    }

    #[inline(always)]
    fn try_update<U: Update>(
        &self,
        Shortcut { lone, quick, keyspace, quota, limits, .. }: &Shortcut,
        key: KeyHash,
        update: U,
        cost: u64,
        answer: impl FnOnce(Decision) -> U::Answer,
    ) -> Option<U::Answer> {
        let Some(scheme) = lone else {
            cold();
            let decision =
                (quick.as_ref()?.check_known)(&limits.binding(), key, cost, &self.clock)?;
            return Some(answer(decision.in_registers()));
        };
        keyspace.try_update::<true, _>((scheme, quota), key, update, &self.clock)
    }

    /// For a check that [`try_check`](Self::try_check) has given up on, most likely because the key is new
    /// or the store is remote.
    #[inline(always)]
    pub fn try_again(&self, limits: &Shortcut, key: KeyHash, cost: u64) -> Option<Decision> {
        match &limits.quick {
            Some(quick) => (quick.check_any)(&limits.limits.binding(), key, cost, &self.clock),
            None => self.try_lease(limits, key, cost),
        }
    }

    /// A check from this process's lease of the key, which never waits.
    #[inline(never)]
    pub fn try_lease(&self, limits: &Shortcut, key: KeyHash, cost: u64) -> Option<Decision> {
        self.leases()?.check(Ask { limits: limits.limits.binding(), key, cost }, limits.terms)
    }

    /// [`try_check`](Self::try_check), under limits that have no [`Shortcut`].
    #[inline(always)]
    pub fn try_check_under(
        &self,
        limits: Binding<'_>,
        key: KeyHash,
        cost: u64,
    ) -> Option<Decision> {
        let Some((quota, keyspace)) = self.lone(limits) else {
            cold();
            return Some(
                (self.quick(limits)?.check_known)(&limits, key, cost, &self.clock)?.in_registers(),
            );
        };
        keyspace.try_update::<false, _>((&keyspace.scheme, quota), key, Check(cost), &self.clock)
    }

    /// [`try_again`](Self::try_again), under limits that have no [`Shortcut`].
    #[inline(always)]
    pub fn try_again_under(
        &self,
        limits: Binding<'_>,
        key: KeyHash,
        cost: u64,
    ) -> Option<Decision> {
        (self.quick(limits)?.check_any)(&limits, key, cost, &self.clock)
    }

    /// [`check_lone`](Self::check_lone), with the limit's whole reading and the Unix time. `is_banned` is asked only
    /// if the store has bans, and leaves the call to an operation if it says yes.
    #[inline(always)]
    pub fn read_lone(
        &self,
        ask: Ask<'_>,
        is_banned: impl FnOnce() -> bool,
    ) -> Option<(Reading, Timestamp)> {
        let (Ask { limits, key, cost }, mut now) = (ask, self.clock.now());
        let (quota, keyspace) = self.lone(limits)?;
        if self.local.bans().is_some_and(|bans| bans.may_hold_any(now.at())) && is_banned() {
            return None;
        }
        let decision = keyspace.try_update_at(quota, key, Check(cost), now).unwrap_or_else(|| {
            cold();
            let mut renewed = now;
            let decision = keyspace.update(quota, key, Check(cost), &mut renewed).in_registers();
            now = renewed;
            decision
        });
        let mut next = decision.retry_after;
        if decision.remaining < cost && decision.allowed() {
            cold();
            next = keyspace.update(quota, key, Peek(cost), &mut { now }).retry_after;
        }
        Some((Reading { decision, next }, now.unix_time()))
    }

    /// Any check under one limit on the memory or file store. It is still quicker than an operation.
    #[inline(always)]
    pub fn check_lone(&self, limits: Binding<'_>, key: KeyHash, cost: u64) -> Option<Decision> {
        let (quota, keyspace) = self.lone(limits)?;
        Some(keyspace.update(quota, key, Check(cost), &mut self.clock.now()))
    }

    #[inline(always)]
    fn quick(&self, limits: Binding<'_>) -> Option<Quick> {
        Quick::for_limits(limits, false).filter(|_| self.link.is_none())
    }

    #[inline(always)]
    fn lone<'a>(&self, limits: Binding<'a>) -> Option<(&'a Quota, &'a Arc<Keyspace>)> {
        match (&self.link, limits.quotas, limits.keyspaces) {
            (None, [quota], [keyspace]) => Some((quota, keyspace)),
            _ => None,
        }
    }
}
