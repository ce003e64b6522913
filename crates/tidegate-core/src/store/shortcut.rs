//! The usual check, which compiles into its caller and pays nothing for the seam: one limit, on the memory
//! or file store.

use std::sync::Arc;

use super::Store;
use crate::algorithm::{AnyScheme, Quota};
use crate::decision::Decision;
use crate::key::KeyHash;
use crate::keyspace::{Allow, Check, Keyspace};
use crate::operation::{Binding, Bound};

/// All that the usual check reads of some bound limits, with no pointer to follow to it.
#[derive(Debug)]
pub struct Shortcut {
    /// `None` if the limits or their store allow no short cut. One load then settles that and the algorithm.
    scheme: Option<AnyScheme>,
    keyspace: Arc<Keyspace>,
    quota: Quota,
}

/// Each of the checks gives `None` if the call is not of its kind. It has then done nothing.
impl Store {
    /// Prepares the short cut for these limits, if there is one.
    pub fn shortcut(&self, limits: &Bound) -> Shortcut {
        let (quota, keyspace) = (limits.limits.quotas()[0], Arc::clone(&limits.keyspaces[0]));
        let applies = self.lone(limits.binding()).is_some()
            && keyspace.is_plain(&quota, self.local.is_private());
        Shortcut { scheme: applies.then(|| keyspace.scheme.clone()), keyspace, quota }
    }

    /// Spends `cost` if it fits.
    #[inline(always)]
    pub fn try_check(&self, limit: &Shortcut, key: KeyHash, cost: u64) -> Option<Decision> {
        limit.keyspace.try_update::<true, _>(
            (limit.scheme.as_ref()?, &limit.quota),
            key,
            Check(cost),
            &self.clock,
        )
    }

    /// [`try_check`](Self::try_check), without the figures.
    #[inline(always)]
    pub fn try_allow(&self, limit: &Shortcut, key: KeyHash, cost: u64) -> Option<bool> {
        limit.keyspace.try_update::<true, _>(
            (limit.scheme.as_ref()?, &limit.quota),
            key,
            Allow(cost),
            &self.clock,
        )
    }

    /// [`try_check`](Self::try_check) for any key and any clock.
    #[inline(always)]
    pub fn check(&self, limit: &Shortcut, key: KeyHash, cost: u64) -> Option<Decision> {
        limit.scheme.as_ref()?;
        Some(limit.keyspace.update_inline(&limit.quota, key, Check(cost), &mut self.clock.now()))
    }

    /// [`try_check`](Self::try_check), under limits that the call carries.
    #[inline(always)]
    pub fn try_check_under(
        &self,
        limits: Binding<'_>,
        key: KeyHash,
        cost: u64,
    ) -> Option<Decision> {
        let (quota, keyspace) = self.lone(limits)?;
        keyspace.try_update::<false, _>((&keyspace.scheme, quota), key, Check(cost), &self.clock)
    }

    /// Any check under one limit on the memory or file store. It is still quicker than an operation.
    #[inline(always)]
    pub fn check_lone(&self, limits: Binding<'_>, key: KeyHash, cost: u64) -> Option<Decision> {
        let (quota, keyspace) = self.lone(limits)?;
        Some(keyspace.update(quota, key, Check(cost), &mut self.clock.now()))
    }

    #[inline(always)]
    fn lone<'a>(&self, limits: Binding<'a>) -> Option<(&'a Quota, &'a Arc<Keyspace>)> {
        match (&self.link, limits.quotas, limits.keyspaces) {
            (None, [quota], [keyspace]) => Some((quota, keyspace)),
            _ => None,
        }
    }
}
