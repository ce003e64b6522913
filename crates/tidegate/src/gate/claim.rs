//! What one rule asks of one request.

use tidegate_core::{Decision, KeyHash, Meter, Now, Reading, Store};

use super::facts::Facts;
use super::in_force::InForce;
use super::policy::{Id, MissingKey, Policy};
use super::stats::RuleEvent;
use super::verdict::{Figures, Origin};

/// `M` is the meters: borrowed from the policy, or owned by a claim that waits for a remote store.
#[derive(Clone, Copy)]
pub(super) struct Claim<M> {
    pub(super) rule: Id,
    /// None of them if the request is unlimited under the rule.
    pub(super) meters: M,
    pub(super) keying: usize,
    pub(super) lacks_key: bool,
    /// Whether the rule denies the request for lacking its key.
    pub(super) barred: bool,
    pub(super) key: KeyHash,
    pub(super) cost: u64,
}

impl<'a> Claim<&'a [Meter]> {
    /// Also starts to fetch the key's state.
    #[inline(always)]
    pub(super) fn new(in_force: &'a InForce, id: Id, facts: &Facts<'_>, store: &Store) -> Self {
        let rule = in_force.policy.rule(id);
        let (keying, lacks_key) = rule.keying(facts);
        let key = store.hash(&rule.keyings[keying].key(facts));
        let quota = in_force.overrides.find(id, facts, store);
        let quota = quota.or_else(|| Some(&rule.overriding(facts)?.quota)).unwrap_or(&rule.quota);
        quota.0.iter().for_each(|meter| meter.prefetch(key));
        let is_free = lacks_key && rule.missing_key == MissingKey::Allow;
        Self {
            rule: id,
            meters: if is_free { &[] } else { &quota.0 },
            keying,
            lacks_key,
            barred: lacks_key && rule.missing_key == MissingKey::Deny && !quota.0.is_empty(),
            key,
            cost: rule.cost.unwrap_or(facts.cost),
        }
    }

    pub(super) fn into_owned(self) -> Claim<Vec<Meter>> {
        let Self { rule, meters, keying, lacks_key, barred, key, cost } = self;
        Claim { rule, meters: meters.to_vec(), keying, lacks_key, barred, key, cost }
    }

    /// One limit's figures, after it gave `decision`.
    #[inline(always)]
    pub(super) fn figures_after(
        &self,
        place: usize,
        decision: Decision,
        spent: bool,
        now: &mut Now<'_>,
    ) -> Figures {
        self.figures(place, self.meters[place].reading(self.key, self.cost, decision, spent, now))
    }

    /// Hands over each limit's figures as they stand.
    pub(super) fn peek(&self, now: &mut Now<'_>, mut each: impl FnMut(Figures)) {
        for (place, meter) in self.meters.iter().enumerate() {
            let decision =
                if self.barred { Decision::NEVER } else { meter.peek(self.key, self.cost, now) };
            each(self.figures_after(place, decision, false, now));
        }
    }
}

impl<M: AsRef<[Meter]>> Claim<M> {
    #[inline(always)]
    pub(super) fn figures(&self, place: usize, Reading { decision, next }: Reading) -> Figures {
        let meters = self.meters.as_ref();
        let (meter, (_, reset)) = (&meters[place], decision.spans());
        let origin = Origin {
            rule: self.rule,
            keying: self.keying as u8,
            number: if meters.len() > 1 { place as u8 + 1 } else { 0 },
        };
        Figures {
            origin,
            denies: !decision.allowed(),
            count: meter.limit().count(),
            period: meter.period(),
            capacity: meter.limit().burst(),
            remaining: decision.remaining(),
            reset,
            // A reset is safe to wait for only if it is no sooner than the next request passes.
            wait: next,
        }
    }

    #[inline]
    pub(super) fn count(&self, policy: &Policy, result: Option<RuleEvent>) {
        let counters = &policy.rule(self.rule).counters;
        if let Some(result) = result {
            counters.raise(result as usize);
        }
        if self.lacks_key {
            counters.raise(RuleEvent::MissingKey as usize);
        }
    }

    pub(super) fn count_as_shadow(&self, policy: &Policy, fits: bool) {
        self.count(policy, Some(if fits { RuleEvent::Allowed } else { RuleEvent::WouldDeny }));
    }
}
