//! The usual check, which is one pass with nothing to keep: a plain path, one rule with one limit, and a caller who
//! is not banned. Any other goes on as a [`Case`](super::decide::Case).

use tidegate_core::{Ask, Manner, Timestamp, complete};

use super::Gate;
use super::facts::Facts;
use super::in_force::InForce;
use super::stats::RuleEvent;
use super::verdict::{Figures, Findings, Origin, Outcome};

impl Gate {
    /// The Unix time, and the figures of the charge. `None` means that it has done nothing. The facts must be
    /// [plain](Facts::plain).
    #[inline(always)]
    pub(super) fn try_usual(
        &self,
        in_force: &InForce,
        facts: &Facts<'_>,
    ) -> Option<(Timestamp, Figures)> {
        let policy = facts.policy;
        let (id, quota) = policy.routes.as_ref()?.find(facts)?;
        let (rule, limits) = (policy.rule(id), policy.limits_of(quota)?.binding());
        let (keying, lacks_key) = rule.keying(facts);
        if lacks_key
            || !facts.request.limits.is_empty()
            || in_force.overrides.find(id, facts, &self.store).is_some()
        {
            return None;
        }
        let (key, cost) =
            (rule.keyings[keying].hash(&self.store, facts), rule.cost.of(facts).ok()?);
        if self.store.may_hold_overrides() && self.store.override_of(key).is_some() {
            return None;
        }
        let (reading, at) =
            self.store.read_lone(Ask { limits, key, cost }, || self.is_banned(facts))?;
        let event = if reading.decision.allowed() { RuleEvent::Allowed } else { RuleEvent::Denied };
        rule.count(event);
        let origin = Origin { rule: id, keying: keying as u8, number: 0 };
        Some((at, Figures::new(origin, limits.terms(0), reading)))
    }

    /// What follows if those figures deny the request.
    #[inline(never)]
    pub(super) fn deny_usual(&self, facts: &Facts<'_>, mut found: Findings) -> Findings {
        let session = &mut self.store.session(Manner::Blocking);
        complete(self.strike(facts.policy, || self.suspects(facts), session, &mut found));
        facts.policy.response.remember(facts, &mut found);
        self.count_verdict(Outcome::Denied, &found);
        found
    }
}
