//! What a request holds until it ends: its permits, and the charges that may yet change.

use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrayvec::ArrayVec;
use tidegate_core::{
    Admission, Answer, Ask, BanStatus, KeyHash, Operation, OwnedBinding, Session, Verb, Voucher,
};

use super::bounds::CLAIMS;
use super::claim::Claim;
use super::error::{GateError, Quoted};
use super::policy::{Attribute, Cost, Id, Policy};
use super::verdict::{Figures, Findings};
use super::{Fields, Gate, Verdict};
use crate::keeper::Held;

/// A verdict and its clones share one. To drop the last releases the permits, and keeps the charges.
#[derive(Default)]
pub(super) struct Tab(Mutex<Open>);

#[derive(Default)]
struct Open {
    /// None once it is settled.
    entries: Vec<Entry>,
    /// The true costs, as far as they have been reported.
    costs: Vec<(Attribute, u64)>,
}

/// What one admission took.
pub(super) struct Entry {
    charges: Vec<Charge>,
    held: Held,
}

struct Charge {
    rule: Id,
    limits: OwnedBinding,
    key: KeyHash,
    cost: u64,
    vouchers: Vec<Voucher>,
}

/// Part of what came of an admission.
#[derive(Clone, Copy)]
pub(super) enum Heard {
    /// After the number of the key.
    Ban(usize, BanStatus),
    /// After the number of the claim.
    Figures(usize, Figures),
}

impl Gate {
    /// Ends a request: releases its permits, and corrects its charges.
    ///
    /// A rule with `count_if_status` gives its charge back unless `status` is one of those, or is `None`, as when
    /// the client has left before there was one. A rule with a `cost` from an attribute charges the figure in
    /// `attributes`, or else the one that was [reported](Verdict::report), in place of the estimate. More than the
    /// estimate can put the key into debt. Less never frees what other calls have spent.
    ///
    /// To settle a verdict again, or one that [is not open](Verdict::is_open), does nothing. On Redis it waits for
    /// the server if the check did, so it does not block after [`check_async`](Self::check_async).
    ///
    /// ```
    /// # use tidegate::{Gate, ManualClock, Request};
    /// let policy = "version = 1
    ///     rule = [{ name = 'tokens', key = [], limit = '1000/minute', cost.attribute = 'tokens' }]";
    /// let gate = Gate::builder().clock(ManualClock::new(0)).build(policy)?;
    /// let request = Request::new("POST", "/chat").attributes(&[("tokens", "800")]);
    ///
    /// let verdict = gate.check(&request);
    /// assert_eq!(verdict.remaining(), Some(200));
    /// gate.settle(&verdict, 200, &[("tokens", "150")])?;
    /// assert_eq!(gate.peek(&request).remaining(), Some(850));
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a cost is not a number, or the status is not from 100 to 999. The verdict then stays open.
    pub fn settle(
        &self,
        verdict: &Verdict,
        status: impl Into<Option<u16>>,
        attributes: &dyn Fields,
    ) -> Result<(), GateError> {
        let status = status.into();
        if let Some(status) = status.filter(|status| !(100..=999).contains(status)) {
            return Err(GateError::argument(format_args!("{status} is not an HTTP status")));
        }
        verdict.report(attributes).map(|()| verdict.close(status))
    }

