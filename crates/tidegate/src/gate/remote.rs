//! A gate's calls on a remote store.
//!
//! The steps are those of [`decide`](super::decide), in at most two exchanges. The first looks for bans
//! and charges the rules. The second charges the shadow rules of a request that passed, or counts a
//! denial towards a ban. One body serves both threads and tasks.

use std::ops::ControlFlow::{Break, Continue};
use std::slice;
use std::sync::Arc;

use arc_swap::Guard;
use tidegate_core::{
    Answer, Ask, Decision, Job, KeyHash, Link, Manner, Meter, Reading, Reply, Sentence, Span, Verb,
    complete,
};

use super::ban::{Ban, BanTerms};
use super::claim::Claim;
use super::decide::{Violations, examine};
use super::error::{GateError, GateErrorKind};
use super::facts::Facts;
use super::in_force::InForce;
use super::policy::{Attribute, Id};
use super::stats::Event;
use super::verdict::{Figures, Findings, Outcome};
use super::{Gate, Request, Verdict, path};

type Owned = Claim<Vec<Meter>>;

/// A check that has done all that it can without waiting.
#[allow(clippy::large_enum_variant, reason = "a box would cost the local stores an allocation")]
pub(super) enum Begun {
    Decided(Verdict),
    Open(Box<Case>),
}

/// All that is needed of a request, which may be gone before the store answers.
pub(super) struct Case {
    in_force: Arc<InForce>,
    exempt: bool,
    claims: Vec<Owned>,
    shadows: Vec<Owned>,
    suspects: Vec<(Attribute, KeyHash)>,
    found: Findings,
}

impl Gate {
    /// Whether calls go over the network, so that a binding should let other threads run meanwhile.
    #[doc(hidden)]
    #[inline]
    pub fn is_remote(&self) -> bool {
        self.store.link().is_some()
    }

    /// Why the store is not answering, while it is not. Verdicts are then
    /// [degraded](Verdict::degraded).
    pub fn store_fault(&self) -> Option<String> {
        self.store.link()?.fault()
    }

    pub(super) fn begin(&self, request: &Request<'_>) -> Begun {
        if !self.is_remote() {
            return Begun::Decided(self.check(request));
        }
        let (in_force, mut found) = (self.in_force.load(), Findings::default());
        let examined = path::read(request.target, |path| {
            examine(&in_force.policy, request, path, &mut found, |facts, applied, _| {
                self.open_case(&in_force, facts, applied)
            })
        });
        match examined {
            Break(outcome) => Begun::Decided(self.close(in_force, outcome, found)),
            Continue(case) => Begun::Open(case),
        }
    }

    pub(super) async fn finish(&self, begun: Begun, manner: Manner) -> Verdict {
        let mut case = match begun {
            Begun::Decided(verdict) => return verdict,
            Begun::Open(case) => case,
        };
        let outcome = match self.store.link() {
            Some(link) if !case.asks_nothing() => self.hear(link, &mut case, manner).await,
            _ => case.pass(),
        };
        self.close(Guard::from_inner(case.in_force), outcome, case.found)
    }

    fn open_case(
        &self,
        in_force: &Arc<InForce>,
        facts: &Facts<'_>,
        applied: Option<&[Id]>,
    ) -> Box<Case> {
        let claims = applied.unwrap_or_default().iter();
        let (shadows, claims) = claims
            .map(|&id| Claim::new(in_force, id, facts, &self.store).into_owned())
            .partition(|claim| facts.policy.rule(claim.rule).shadow);
        let mut found = Findings { at: self.clock.now().at(), ..Findings::default() };
        facts.policy.response.remember(facts, &mut found);
        let (in_force, suspects) = (Arc::clone(in_force), self.ban_keys(facts).collect());
        Box::new(Case { in_force, exempt: applied.is_none(), claims, shadows, suspects, found })
    }

    async fn hear(&self, link: &Link, case: &mut Case, manner: Manner) -> Outcome {
        let job = job(Verb::Check, &case.claims, &case.suspects);
        let Answer { reply, degraded } = link.ask(job, &self.clock, manner).await;
        (case.found.at, case.found.degraded) = (reply.at, degraded);
        self.record_all(&case.suspects, &reply, &mut case.found);
        let (mut violations, mut passed) = (Violations::default(), true);
        read(&case.claims, &reply, |figures| {
            passed &= !figures.denies;
            violations.note(&figures);
            case.found.add(figures);
        });
        if case.found.ban.is_some() {
            return Outcome::Banned;
        }
        violations.count(&case.in_force.policy, &case.claims);
        if passed {
            self.try_remote_shadows(link, case, manner).await;
            case.pass()
        } else {
            self.strike_remotely(link, case, manner).await;
            Outcome::Denied
        }
    }

