//! A check for a task, which may have to wait for the store after its request is gone.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use arc_swap::Guard;
use tidegate_core::{Bound, Manner};

use super::ban::Suspects;
use super::claim::Claim;
use super::decide::{Case, examine};
use super::facts::Facts;
use super::in_force::InForce;
use super::policy::Id;
use super::verdict::{Findings, Outcome};
use super::{Gate, Request, Verdict, path};

/// A check that has done all that it can without waiting.
#[allow(clippy::large_enum_variant, reason = "a box would cost the local stores an allocation")]
pub(super) enum Begun {
    Decided(Verdict),
    Open(Box<Pending>),
}

/// All that is needed of a request.
pub(super) struct Pending {
    in_force: Arc<InForce>,
    is_exempt: bool,
    /// Each claim without its limits, and then a copy of those.
    claims: Vec<(Claim<'static>, Option<Bound>)>,
    suspects: Suspects,
    found: Findings,
}

impl Gate {
    pub(super) fn begin(&self, request: &Request<'_>) -> Begun {
        if !self.store.is_remote() {
            return Begun::Decided(self.check(request));
        }
        let (in_force, mut found) = (self.in_force.load(), Findings::default());
        let examined = path::read(request.target, |path| {
            examine(&in_force.policy, request, path, &mut found, |facts, applied, _| {
                self.pending(&in_force, facts, applied)
            })
        });
        match examined {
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
        applied: Option<&[Id]>,
    ) -> Box<Pending> {
        let claim = |&id| {
            let claim = Claim::new(in_force, id, facts, &self.store);
            (claim.under(None), claim.limits.cloned())
        };
        let mut found =
            Findings { at: self.store.clock().now().unix_time(), ..Findings::default() };
        facts.policy.response.remember(facts, &mut found);
        Box::new(Pending {
            in_force: Arc::clone(in_force),
            is_exempt: applied.is_none(),
            claims: applied.unwrap_or_default().iter().map(claim).collect(),
            suspects: self.suspects(facts),
            found,
        })
    }

    async fn hear(&self, pending: Box<Pending>) -> Verdict {
        let Pending { in_force, is_exempt, claims, suspects, mut found } = *pending;
        let outcome = {
            let (mut case, suspects) = (Case::new(&in_force.policy), || suspects.clone());
            claims.iter().for_each(|(claim, limits)| case.add(claim.under(limits.as_ref())));
            let session = &mut self.store.session(Manner::Async);
            case.charge(self, suspects, session, &mut found).await;
            let outcome = case.conclude(is_exempt, session, &mut found);
            case.follow_up((self, outcome), suspects, session, &mut found).await;
            outcome
        };
        self.close(Guard::from_inner(in_force), outcome, found)
    }

    fn close(&self, in_force: Guard<Arc<InForce>>, outcome: Outcome, found: Findings) -> Verdict {
        self.count_verdict(outcome, &found);
        Verdict { in_force, outcome, found }
    }
}