    /// Checks or peeks at some claims as one. Gives what they have taken, if that is anything.
    pub(super) async fn admit(
        &self,
        (verb, claims): (Verb, &[Claim<'_>]),
        unless_banned: &[KeyHash],
        session: &mut Session<'_>,
        mut hear: impl FnMut(Heard),
    ) -> Option<Entry> {
        let (mut asks, mut permits, mut askers) = (
            ArrayVec::<_, CLAIMS>::new(),
            ArrayVec::<_, CLAIMS>::new(),
            ArrayVec::<_, CLAIMS>::new(),
        );
        for (index, claim) in claims.iter().enumerate() {
            asks.push(claim.ask());
            if let Some(most) = claim.in_flight {
                permits.push(self.keeper.ask(claim.key, most.into()));
                askers.push(index);
            }
        }
        let wants_vouchers = claims.iter().any(|claim| claim.is_settled);
        let admission =
            Admission { verb, asks: &asks, unless_banned, permits: &permits, wants_vouchers };

        let (mut passes, mut taken, mut vouchers) = (verb == Verb::Check, Vec::new(), Vec::new());
        let mut tell = |heard| {
            passes &= matches!(heard, Heard::Figures(_, figures) if !figures.denies);
            hear(heard);
        };
        let hear = |answer| match answer {
            Answer::Ban { key, status } => tell(Heard::Ban(key, status)),
            Answer::Reading { ask, place, reading } => {
                tell(Heard::Figures(ask, claims[ask].figures(place, reading)));
            }
            Answer::Permit { ask, free, taken: permit } => {
                let figures = claims[askers[ask]].permit_figures(free, permit.is_some());
                tell(Heard::Figures(askers[ask], figures));
                taken.extend(permit);
            }
            Answer::Voucher { ask, voucher } => vouchers.push((ask, voucher)),
            Answer::Spending(_) | Answer::Overridden(_) => {}
        };
        session.run(Operation::Admit(admission), hear).await;

        let charge = |(index, claim): (usize, &Claim<'_>)| {
            let Claim { rule, key, cost, .. } = *claim;
            let vouchers = vouchers.iter().filter(|it| it.0 == index).map(|it| it.1).collect();
            Charge { rule, limits: claim.limits.to_owned(), key, cost, vouchers }
        };
        passes.then(|| Entry {
            charges: claims.iter().enumerate().filter(|it| it.1.is_settled).map(charge).collect(),
            held: self.keeper.hold(taken, session.route()),
        })
    }
}

impl Findings {
    pub(super) fn open_tab(&mut self, entry: Option<Entry>) {
        if let Some(entry) = entry {
            self.tab.get_or_insert_with(Arc::default).lock().entries.push(entry);
        }
    }
}

impl Verdict {
    /// Whether it holds a permit, or a charge that may change, and has yet to be [settled](Gate::settle). Only a
    /// request that passes can, under a rule with `in_flight`, `count_if_status` or a cost from an attribute.
    ///
    /// An open verdict that is dropped, with all of its clones, releases its permits and keeps its charges.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.found.tab.as_ref().is_some_and(|tab| !tab.lock().entries.is_empty())
    }

    /// Notes true costs for whoever [settles](Gate::settle) the request, such as a middleware once the response
    /// has ended. Attributes that are no rule's cost, and empty ones, are passed over.
    ///
    /// # Errors
    ///
    /// If a cost is not a number. Nothing is then noted.
    pub fn report(&self, attributes: &dyn Fields) -> Result<(), GateError> {
        let Some(tab) = &self.found.tab else { return Ok(()) };
        let (policy, mut given) = (self.policy(), Vec::new());
        attributes.each(&mut |name, value| {
            let attribute = policy.attributes.find_bytes(name).filter(|_| !value.is_empty());
            given.extend(attribute.map(|attribute| (attribute, value)));
        });
        let mut open = tab.lock();
        given.retain(|&(attribute, _)| open.is_a_cost(policy, attribute));
        let read = |(attribute, value): (Attribute, &[u8])| {
            Cost::parse(value).map(|cost| (attribute, cost)).ok_or_else(|| {
                GateError::argument(format_args!(
                    "{:?} is a cost, and {} is not a number of units",
                    policy.attributes[attribute].name,
                    Quoted(&String::from_utf8_lossy(value))
                ))
            })
        };
        for (attribute, cost) in given.into_iter().map(read).collect::<Result<Vec<_>, _>>()? {
            open.costs.retain(|known| known.0 != attribute);
            open.costs.push((attribute, cost));
        }
        Ok(())
    }

    /// Settles it with what has been reported.
    pub(super) fn close(&self, status: Option<u16>) {
        let Some(tab) = &self.found.tab else { return };
        let Open { entries, costs } = mem::take(&mut *tab.lock());
        for Entry { charges, mut held } in entries {
            let due = |charge: &Charge| charge.due(self.policy(), status, &costs);
            let (mut operations, mut overruns) = (Vec::new(), Vec::new());
            for charge @ Charge { limits, key, cost, vouchers, .. } in &charges {
                let (limits, key, due) = (limits.binding(), *key, due(charge));
                let ask = Ask { limits, key, cost: due.abs_diff(*cost) };
                if due > *cost {
                    overruns.push(ask);
                } else if due < *cost && !vouchers.is_empty() {
                    operations.push(Operation::GiveBack { ask, charged: *cost, vouchers });
                }
            }
            operations.extend(overruns.chunks(1).map(|ask| Operation::apply(Verb::Charge, ask)));
            held.finish(operations);
        }
    }
}

impl Tab {
    fn lock(&self) -> MutexGuard<'_, Open> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Open {
    fn is_a_cost(&self, policy: &Policy, attribute: Attribute) -> bool {
        let mut charges = self.entries.iter().flat_map(|entry| &entry.charges);
        charges.any(
            |it| matches!(policy.rule(it.rule).cost, Cost::Attribute(it, _) if it == attribute),
        )
    }
}

impl Charge {
    /// What it should have been.
    fn due(&self, policy: &Policy, status: Option<u16>, costs: &[(Attribute, u64)]) -> u64 {
        let rule = policy.rule(self.rule);
        match (rule.counted.as_ref().zip(status), rule.cost) {
            (Some((counted, status)), _) if !counted.contains(status) => 0,
            (_, Cost::Attribute(attribute, _)) => {
                costs.iter().find(|it| it.0 == attribute).map_or(self.cost, |it| it.1)
            }
            _ => self.cost,
        }
    }
}
