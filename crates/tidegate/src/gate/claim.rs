//! What one rule asks of one request.

use tidegate_core::{Ask, Binding, Bound, Decision, DecisionParts, KeyHash, Reading, Span, Store};

use super::facts::Facts;
use super::in_force::InForce;
use super::policy::{Id, MissingKey, Policy};
use super::stats::RuleEvent;
use super::verdict::{Figures, Origin};

#[derive(Clone, Copy)]
pub(super) struct Claim<'a> {
    pub(super) rule: Id,
    /// `None` if the request is unlimited under the rule.
    pub(super) limits: Option<&'a Bound>,
    pub(super) keying: u8,
    pub(super) lacks_key: bool,
    /// Whether the rule denies the request for lacking its key.
    pub(super) barred: bool,
    pub(super) key: KeyHash,
    pub(super) cost: u64,
}

impl<'a> Claim<'a> {
    /// Also starts to fetch the key's state.
    #[inline(always)]
    pub(super) fn new(in_force: &'a InForce, id: Id, facts: &Facts<'_>, store: &Store) -> Self {
        let (policy, rule) = (&*in_force.policy, in_force.policy.rule(id));
        let (keying, lacks_key) = rule.keying(facts);
        let key = store.hash(&rule.keyings[keying].key(facts));
        let limits = match in_force.overrides.find(id, facts, store) {
            _ if lacks_key && rule.missing_key == MissingKey::Allow => None,
            Some(set) => set,
            None => policy.limits_of(rule.overriding(facts).map_or(rule.quota, |it| it.quota)),
        };
        limits.iter().for_each(|limits| limits.binding().prefetch(key));
        Self {
            rule: id,
            limits,
            keying: keying as u8,
            lacks_key,
            barred: lacks_key && rule.missing_key == MissingKey::Deny && limits.is_some(),
            key,
            cost: rule.cost.unwrap_or(facts.cost),
        }
    }

    /// The same claim under other limits.
    pub(super) fn under<'b>(self, limits: Option<&'b Bound>) -> Claim<'b> {
        let Self { rule, keying, lacks_key, barred, key, cost, .. } = self;
        Claim { rule, limits, keying, lacks_key, barred, key, cost }
    }

    #[inline(always)]
    pub(super) fn binding(&self) -> Binding<'a> {
        self.limits.map(Bound::binding).unwrap_or_default()
    }

    #[inline(always)]
    pub(super) fn ask(&self) -> Ask<'a> {
        Ask { limits: self.binding(), key: self.key, cost: self.cost }
    }

    /// One limit's figures, from what the store read. A barred claim is denied whatever that was.
    #[inline(always)]
    pub(super) fn figures(&self, place: usize, reading: Reading) -> Figures {
        let Reading { decision, next } = if self.barred {
            Reading { decision: Decision::NEVER, next: Span::NEVER }
        } else {
            reading
        };
        let limits = self.binding();
        let ((count, period, capacity), (_, reset)) = (limits.terms(place), decision.spans());
        let number = if limits.len() > 1 { place as u8 + 1 } else { 0 };
        Figures {
            origin: Origin { rule: self.rule, keying: self.keying, number },
            denies: !decision.allowed(),
            count,
            period,
            capacity,
            remaining: decision.remaining(),
            reset,
            // A reset is safe to wait for only if it is no sooner than the next request passes.
            wait: next,
        }
    }

    #[inline(always)]
    pub(super) fn count(&self, policy: &Policy, result: Option<RuleEvent>) {
        let counters = &policy.rule(self.rule).counters;
        if let Some(result) = result {
            counters.add(result as usize, 1);
        }
        if self.lacks_key {
            counters.add(RuleEvent::MissingKey as usize, 1);
        }
    }
}