    async fn try_remote_shadows(&self, link: &Link, case: &Case, manner: Manner) {
        let jobs =
            case.shadows.iter().map(|it| job(Verb::Check, slice::from_ref(it), &[])).collect();
        for (claim, answer) in
            case.shadows.iter().zip(self.follow_up(link, case, jobs, manner).await)
        {
            let fits = answer.reply.readings.iter().all(|it| it.decision.allowed());
            claim.count_as_shadow(&case.in_force.policy, fits && !claim.barred);
        }
    }

    async fn strike_remotely(&self, link: &Link, case: &mut Case, manner: Manner) {
        let BanTerms { strikes: Some(log), tariff, .. } = &case.in_force.policy.ban else { return };
        let strike = |&(_, key): &(Attribute, KeyHash)| Job::Strike {
            ask: Ask { meter: log.clone(), key, cost: 1 },
            tariff: tariff.clone(),
        };
        let jobs = case.suspects.iter().map(strike).collect();
        for (suspect, answer) in
            case.suspects.iter().zip(self.follow_up(link, case, jobs, manner).await)
        {
            self.record_all(slice::from_ref(suspect), &answer.reply, &mut case.found);
            case.found.degraded |= answer.degraded;
        }
    }

    /// After an exchange that failed, a request waits for no second one. Nor must the store ban
    /// anyone for denials that its own outage caused.
    async fn follow_up(
        &self,
        link: &Link,
        case: &Case,
        jobs: Vec<Job>,
        manner: Manner,
    ) -> Vec<Answer> {
        match case.found.degraded {
            true => jobs.iter().map(|job| link.stand_in(job, &self.clock)).collect(),
            false => link.ask_all(&jobs, &self.clock, manner).await,
        }
    }

    fn record_all(&self, suspects: &[(Attribute, KeyHash)], reply: &Reply, found: &mut Findings) {
        suspects.iter().zip(&reply.bans).for_each(|(&(by, _), &ban)| self.record(by, ban, found));
    }

    fn close(&self, in_force: Guard<Arc<InForce>>, outcome: Outcome, found: Findings) -> Verdict {
        self.counters.raise(outcome as usize);
        if found.degraded {
            self.count(Event::Degraded);
        }
        Verdict { in_force, outcome, found }
    }

    /// Hands over each limit's figures as they stand.
    pub(super) fn peek_remotely(
        &self,
        link: &Link,
        claim: Claim<&[Meter]>,
        each: impl FnMut(Figures),
    ) {
        let claims = [claim.into_owned()];
        read(&claims, &self.ask_now(link, job(Verb::Peek, &claims, &[])).reply, each);
    }

    /// The longest of the request's bans.
    pub(super) fn remote_ban(&self, link: &Link, facts: &Facts<'_>) -> Option<Ban> {
        let (suspects, mut found) = (self.ban_keys(facts).collect::<Vec<_>>(), Findings::default());
        let answer = self.ask_now(link, job(Verb::Peek, &[], &suspects));
        self.record_all(&suspects, &answer.reply, &mut found);
        found.ban
    }

    /// Runs an operator's job, which nothing can stand in for.
    pub(super) fn order(&self, link: &Link, job: Job) -> Result<Option<Sentence>, GateError> {
        let Answer { reply, degraded } = self.ask_now(link, job);
        if degraded {
            let cause = link.fault().map(|fault| format!(" ({fault})")).unwrap_or_default();
            let message = format!("the store did not answer{cause}; try again");
            return Err(GateError::new(GateErrorKind::Store, message));
        }
        Ok(reply.bans.first().copied().flatten())
    }

    fn ask_now(&self, link: &Link, job: Job) -> Answer {
        complete(link.ask(job, &self.clock, Manner::Blocking))
    }
}

impl Case {
    fn asks_nothing(&self) -> bool {
        self.claims.is_empty() && self.shadows.is_empty() && self.suspects.is_empty()
    }

    fn pass(&self) -> Outcome {
        if self.exempt { Outcome::Exempt } else { self.found.pass() }
    }
}

/// A barred claim is denied without asking, and the others then spend nothing.
fn job(verb: Verb, claims: &[Owned], suspects: &[(Attribute, KeyHash)]) -> Job {
    let asks = claims.iter().filter(|claim| !claim.barred).flat_map(|claim| {
        claim.meters.iter().map(|meter| Ask {
            meter: meter.clone(),
            key: claim.key,
            cost: claim.cost,
        })
    });
    Job::Meter {
        verb: if claims.iter().any(|claim| claim.barred) { Verb::Peek } else { verb },
        asks: asks.collect(),
        unless_banned: suspects.iter().map(|&(_, key)| key).collect(),
    }
}

/// Hands over each limit's figures, from the reply to the claims' [`job`].
fn read(claims: &[Owned], reply: &Reply, mut each: impl FnMut(Figures)) {
    let mut readings = reply.readings.iter().copied();
    for claim in claims {
        for place in 0..claim.meters.len() {
            let reading = if claim.barred { None } else { readings.next() };
            let never = Reading { decision: Decision::NEVER, next: Span::NEVER };
            each(claim.figures(place, reading.unwrap_or(never)));
        }
    }
}
