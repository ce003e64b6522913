//! The hot path: exemptions, bans, rules, and one charge for all of them.

use std::ops::ControlFlow::{self, Break, Continue};

use arrayvec::ArrayVec;
use tidegate_core::{Demand, MAX_LIMITS, Meter, Now, check_together};

use super::Gate;
use super::bounds::GROUPS;
use super::claim::Claim;
use super::facts::{Facts, Refusal};
use super::in_force::InForce;
use super::path::Path;
use super::policy::{Applied, Id, Policy};
use super::request::Request;
use super::stats::RuleEvent;
use super::verdict::{Figures, Findings, Outcome};

/// One rule of each group is enforced, for each of two readings of the path.
const MAX_ENFORCED: usize = 2 * GROUPS;

/// Reads a request as far as the policy alone can take it. If that settles nothing, `judge` gets the
/// facts and the rules that apply, which are `None` for a request that is exempt unless it is banned.
#[inline(always)]
pub(super) fn examine<R>(
    policy: &Policy,
    request: &Request<'_>,
    path: Option<Path<'_>>,
    found: &mut Findings,
    judge: impl FnOnce(&Facts<'_>, Option<&[Id]>, &mut Findings) -> R,
) -> ControlFlow<Outcome, R> {
    let Some(path) = path else { return Break(found.refuse(Refusal::LongPath)) };
    let mut facts = Facts::new(policy, request, path);
    if let Err(refusal) = facts.gather(request) {
        return Break(found.refuse(refusal));
    }
    let mut applied = Applied::new();
    let applied = match policy.exemption(&facts) {
        Some(exemption) if exemption.even_if_banned => return Break(Outcome::Exempt),
        Some(_) => None,
        None => {
            policy.select(&facts, &mut applied);
            Some(applied.as_slice())
        }
    };
    Continue(judge(&facts, applied, found))
}

impl Gate {
    /// Decides on the store's own tables. [`remote`](super::remote) takes the same steps on Redis.
    #[inline(always)]
    pub(super) fn decide(
        &self,
        in_force: &InForce,
        facts: &Facts<'_>,
        applied: Option<&[Id]>,
        found: &mut Findings,
    ) -> Outcome {
        let policy = &*in_force.policy;
        let (exempt, applied) = (applied.is_none(), applied.unwrap_or_default());
        // The claims come first, so that their keys are on the way while the clock is read.
        let mut claims = ArrayVec::<_, MAX_ENFORCED>::new();
        for &id in applied.iter().filter(|&&id| !policy.rule(id).shadow) {
            claims.push(Claim::new(in_force, id, facts, &self.store));
        }
        let now = &mut self.clock.now();
        found.at = now.at();
        found.ban = self.running_ban(facts, now.at());

        let outcome = if found.ban.is_some() {
            // A limit may outlast the ban, and the wait that is given must be enough for both.
            claims.iter().for_each(|claim| claim.peek(now, |figures| found.add(figures)));
            Outcome::Banned
        } else if exempt {
            return Outcome::Exempt;
        } else if enforce(policy, &claims, now, found) {
            if applied.len() > claims.len() {
                self.try_shadows(in_force, applied, facts, now);
            }
            return found.pass();
        } else {
            self.strike(facts, now, found);
            Outcome::Denied
        };
        policy.response.remember(facts, found);
        outcome
    }

    /// A shadow rule sees only what it would if it were enforced: the requests that pass the rest.
    #[inline(never)]
    fn try_shadows(
        &self,
        in_force: &InForce,
        applied: &[Id],
        facts: &Facts<'_>,
        now: &mut Now<'_>,
    ) {
        for &id in applied.iter().filter(|&&id| facts.policy.rule(id).shadow) {
            let claim = Claim::new(in_force, id, facts, &self.store);
            claim.count_as_shadow(facts.policy, charge(&[claim], now, |_| ()));
        }
    }
}

/// Charges the request under all of its rules or none, counts that, and says which.
#[inline]
fn enforce(
    policy: &Policy,
    claims: &[Claim<&[Meter]>],
    now: &mut Now<'_>,
    found: &mut Findings,
) -> bool {
    let mut violations = Violations::default();
    let passed = charge(claims, now, |figures| {
        violations.note(&figures);
        found.add(figures);
    });
    violations.count(policy, claims);
    passed
}

/// The rules that deny a request.
#[derive(Default)]
pub(super) struct Violations(ArrayVec<Id, MAX_ENFORCED>);

impl Violations {
    /// A rule's limits must come one after another.
    #[inline(always)]
    pub(super) fn note(&mut self, figures: &Figures) {
        if figures.denies && self.0.last() != Some(&figures.origin.rule) {
            self.0.push(figures.origin.rule);
        }
    }

    /// Counts the request under each of its rules.
    #[inline(always)]
    pub(super) fn count(&self, policy: &Policy, claims: &[Claim<impl AsRef<[Meter]>>]) {
        for claim in claims {
            let denied = || self.0.contains(&claim.rule).then_some(RuleEvent::Denied);
            claim
                .count(policy, if self.0.is_empty() { Some(RuleEvent::Allowed) } else { denied() });
        }
    }
}

/// Spends every claim if all of them fit, and hands over each limit's figures.
#[inline]
fn charge(claims: &[Claim<&[Meter]>], now: &mut Now<'_>, mut each: impl FnMut(Figures)) -> bool {
    let [claim @ Claim { meters: [meter], barred: false, .. }] = claims else {
        return charge_together(claims, now, each);
    };
    let decision = meter.check(claim.key, claim.cost, now);
    each(claim.figures_after(0, decision, decision.allowed(), now));
    decision.allowed()
}

#[inline(never)]
fn charge_together(
    claims: &[Claim<&[Meter]>],
    now: &mut Now<'_>,
    mut each: impl FnMut(Figures),
) -> bool {
    if claims.iter().any(|claim| claim.barred) {
        claims.iter().for_each(|claim| claim.peek(now, &mut each));
        return false;
    }
    let limits =
        || claims.iter().flat_map(|claim| (0..claim.meters.len()).map(move |it| (claim, it)));
    let mut demands = ArrayVec::<_, { MAX_ENFORCED * MAX_LIMITS }>::new();
    demands.extend(limits().map(|(it, place)| Demand::new(&it.meters[place], it.key, it.cost)));
    let passed = check_together(&mut demands, now);
    for ((claim, place), demand) in limits().zip(&demands) {
        each(claim.figures_after(place, demand.decision(), passed, now));
    }
    passed
}
