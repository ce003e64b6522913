//! A request's steps, on every store.
//!
//! 1. [`Case::open`] takes it as far as the policy alone can: its exemption, and what its rules claim.
//!    [`Case::obey_store`] then applies any overrides that the store keeps.
//! 2. [`Case::charge`] looks for bans and charges all of those rules, in one operation. [`Case::admit`] stands in
//!    for it if a rule follows the request to its end.
//! 3. [`Case::conclude`] gives the outcome, and counts it.
//! 4. [`Case::follow_up`] then counts a denial towards a ban, or tries the shadow rules of a request that
//!    passed. On Redis that is a second exchange.
//!
//! [`Gate::judge`] takes these steps on its thread, and [`task`](super::task) awaits the same ones.

use std::ops::ControlFlow::{self, Break, Continue};
use std::slice;

use arrayvec::ArrayVec;
use tidegate_core::{Answer, Ask, KeyHash, MAX_ASKS, Manner, Operation, Session, Verb, complete};

use super::Gate;
use super::ban::Suspects;
use super::bounds::CLAIMS;
use super::claim::Claim;
use super::facts::{Facts, Refusal};
use super::in_force::InForce;
use super::policy::{Applied, Id, Policy};
use super::stats::RuleEvent;
use super::tab::Heard;
use super::verdict::{Findings, Outcome};

const _: () = assert!(CLAIMS <= MAX_ASKS);

type Claims<'a> = ArrayVec<Claim<'a>, CLAIMS>;

/// What is asked about a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Check,
    /// What a check would say. Nothing is charged or counted.
    Peek,
    /// Only whether it is banned, and its figures if the policy wants them.
    Exempt {
        even_if_banned: bool,
    },
}

/// What the rules that apply to a request ask of the store.
pub(super) struct Case<'a> {
    pub(super) policy: &'a Policy,
    pub(super) purpose: Purpose,
    /// A check, unless something bars that whatever the limits say.
    verb: Verb,
    /// In the file's order. A rule has several if the readings of the path give it several keys.
    pub(super) enforced: Claims<'a>,
    /// One for each of those.
    asks: ArrayVec<Ask<'a>, CLAIMS>,
    pub(super) shadows: Claims<'a>,
    /// Those that are looked for among the bans.
    suspects: Suspects,
    /// A bit for each enforced claim that denies the request.
    violated: u32,
    pub(super) is_followed: bool,
}

impl Gate {
    #[inline(never)]
    pub(super) fn judge(
        &self,
        in_force: &InForce,
        facts: &Facts<'_>,
        purpose: Purpose,
        found: &mut Findings,
    ) -> Outcome {
        let (mut case, suspects) = (Case::new(facts.policy, purpose), || self.suspects(facts));
        // The claims come first, so that their keys are on the way while the clock is read.
        if let Break(outcome) = case.open(self, in_force, facts, found) {
            return outcome;
        }
        if self.store.is_remote() || self.store.may_hold_overrides() {
            case.obey_store_now(self);
        }
        let session = &mut self.store.session(Manner::Blocking);
        match case.is_followed {
            false => complete(case.charge(self, suspects, session, found)),
            true => case.admit_now(self, facts, session, found),
        }
        let outcome = case.conclude(session, found);
        if case.may_follow_up(outcome) {
            complete(case.follow_up((self, outcome), suspects, session, found));
        }
        if matches!(outcome, Outcome::Denied | Outcome::Banned) {
            facts.policy.response.remember(facts, found);
        }
        outcome
    }
}

impl<'a> Case<'a> {
    #[inline(always)]
    pub(super) fn new(policy: &'a Policy, purpose: Purpose) -> Self {
        Self {
            policy,
            purpose,
            verb: if purpose == Purpose::Check { Verb::Check } else { Verb::Peek },
            enforced: ArrayVec::new(),
            asks: ArrayVec::new(),
            shadows: ArrayVec::new(),
            suspects: Suspects::default(),
            violated: 0,
            is_followed: false,
        }
    }

    /// Breaks with the outcome, if the store has no say in that.
    #[inline(always)]
    pub(super) fn open(
        &mut self,
        gate: &'a Gate,
        in_force: &'a InForce,
        facts: &Facts<'a>,
        found: &mut Findings,
    ) -> ControlFlow<Outcome> {
        let claimed = match self.policy.exemption(facts) {
            Ok(Some(exemption)) => {
                let even_if_banned = exemption.even_if_banned;
                (self.purpose, self.verb) = (Purpose::Exempt { even_if_banned }, Verb::Peek);
                if !self.policy.response.on_exempt {
                    return if even_if_banned { Break(Outcome::Exempt) } else { Continue(()) };
                }
                // The figures are a courtesy, and it stays exempt if they cannot be had.
                _ = self.claim_each(gate, in_force, facts);
                Ok(())
            }
            Ok(None) => self.claim(gate, in_force, facts),
            Err(refusal) => Err(refusal),
        };
        claimed.map_or_else(|refusal| Break(found.refuse(refusal)), Continue)
    }

