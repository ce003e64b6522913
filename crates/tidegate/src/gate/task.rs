//! A check for a task, which may have to wait for the store after its request is gone.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use arc_swap::Guard;
use tidegate_core::{Binding, Manner, OwnedBinding};

use super::ban::Suspects;
use super::claim::Claim;
use super::decide::{Case, Purpose};
use super::facts::Facts;
use super::in_force::InForce;
use super::verdict::{Findings, Outcome};
use super::{Gate, Request, Verdict};

/// A check that has done all that it can without waiting.
#[allow(clippy::large_enum_variant, reason = "a box would cost the local stores an allocation")]
pub(super) enum Begun {
    Decided(Verdict),
    Open(Box<Pending>),
}

/// All that is needed of a request.
pub(super) struct Pending {
    in_force: Arc<InForce>,
    purpose: Purpose,
    /// Each claim without its limits, and then a copy of those.
    claims: Vec<(Claim<'static>, OwnedBinding)>,
    suspects: Suspects,
    found: Findings,
}

impl Gate {
    pub(super) fn begin(&self, request: &Request<'_>) -> Begun {
        if !self.store.is_remote() {
            return Begun::Decided(self.check(request));
        }
        self.look_at_file();
        let (in_force, mut found) = (self.in_force.load(), Findings::default());
        let read = Facts::read(&in_force.policy, request, |facts| {
            self.pending(&in_force, facts, &mut found)
        });
        match read.unwrap_or_else(|refusal| Break(found.refuse(refusal))) {
            Break(outcome) => Begun::Decided(self.close(in_force, outcome, found)),
            Continue(pending) => Begun::Open(pending),
        }
    }

    pub(super) async fn finish(&self, begun: Begun) -> Verdict {
        match begun {
            Begun::Decided(verdict) => verdict,
            // In a box, so that the future of a check that is already decided stays small.
            Begun::Open(pending) => Box::pin(self.hear(pending)).await,
        }
    }

    fn pending(
        &self,
        in_force: &Arc<InForce>,
        facts: &Facts<'_>,
        found: &mut Findings,
    ) -> ControlFlow<Outcome, Box<Pending>> {
        let (policy, mut case) = (&*in_force.policy, Case::new(&in_force.policy, Purpose::Check));
        case.open(self, in_force, facts, found)?;
        found.at = self.store.clock().now().unix_time();
        policy.response.remember(facts, found);
        let own = |claim: &Claim<'_>| (claim.under(Binding::default()), claim.limits.to_owned());
        Continue(Box::new(Pending {
            in_force: Arc::clone(in_force),
            purpose: case.purpose,
            claims: case.enforced.iter().chain(&case.shadows).map(own).collect(),
            suspects: self.suspects(facts),
            found: std::mem::take(found),
        }))
    }

    async fn hear(&self, pending: Box<Pending>) -> Verdict {
        let Pending { in_force, purpose, claims, suspects, mut found } = *pending;
        let outcome = {
            let (mut case, suspects) = (Case::new(&in_force.policy, purpose), || suspects.clone());
            claims.iter().for_each(|(claim, limits)| case.add(claim.under(limits.binding())));
            case.obey_store(self, Manner::Async).await;
            let session = &mut self.store.session(Manner::Async);
            match case.is_followed {
                false => case.charge(self, suspects, session, &mut found).await,
                true => case.admit(self, suspects, session, &mut found).await,
            }
            let outcome = case.conclude(session, &mut found);
            if case.may_follow_up(outcome) {
                case.follow_up((self, outcome), suspects, session, &mut found).await;
            }
            outcome
        };
        self.close(Guard::from_inner(in_force), outcome, found)
    }

    fn close(&self, in_force: Guard<Arc<InForce>>, outcome: Outcome, found: Findings) -> Verdict {
        self.count_verdict(outcome, &found);
        Verdict { in_force, outcome, found }
    }
}
