//! What one caller has spent, and its bans, for the `tidegate` command.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use tidegate_core::{
    Algorithm, Answer, Ask, Limit, Limits, Manner, Operation, Span, Verb, complete,
};

use super::claim::Claim;
use super::error::GateError;
use super::explain::lasting;
use super::facts::{Facts, Value};
use super::in_force::InForce;
use super::subject::{Subject, describe_keys, find_rule};
use super::tab::Heard;
use super::verdict::{Figures, finite};
use super::{Gate, Request};

/// Whom an operator asks about.
#[derive(Clone, Copy, Debug)]
pub struct Query<'a> {
    /// The caller's attributes.
    pub attributes: &'a [(String, String)],
    /// One rule, in place of all that count by those.
    pub rule: Option<&'a str>,
    /// The limits that the caller's requests carry.
    pub carried: &'a [(&'a str, &'a Limits)],
}

/// How a caller stands.
#[derive(Debug, Default)]
pub struct Usage {
    /// One for each of its keys under each rule.
    pub quotas: Vec<QuotaUsage>,
    /// One for each of its attributes that bans go by.
    pub bans: Vec<BanUsage>,
    /// A line for each rule whose key was named only in part.
    pub incomplete: Vec<String>,
}

/// How one key stands under one rule.
#[derive(Debug)]
pub struct QuotaUsage {
    /// The rule's name.
    pub rule: String,
    /// Whether it is in shadow mode.
    pub shadow: bool,
    /// How it counts.
    pub algorithm: Algorithm,
    /// The name and the value of each part.
    pub key: Vec<(String, String)>,
    /// Where its limits come from.
    pub source: Source,
    /// None, if it is unlimited.
    pub limits: Vec<LimitUsage>,
    /// How many calls it may have in flight, and how many more it may start.
    pub permits: Option<(u64, u64)>,
    /// Whether a state file has yet to be given a table for one of its limits.
    pub lacks_table: bool,
}

/// How one key stands under one limit.
#[derive(Debug)]
pub struct LimitUsage {
    /// The limit.
    pub limit: Limit,
    /// The units left.
    pub remaining: u64,
    /// Until a request passes: `None` is never.
    pub retry_after: Option<Duration>,
    /// Until the limit resets.
    pub reset_after: Duration,
}

/// How one value stands with the bans.
#[derive(Debug)]
pub struct BanUsage {
    /// The attribute's name.
    pub attribute: String,
    /// Its value.
    pub value: String,
    /// The time left of its ban: zero if it has none, and `None` if that is for ever.
    pub left: Option<Duration>,
    /// The denials that count towards a ban, and the number that starts one.
    pub denials: Option<(u64, u64)>,
}

/// Where a key's limits come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The rule itself.
    Rule,
    /// The override on this line of the policy.
    Line(usize),
    /// The request.
    Request,
    /// The store, for this much longer or else for ever.
    Store(Option<Duration>),
    /// [`Gate::set_override`].
    Process,
}

impl QuotaUsage {
    /// Whether a request would be denied under it.
    pub fn denies(&self) -> bool {
        !self.shadow && self.limits.iter().any(|it| it.retry_after != Some(Duration::ZERO))
    }
}

impl LimitUsage {
    /// The units that count against the key, up to the limit.
    pub fn used(&self) -> u64 {
        self.limit.burst() - self.remaining
    }
}

impl BanUsage {
    /// Whether the value is banned.
    pub fn is_running(&self) -> bool {
        self.left != Some(Duration::ZERO)
    }
}

impl Display for Source {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Rule => write!(f, "by the rule"),
            Self::Line(line) => write!(f, "by the override on line {line}"),
            Self::Request => write!(f, "which the request carries"),
            Self::Store(left) => write!(
                f,
                "by an override that the store keeps {}",
                lasting(left.map_or(Span::NEVER, Span::from))
            ),
            Self::Process => write!(f, "by an override that was set while running"),
        }
    }
}