    #[inline(always)]
    fn claim(
        &mut self,
        gate: &'a Gate,
        in_force: &'a InForce,
        facts: &Facts<'a>,
    ) -> Result<(), Refusal> {
        let mut applied = Applied::new();
        if !self.policy.select_plainly(facts, &mut applied) {
            return self.claim_each(gate, in_force, facts);
        }
        for &id in &applied {
            let claim = match self.policy.rule(id).has_parameters {
                false => gate.claim(in_force, id, facts, facts.request.limits),
                true => claim_by_path(gate, in_force, id, facts),
            };
            self.add(claim?);
        }
        Ok(())
    }

    #[inline(never)]
    fn claim_each(
        &mut self,
        gate: &'a Gate,
        in_force: &'a InForce,
        facts: &Facts<'a>,
    ) -> Result<(), Refusal> {
        let (mut claims, mut result) = ([Claims::new(), Claims::new()], Ok(()));
        let carried = facts.request.limits;
        self.policy.each_rule(facts, &mut |id, facts| {
            let is_shadow = in_force.policy.rule(id).shadow;
            let claims = &mut claims[usize::from(is_shadow)];
            let added = gate.claim(in_force, id, facts, carried).and_then(|claim| {
                let is_known = claims.iter().any(|it| (it.rule, it.key) == (id, claim.key));
                let fits = is_known || claims.try_push(claim).is_ok() || is_shadow;
                fits.then_some(()).ok_or(Refusal::AmbiguousPath)
            });
            result = result.and(added);
        })?;
        for claims in claims.iter_mut().filter(|_| result.is_ok()) {
            claims.sort_unstable_by_key(|claim| claim.rule);
            claims.iter().for_each(|&claim| self.add(claim));
        }
        result
    }

    #[inline(always)]
    pub(super) fn add(&mut self, claim: Claim<'a>) {
        if self.policy.rule(claim.rule).shadow {
            return self.shadows.push(claim);
        }
        self.verb = if claim.barred { Verb::Peek } else { self.verb };
        self.is_followed |= claim.is_followed();
        self.asks.push(claim.ask());
        self.enforced.push(claim);
    }

    /// Puts the overrides that the store keeps in place of its claims' limits.
    pub(super) async fn obey_store(&mut self, gate: &'a Gate, manner: Manner) {
        let has_claims = !(self.enforced.is_empty() && self.shadows.is_empty());
        if has_claims && gate.store.overrides_are_due() {
            Box::pin(gate.store.refresh_overrides(manner)).await;
        }
        if !gate.store.may_hold_overrides() {
            return;
        }
        for claim in self.enforced.iter_mut().chain(&mut self.shadows) {
            gate.override_from_store(self.policy, claim);
        }
        self.asks = self.enforced.iter().map(Claim::ask).collect();
        self.is_followed = self.enforced.iter().any(Claim::is_followed);
    }

