//! What one rule asks of one request.

use tidegate_core::{Ask, Binding, Bound, Decision, DecisionParts, KeyHash, Limits, Reading, Span};

use super::Gate;
use super::facts::{Facts, Refusal};
use super::in_force::InForce;
use super::policy::{Id, MissingKey, Policy, Rule};
use super::stats::RuleEvent;
use super::verdict::{Figures, Origin};

/// What a request is told to wait when its key has no permit free. Nobody knows when one will be.
const WAIT_FOR_PERMIT: Span = Span(1_000_000_000);

#[derive(Clone, Copy)]
pub(super) struct Claim<'a> {
    pub(super) rule: Id,
    /// None, if the request's rate is unlimited under the rule.
    pub(super) limits: Binding<'a>,
    /// How many calls the key may have in flight.
    pub(super) in_flight: Option<u16>,
    pub(super) keying: u8,
    pub(super) lacks_key: bool,
    /// Whether the rule denies the request for lacking its key.
    pub(super) barred: bool,
    /// Whether its charge can change once the request has ended.
    pub(super) is_settled: bool,
    /// Whether its limits were set in this process, and so win over any that the store keeps.
    pub(super) is_set: bool,
    pub(super) key: KeyHash,
    pub(super) cost: u64,
}

impl Gate {
    /// Also starts to fetch the key's state.
    #[inline(always)]
    pub(super) fn claim<'a>(
        &'a self,
        in_force: &'a InForce,
        id: Id,
        facts: &Facts<'_>,
        carried: &'a [(&str, &Limits)],
    ) -> Result<Claim<'a>, Refusal> {
        let (policy, rule, store) = (&*in_force.policy, in_force.policy.rule(id), &*self.store);
        let (keying, lacks_key) = rule.keying(facts);
        let key = rule.keyings[keying].hash(store, facts);
        let binding = |bound: Option<&'a Bound>| bound.map(Bound::binding).unwrap_or_default();
        let overriding = rule.overriding(facts);
        let set = in_force.overrides.find(id, facts, store);
        let mut limits = match set {
            Some(set) => binding(set),
            None => (carried.first().and_then(|_| self.carried(policy, rule, carried)))
                .unwrap_or_else(|| {
                    binding(policy.limits_of(overriding.map_or(rule.quota, |it| it.quota)))
                }),
        };
        let mut in_flight = overriding.and_then(|it| it.in_flight).or(rule.in_flight);
        if lacks_key && rule.missing_key == MissingKey::Allow {
            (limits, in_flight) = (Binding::default(), None);
        }
        limits.prefetch(key);
        let is_limited = !limits.is_empty() || in_flight.is_some();
        Ok(Claim {
            rule: id,
            limits,
            in_flight,
            keying: keying as u8,
            lacks_key,
            barred: lacks_key && rule.missing_key == MissingKey::Deny && is_limited,
            is_settled: rule.is_settled() && !limits.is_empty(),
            is_set: set.is_some(),
            key,
            cost: rule.cost.of(facts)?,
        })
    }

    /// The limits that a request carries for the rule, if it does and they can be used.
    #[inline(never)]
    pub(super) fn carried<'a>(
        &'a self,
        policy: &Policy,
        rule: &Rule,
        carried: &'a [(&str, &Limits)],
    ) -> Option<Binding<'a>> {
        for &(name, _) in carried {
            if name != rule.name && !policy.rule_ids.contains_key(name) {
                policy.notices.carried(name, "no rule has that name");
            }
        }
        let (_, limits) = carried.iter().find(|(name, _)| *name == rule.name)?;
        let binding = self.catalog(rule.algorithm)?.carry(&self.store, limits);
        binding.inspect_err(|fault| policy.notices.carried(&rule.name, fault)).ok()
    }
}

impl<'a> Claim<'a> {
    /// The same claim under other limits.
    pub(super) fn under<'b>(self, limits: Binding<'b>) -> Claim<'b> {
        let Self {
            rule, in_flight, keying, lacks_key, barred, is_settled, is_set, key, cost, ..
        } = self;
        Claim { rule, limits, in_flight, keying, lacks_key, barred, is_settled, is_set, key, cost }
    }

    /// Whether there is more to do when the request ends.
    #[inline(always)]
    pub(super) fn is_followed(&self) -> bool {
        self.is_settled || self.in_flight.is_some()
    }

    #[inline(always)]
    pub(super) fn ask(&self) -> Ask<'a> {
        Ask { limits: self.limits, key: self.key, cost: self.cost }
    }

    /// One limit's figures, from what the store read. A barred claim is denied whatever that was.
    #[inline(always)]
    pub(super) fn figures(&self, place: usize, reading: Reading) -> Figures {
        let never = Reading { decision: Decision::NEVER, next: Span::NEVER };
        let number = if self.limits.len() > 1 { place as u8 + 1 } else { 0 };
        let origin = Origin { rule: self.rule, keying: self.keying, number };
        Figures::new(origin, self.limits.terms(place), if self.barred { never } else { reading })
    }

    /// The figures of its permits, of which so many were `free` before it took one, if it did.
    pub(super) fn permit_figures(&self, free: u64, took_one: bool) -> Figures {
        let (most, free) = (self.in_flight.unwrap_or(0).into(), if self.barred { 0 } else { free });
        let wait = match free {
            _ if self.barred => Span::NEVER,
            0 => WAIT_FOR_PERMIT,
            _ => Span::ZERO,
        };
        Figures {
            origin: Origin { rule: self.rule, keying: self.keying, number: Origin::PERMITS },
            denies: free == 0,
            count: most,
            period: Span::ZERO,
            capacity: most,
            remaining: free - u64::from(took_one),
            reset: Span::ZERO,
            wait,
        }
    }

    #[inline(always)]
    pub(super) fn count(&self, policy: &Policy, result: Option<RuleEvent>) {
        let rule = policy.rule(self.rule);
        if let Some(result) = result {
            rule.count(result);
        }
        if self.lacks_key {
            rule.count(RuleEvent::MissingKey);
        }
    }
}