/// How a caller stands under the rules that count by its attributes.
///
/// # Errors
///
/// If the policy has no such rule or attribute, or if the store does not answer.
pub fn of_caller(gate: &Gate, query: Query<'_>) -> Result<Usage, GateError> {
    let in_force = gate.in_force.load();
    gate.refresh_stored()?;
    Subject::read(&in_force.policy, (&query.attributes, query.carried), |subject| {
        let (claims, incomplete) = gate.claims_of(&in_force, subject, query)?;
        let quotas = claims.into_iter().map(|claim| gate.quota_usage(claim, subject.facts));
        let (quotas, bans) = (quotas.collect::<Result<_, _>>()?, gate.ban_usage(subject.facts)?);
        Ok(Usage { quotas, bans, incomplete })
    })
}

/// How a request stands under the rules that it meets. One that would be refused meets none.
///
/// # Errors
///
/// If the store does not answer.
pub fn of_request(gate: &Gate, request: &Request<'_>) -> Result<Usage, GateError> {
    let in_force = gate.in_force.load();
    gate.refresh_stored()?;
    let read = |facts: &Facts<'_>| {
        let (mut seen, mut quotas) = (Vec::new(), Vec::new());
        let mut add = |id, facts: &Facts<'_>| {
            if let Ok(claim) = gate.claim(&in_force, id, facts, request.limits)
                && !seen.contains(&claim.key)
            {
                seen.push(claim.key);
                quotas.push(gate.quota_usage(claim, facts));
            }
        };
        if let Ok(None) = facts.policy.exemption(facts) {
            _ = facts.policy.each_rule(facts, &mut add);
        }
        let quotas = quotas.into_iter().collect::<Result<_, _>>()?;
        Ok(Usage { quotas, bans: gate.ban_usage(facts)?, incomplete: Vec::new() })
    };
    Facts::read(&in_force.policy, request, read).unwrap_or_else(|_| Ok(Usage::default()))
}

/// Forgets what the quotas of [`of_caller`] have spent.
///
/// # Errors
///
/// The same.
pub fn reset(gate: &Gate, query: Query<'_>) -> Result<(), GateError> {
    let in_force = gate.in_force.load();
    Subject::read(&in_force.policy, (&query.attributes, query.carried), |subject| {
        let (claims, _) = gate.claims_of(&in_force, subject, query)?;
        gate.forget(
            &in_force,
            claims.iter().map(|it| (in_force.policy.rule(it.rule), it.key)),
            query.carried,
        )
    })
}

/// Counts the overrides that the store keeps.
///
/// # Errors
///
/// If it does not answer.
pub fn stored_overrides(gate: &Gate) -> Result<u64, GateError> {
    gate.refresh_stored().map(|()| gate.store.running_overrides())
}

/// The rules for which a state file has no table, as when its gates have another policy.
pub fn rules_with_no_table(gate: &Gate) -> Vec<String> {
    let policy = &gate.in_force.load().policy;
    let lacks =
        |quota| policy.limits_of(quota).is_some_and(|it| gate.store.lacks_table(it.binding()));
    policy.rules.iter().filter(|rule| lacks(rule.quota)).map(|rule| rule.name.clone()).collect()
}

