//! The usual check, which is one pass with nothing to keep: a plain path, one rule with one limit, and a request that
//! passes. Any other starts again as a [`Case`](super::decide::Case).

use std::slice;

use tidegate_core::{Answer, Manner, Operation, Timestamp, Verb, complete};

use super::Gate;
use super::facts::Facts;
use super::in_force::InForce;
use super::policy::{Exemption, Id, Index, Method, MethodSet, Rule};
use super::stats::RuleEvent;
use super::verdict::Figures;

/// Finds the first exemption or rule that a request meets, in one search. It is for a policy with one group.
#[derive(Debug)]
pub(super) struct Shortcut {
    /// Of the exemptions, and then the rules.
    index: Index,
    entries: Vec<Entry>,
    exemptions: Id,
}

/// What a search needs of a selector, close together.
#[derive(Debug)]
struct Entry {
    methods: MethodSet,
    /// Whether it asks no more of a request than its method and path.
    is_for_all_callers: bool,
    /// Whether it is a rule that the usual check can take.
    is_usual: bool,
}

impl Shortcut {
    pub(super) fn new(exemptions: &[Exemption], rules: &[Rule]) -> Self {
        let is_usual = |rule: &Rule| !(rule.shadow || rule.has_parameters);
        let all = exemptions.iter().map(|it| (&it.selector, false));
        let all = all.chain(rules.iter().map(|rule| (&rule.selector, is_usual(rule))));
        let entries = all.clone().map(|(selector, is_usual)| Entry {
            methods: selector.methods,
            is_for_all_callers: selector.is_for_all_callers(),
            is_usual,
        });
        let index = Index::new(all.map(|(selector, _)| selector));
        Self { index, entries: entries.collect(), exemptions: exemptions.len() as Id }
    }

    #[inline(always)]
    fn rule(&self, facts: &Facts<'_>) -> Option<Id> {
        let (policy, methods, mut first) = (facts.policy, facts.method.into(), Id::MAX);
        let selector = |place: Id| match place.checked_sub(self.exemptions) {
            Some(id) => &policy.rule(id).selector,
            None => &policy.exemptions[usize::from(place)].selector,
        };
        self.index.candidates_inline(
            facts.path,
            facts,
            #[inline(always)]
            |place| {
                let entry = &self.entries[usize::from(place)];
                let mut meets = entry.methods.meets(methods);
                if !entry.is_for_all_callers {
                    meets = meets
                        && place < first
                        && selector(place).mismatch(methods, facts).is_none();
                }
                first = first.min(if meets { place } else { Id::MAX });
            },
        );
        self.entries.get(usize::from(first))?.is_usual.then(|| first - self.exemptions)
    }
}

impl Gate {
    /// The Unix time, and the figures of the charge. `None` means that it has done nothing.
    #[inline(always)]
    pub(super) fn try_usual(
        &self,
        in_force: &InForce,
        facts: &Facts<'_>,
    ) -> Option<(Timestamp, Figures)> {
        let shortcut = facts.policy.shortcut.as_ref()?;
        if facts.plain_path.is_none()
            || facts.other_method.is_some()
            || facts.method == Method::HEAD
        {
            return None;
        }
        let claim =
            self.claim(in_force, shortcut.rule(facts)?, facts, facts.request.limits).ok()?;
        if claim.limits.len() != 1 || claim.barred || claim.is_followed() {
            return None;
        }
        let (ask, session, mut heard) =
            (claim.ask(), &mut self.store.session(Manner::Blocking), None);
        if session.may_hold_bans() && self.is_banned(facts, session) {
            return None;
        }
        let asks = slice::from_ref(&ask);
        let check =
            Operation::Apply { verb: Verb::Check, asks, unless_banned: &[], wants_next: true };
        complete(session.run(
            check,
            #[inline(always)]
            |answer| {
                if let Answer::Reading { reading, .. } = answer {
                    heard = Some(reading);
                }
            },
        ));
        let reading = heard.filter(|reading| reading.decision.allowed())?;
        claim.count(facts.policy, Some(RuleEvent::Allowed));
        Some((session.unix_time(), claim.figures(0, reading)))
    }
}
