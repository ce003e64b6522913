//! A request's steps, on every store.
//!
//! 1. [`examine`] reads it as far as the policy alone can take it: refusals, exemptions, and its rules.
//! 2. [`Case::charge`] looks for bans and charges all of those rules, in one operation.
//! 3. [`Case::conclude`] gives the outcome, and counts it.
//! 4. [`Case::follow_up`] then counts a denial towards a ban, or tries the shadow rules of a request that
//!    passed. On Redis that is a second exchange.
//!
//! [`Gate::check`] takes these steps on its thread, and [`task`](super::task) awaits the same ones.

use std::ops::ControlFlow::{self, Break, Continue};
use std::slice;

use arrayvec::ArrayVec;
use tidegate_core::{Answer, Ask, MAX_ASKS, Operation, Session, Verb};

use super::Gate;
use super::ban::Suspects;
use super::bounds::GROUPS;
use super::claim::Claim;
use super::facts::{Facts, Refusal};
use super::path::Path;
use super::policy::{Applied, Id, Policy};
use super::request::Request;
use super::stats::RuleEvent;
use super::verdict::{Findings, Outcome};

/// One rule of each group is enforced, for each of two readings of the path, and so is one shadow.
const MAX_CLAIMS: usize = 2 * GROUPS;
const _: () = assert!(MAX_CLAIMS <= MAX_ASKS);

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

/// What the rules that apply to a request ask of the store.
pub(super) struct Case<'a> {
    policy: &'a Policy,
    /// A check, unless a rule bars the request whatever its limits say.
    verb: Verb,
    enforced: ArrayVec<Claim<'a>, MAX_CLAIMS>,
    /// One for each of those.
    asks: ArrayVec<Ask<'a>, MAX_CLAIMS>,
    shadows: ArrayVec<Claim<'a>, MAX_CLAIMS>,
    /// Those that are looked for among the bans.
    suspects: Suspects,
    /// A bit for each enforced claim that denies the request.
    violated: u32,
}

impl<'a> Case<'a> {
    #[inline(always)]
    pub(super) fn new(policy: &'a Policy) -> Self {
        let (enforced, asks, shadows) = (ArrayVec::new(), ArrayVec::new(), ArrayVec::new());
        Self {
            policy,
            verb: Verb::Check,
            enforced,
            asks,
            shadows,
            suspects: Suspects::default(),
            violated: 0,
        }
    }

    #[inline(always)]
    pub(super) fn add(&mut self, claim: Claim<'a>) {
        if self.policy.rule(claim.rule).shadow {
            return self.shadows.push(claim);
        }
        self.verb = if claim.barred { Verb::Peek } else { self.verb };
        self.asks.push(claim.ask());
        self.enforced.push(claim);
    }

    /// `suspects` gives the keys that the request can be banned by, and is called only if there are bans.
    #[inline(always)]
    pub(super) fn charge<'s>(
        &'s mut self,
        gate: &'s Gate,
        suspects: impl FnOnce() -> Suspects,
        session: &'s mut Session<'_>,
        found: &'s mut Findings,
    ) -> impl Future<Output = ()> {
        if session.may_hold_bans() {
            self.suspects = suspects();
        }
        let Self { verb, enforced, asks, suspects, violated, .. } = self;
        let Suspects { by, keys } = suspects;
        // Under a ban the limits are still read: one may outlast it, and the wait must be enough for both.
        let charge = Operation::Apply { verb: *verb, asks, unless_banned: keys, wants_next: true };
        session.run(
            charge,
            #[inline(always)]
            |answer| match answer {
                Answer::Ban { key, status } => gate.record(by[key], status, found),
                Answer::Reading { ask, place, reading } => {
                    let figures = enforced[ask].figures(place, reading);
                    *violated |= u32::from(figures.denies) << ask;
                    found.add(figures);
                }
            },
        )
    }

    #[inline(always)]
    pub(super) fn conclude(
        &self,
        is_exempt: bool,
        session: &Session<'_>,
        found: &mut Findings,
    ) -> Outcome {
        (found.at, found.degraded) = (session.unix_time(), session.unanswered() > 0);
        if found.ban.is_some() {
            return Outcome::Banned;
        }
        for (index, claim) in self.enforced.iter().enumerate() {
            let denied = || (self.violated >> index & 1 != 0).then_some(RuleEvent::Denied);
            claim.count(
                self.policy,
                if self.violated == 0 { Some(RuleEvent::Allowed) } else { denied() },
            );
        }
        match (self.violated, is_exempt) {
            (0, true) => Outcome::Exempt,
            (0, false) => found.pass(),
            _ => Outcome::Denied,
        }
    }

    /// False if [`follow_up`](Self::follow_up) would have nothing to do.
    #[inline(always)]
    pub(super) fn may_follow_up(&self, outcome: Outcome) -> bool {
        outcome == Outcome::Denied || !self.shadows.is_empty()
    }

    pub(super) async fn follow_up(
        &self,
        (gate, outcome): (&Gate, Outcome),
        suspects: impl FnOnce() -> Suspects,
        session: &mut Session<'_>,
        found: &mut Findings,
    ) {
        match outcome {
            Outcome::Banned => {}
            Outcome::Denied => gate.strike(self.policy, suspects, session, found).await,
            _ => try_shadows(self.policy, &self.shadows, session).await,
        }
    }
}

/// A shadow rule sees only what it would if it were enforced: the requests that pass the rest.
async fn try_shadows(policy: &Policy, shadows: &[Claim<'_>], session: &mut Session<'_>) {
    let asks: ArrayVec<_, MAX_CLAIMS> = shadows.iter().map(Claim::ask).collect();
    let (mut checks, mut would_deny) = (ArrayVec::<_, MAX_CLAIMS>::new(), [false; MAX_CLAIMS]);
    for (claim, ask) in shadows.iter().zip(&asks) {
        checks.push(Operation::apply(
            if claim.barred { Verb::Peek } else { Verb::Check },
            slice::from_ref(ask),
        ));
    }
    let hear = |index: usize, answer| {
        if let Answer::Reading { place, reading, .. } = answer {
            would_deny[index] |= shadows[index].figures(place, reading).denies;
        }
    };
    session.run_each(&checks, hear).await;
    for (claim, would_deny) in shadows.iter().zip(would_deny) {
        claim.count(
            policy,
            Some(if would_deny { RuleEvent::WouldDeny } else { RuleEvent::Allowed }),
        );
    }
}