impl Gate {
    /// Gives the claim any override that the store keeps, and says where its limits then come from.
    pub(super) fn trace<'a>(&'a self, claim: &mut Claim<'a>, facts: &Facts<'_>) -> Source {
        let (policy, rule) = (facts.policy, facts.policy.rule(claim.rule));
        let carried = self.carried(policy, rule, facts.request.limits);
        match (self.override_from_store(policy, claim), carried, rule.overriding(facts)) {
            _ if claim.is_set => Source::Process,
            (Some(left), ..) => Source::Store(finite(left)),
            (_, Some(_), _) => Source::Request,
            (.., Some(it)) => Source::Line(it.line),
            _ => Source::Rule,
        }
    }

    /// The figures of each of the claim's limits and then of its permits, and whether the store gave them.
    pub(super) fn standing(&self, claim: Claim<'_>) -> (Vec<Figures>, bool) {
        let mut standing = Vec::new();
        let hear = |heard| {
            if let Heard::Figures(_, figures) = heard {
                standing.push(figures);
            }
        };
        let session = &mut self.store.session(Manner::Blocking);
        complete(self.admit((Verb::Peek, &[claim]), &[], session, hear));
        (standing, session.unanswered() == 0)
    }

    /// A claim for each key that was named in full, and a line for each rule that has none but a key named in part. A
    /// quota that all callers share is among them only if its rule is named.
    fn claims_of<'a>(
        &'a self,
        in_force: &'a InForce,
        subject: &Subject<'_>,
        query: Query<'a>,
    ) -> Result<(Vec<Claim<'a>>, Vec<String>), GateError> {
        let (policy, facts) = (&*in_force.policy, subject.facts);
        let only = query.rule.map(|name| find_rule(policy, name)).transpose()?;
        let (mut claims, mut incomplete) = (Vec::new(), Vec::new());
        for (id, rule) in (0..).zip(&policy.rules).filter(|it| only.is_none_or(|id| id == it.0)) {
            let keyings = || rule.own_keyings().filter(|it| only.is_some() || it.1.needs != 0);
            for (place, keying) in keyings().filter(|(_, keying)| subject.has(keying)) {
                let claim = self.claim(in_force, id, facts, query.carried);
                let claim =
                    claim.map_err(|refusal| GateError::argument(refusal.describe(policy)))?;
                let key = keying.hash(&self.store, facts);
                claims.push(Claim { keying: place as u8, key, cost: 1, ..claim });
            }
            if claims.last().is_none_or(|claim| claim.rule != id) {
                if only.is_some() {
                    return Err(GateError::argument(
                        describe_keys(policy, rule) + "; name all of that key",
                    ));
                }
                let is_touched = keyings().any(|(_, keying)| keying.needs & subject.named != 0);
                incomplete.extend(is_touched.then(|| describe_keys(policy, rule)));
            }
        }
        Ok((claims, incomplete))
    }

    fn quota_usage<'a>(
        &'a self,
        mut claim: Claim<'a>,
        facts: &Facts<'_>,
    ) -> Result<QuotaUsage, GateError> {
        let (policy, source) = (facts.policy, self.trace(&mut claim, facts));
        let (rule, (standing, true)) = (policy.rule(claim.rule), self.standing(claim)) else {
            return Err(self.unanswered());
        };
        let part = |&it| Some((policy.attributes[it].name.clone(), facts.value(it)?.to_text()));
        let usage = |(limit, figures): (Limit, &Figures)| LimitUsage {
            limit,
            remaining: figures.remaining,
            retry_after: finite(figures.wait),
            reset_after: figures.reset.into(),
        };
        Ok(QuotaUsage {
            rule: rule.name.clone(),
            shadow: rule.shadow,
            algorithm: rule.algorithm,
            key: rule.keyings[usize::from(claim.keying)].parts.iter().filter_map(part).collect(),
            source,
            limits: claim.limits.limits().zip(&standing).map(usage).collect(),
            permits: standing
                .iter()
                .find(|it| it.is_of_permits())
                .map(|it| (it.count, it.remaining)),
            lacks_table: self.store.lacks_table(claim.limits),
        })
    }

    fn ban_usage(&self, facts: &Facts<'_>) -> Result<Vec<BanUsage>, GateError> {
        let (policy, suspects) = (facts.policy, self.suspects(facts));
        let usage = |(&by, &key)| {
            let look = Operation::Apply {
                verb: Verb::Peek,
                asks: &[],
                unless_banned: &[key],
                wants_next: false,
            };
            let left = match self.order(look)? {
                Some(Answer::Ban { status, .. }) => status.left().unwrap_or_default(),
                _ => Span::ZERO,
            };
            let log = policy.limits_of(policy.ban.strikes).map(|log| Ask {
                limits: log.binding(),
                key,
                cost: 0,
            });
            let denials = match self.order(Operation::apply(Verb::Peek, log.as_slice()))? {
                Some(Answer::Reading { reading, .. }) => {
                    let room = reading.decision.limit();
                    Some((room - reading.decision.remaining(), room + 1))
                }
                _ => None,
            };
            let attribute = policy.attributes[by].name.clone();
            let value = facts.value(by).map(Value::to_text).unwrap_or_default();
            Ok(BanUsage { attribute, value, left: finite(left), denials })
        };
        suspects.by.iter().zip(&suspects.keys).map(usage).collect()
    }
}