    #[inline(never)]
    fn obey_store_now(&mut self, gate: &'a Gate) {
        complete(self.obey_store(gate, Manner::Blocking));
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
        self.name_suspects(suspects, session);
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
                Answer::Voucher { .. }
                | Answer::Permit { .. }
                | Answer::Spending(_)
                | Answer::Overridden(_) => {}
            },
        )
    }

    /// [`charge`](Self::charge), with permits, and with a tab for what the request then holds.
    pub(super) async fn admit(
        &mut self,
        gate: &Gate,
        suspects: impl FnOnce() -> Suspects,
        session: &mut Session<'_>,
        found: &mut Findings,
    ) {
        self.name_suspects(suspects, session);
        let Self { verb, enforced, suspects, violated, .. } = self;
        let has_rates = enforced.iter().any(|claim| !claim.limits.is_empty());
        let hear = |heard| match heard {
            Heard::Ban(key, status) => gate.record(suspects.by[key], status, found),
            Heard::Figures(claim, figures) => {
                *violated |= u32::from(figures.denies) << claim;
                // A client paces itself by the headers, and must not take free permits for its quota.
                if figures.denies || !(figures.is_of_permits() && has_rates) {
                    found.add(figures);
                }
            }
        };
        let entry = gate.admit((*verb, enforced), &suspects.keys, session, hear).await;
        found.open_tab(entry);
    }

    #[inline(never)]
    fn admit_now(
        &mut self,
        gate: &Gate,
        facts: &Facts<'_>,
        session: &mut Session<'_>,
        found: &mut Findings,
    ) {
        complete(self.admit(gate, || gate.suspects(facts), session, found));
    }

    #[inline(always)]
    fn name_suspects(&mut self, suspects: impl FnOnce() -> Suspects, session: &Session<'_>) {
        if session.may_hold_bans() && self.purpose != (Purpose::Exempt { even_if_banned: true }) {
            self.suspects = suspects();
        }
    }

    #[inline(always)]
    pub(super) fn conclude(&self, session: &Session<'_>, found: &mut Findings) -> Outcome {
        (found.at, found.degraded) = (session.unix_time(), session.unanswered() > 0);
        if self.enforced.len() > 1 {
            found.merge_repeats();
        }
        match self.purpose {
            _ if found.ban.is_some() => return Outcome::Banned,
            Purpose::Exempt { .. } => return Outcome::Exempt,
            Purpose::Peek => {}
            Purpose::Check => count(self.policy, &self.enforced, self.violated, |denies| {
                if self.violated == 0 {
                    Some(RuleEvent::Allowed)
                } else {
                    denies.then_some(RuleEvent::Denied)
                }
            }),
        }
        if self.violated == 0 { found.pass() } else { Outcome::Denied }
    }

    /// False if [`follow_up`](Self::follow_up) would have nothing to do.
    #[inline(always)]
    pub(super) fn may_follow_up(&self, outcome: Outcome) -> bool {
        (outcome == Outcome::Denied || !self.shadows.is_empty()) && self.purpose == Purpose::Check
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
            _ => self.try_shadows(gate, session, found).await,
        }
    }

    /// A shadow rule sees only what it would if it were enforced: the requests that pass the rest.
    async fn try_shadows(&self, gate: &Gate, session: &mut Session<'_>, found: &mut Findings) {
        let (shadows, mut would_deny) = (&self.shadows, 0);
        let verb = |claim: &Claim<'_>| if claim.barred { Verb::Peek } else { Verb::Check };
        let asks: ArrayVec<_, CLAIMS> = shadows.iter().map(Claim::ask).collect();
        let mut checks = ArrayVec::<_, CLAIMS>::new();
        for (claim, ask) in shadows.iter().zip(&asks) {
            let asks = if claim.is_followed() { &[] } else { slice::from_ref(ask) };
            checks.push(Operation::apply(verb(claim), asks));
        }
        let hear = |index: usize, answer| {
            if let Answer::Reading { place, reading, .. } = answer {
                would_deny |= u32::from(shadows[index].figures(place, reading).denies) << index;
            }
        };
        session.run_each(&checks, hear).await;
        for index in (0..shadows.len()).filter(|&index| shadows[index].is_followed()) {
            let hear = |heard| {
                would_deny |=
                    u32::from(matches!(heard, Heard::Figures(_, it) if it.denies)) << index;
            };
            let (claims, no_bans): (_, &[KeyHash]) = (&shadows[index..=index], &[]);
            found.open_tab(
                Box::pin(gate.admit((verb(&claims[0]), claims), no_bans, session, hear)).await,
            );
        }
        count(self.policy, shadows, would_deny, |denies| {
            Some(if denies { RuleEvent::WouldDeny } else { RuleEvent::Allowed })
        });
    }
}

/// The claim of a rule that takes part of its key from a plain path.
#[inline(never)]
fn claim_by_path<'a>(
    gate: &'a Gate,
    in_force: &'a InForce,
    id: Id,
    facts: &Facts<'a>,
) -> Result<Claim<'a>, Refusal> {
    let claim = |with: &Facts<'_>| gate.claim(in_force, id, with, facts.request.limits);
    in_force.policy.with_parameters((id, facts.path.into()), facts, claim)
}

/// Counts each rule once. `denying` has a bit for each claim, and `event` is told whether any of a rule's is set.
#[inline(always)]
fn count(
    policy: &Policy,
    claims: &[Claim<'_>],
    denying: u32,
    event: impl Fn(bool) -> Option<RuleEvent>,
) {
    let mut denies = false;
    for (index, claim) in claims.iter().enumerate() {
        denies |= denying >> index & 1 != 0;
        if claims.get(index + 1).is_none_or(|next| next.rule != claim.rule) {
            claim.count(policy, event(std::mem::take(&mut denies)));
        }
    }
}
