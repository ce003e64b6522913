//! A blocking check, by the shortest way that applies. Each way either answers or has done nothing.

use tidegate_core::{
    Answer, Ask, Binding, Decision, DecisionParts, Key, KeyHash, Manner, Operation, Reading, Verb,
    complete,
};

use super::{Event, Limiter, Plan};

impl Limiter {
    #[inline(always)]
    pub(super) fn check_hash(&self, key: KeyHash, cost: u64) -> Decision {
        let Some(plan) = self.plan.unguarded() else {
            return self.check_guarded(key, cost).in_registers();
        };
        match self.store.try_check(&plan.0, key, cost) {
            Some(decision) => self.counted(decision),
            None => self.check_unusual(plan, key, cost).in_registers(),
        }
    }

    #[inline(always)]
    pub(super) fn allow_hash(&self, key: KeyHash, cost: u64) -> bool {
        let Some(plan) = self.plan.unguarded() else {
            return self.check_guarded(key, cost).allowed();
        };
        match self.store.try_allow(&plan.0, key, cost) {
            Some(allowed) => {
                self.counters.add(Event::verdict(allowed), 1);
                allowed
            }
            None => self.check_unusual(plan, key, cost).allowed(),
        }
    }

    #[inline]
    pub(crate) fn check_leased(&self, key: impl Key, cost: u64) -> Option<Decision> {
        let plan = self.store.leases().and(self.plan.unguarded())?;
        Some(self.counted(self.store.try_lease(&plan.0, self.store.hash(&key), cost)?))
    }

    /// Under limits that the call carries.
    #[inline(always)]
    pub(super) fn check_carried(&self, limits: Binding<'_>, key: KeyHash, cost: u64) -> Decision {
        match self.store.try_check_under(limits, key, cost) {
            Some(decision) => self.counted(decision),
            None => self.check_carried_again(limits, key, cost).in_registers(),
        }
    }

    #[cold]
    #[inline(never)]
    fn check_carried_again(&self, limits: Binding<'_>, key: KeyHash, cost: u64) -> Decision {
        match self.store.try_again_under(limits, key, cost) {
            Some(decision) => self.counted(decision),
            None => self.check_in_full(limits, key, cost),
        }
    }

    /// Under the limiter's own limits, even if those could be freed meanwhile.
    #[cold]
    #[inline(never)]
    pub(super) fn check_guarded(&self, key: KeyHash, cost: u64) -> Decision {
        let plan = self.plan.load();
        match self.store.try_check(&plan.0, key, cost) {
            Some(decision) => self.counted(decision),
            None => self.check_unusual(&plan, key, cost),
        }
    }

    #[cold]
    #[inline(never)]
    fn check_unusual(&self, plan: &Plan, key: KeyHash, cost: u64) -> Decision {
        match self.store.try_again(&plan.0, key, cost) {
            Some(decision) => self.counted(decision),
            None => self.check_in_full(plan.binding(), key, cost),
        }
    }

    /// A check that assumes nothing.
    #[cold]
    #[inline(never)]
    fn check_in_full(&self, limits: Binding<'_>, key: KeyHash, cost: u64) -> Decision {
        if let Some(decision) = self.store.check_lone(limits, key, cost) {
            return self.counted(decision);
        }
        let (asks, mut session) =
            ([Ask { limits, key, cost }], self.store.session(Manner::Blocking));
        let mut joint = None::<Decision>;
        complete(session.run(
            Operation::apply(Verb::Check, &asks),
            #[inline(always)]
            |answer| {
                if let Answer::Reading { reading: Reading { decision, .. }, .. } = answer {
                    joint = Some(joint.map_or(decision, |joint| joint.and(decision)));
                }
            },
        ));
        self.count_unanswered(&session);
        self.counted(joint.unwrap_or(Decision::NEVER))
    }

    #[inline(always)]
    pub(super) fn counted(&self, decision: Decision) -> Decision {
        self.counters.add(Event::verdict(decision.allowed()), 1);
        decision
    }
}
