//! Runs an operation on the tables.

use arrayvec::ArrayVec;

use super::LocalStore;
use super::joint::{Demand, MAX_DEMANDS, charge_together};
use super::ranks::{move_inheritances, with_inheritance};
use crate::algorithm::Receipt;
use crate::bans::{BanSchedule, BanStatus};
use crate::clock::Now;
use crate::key::KeyHash;
use crate::keyspace::{Charge, Check, Peek, Spent};
use crate::operation::{Answer, Ask, Binding, Operation, Reading, Verb};

impl LocalStore {
    /// It takes no lock and allocates nothing.
    #[inline(always)]
    pub(crate) fn run(
        &self,
        operation: Operation<'_>,
        now: &mut Now<'_>,
        mut hear: impl FnMut(Answer),
    ) {
        let Operation::Apply { mut verb, asks, unless_banned, wants_next } = operation else {
            return self.run_other(operation, now, &mut hear);
        };
        if self.find_bans(unless_banned, now, &mut hear) && verb == Verb::Check {
            verb = Verb::Peek;
        }
        match (verb, asks) {
            (
                Verb::Check,
                &[Ask { limits: Binding { quotas: [quota], keyspaces: [keyspace] }, key, cost }],
            ) => {
                let decision = keyspace.update_inline(quota, key, Check(cost), now);
                let demand = Demand { keyspace, quota, key, cost, decision };
                let reading = read(&demand, wants_next && decision.allowed(), now);
                hear(Answer::Reading { ask: 0, place: 0, reading });
            }
            (_, []) => {}
            (Verb::Check | Verb::Peek, _) => _ = decide(verb, asks, wants_next, now, hear, |_| {}),
            _ => asks.iter().for_each(|ask| self.settle(verb, ask, now)),
        }
    }

    /// Tells of each of these keys that is banned, and says whether any is.
    #[inline(always)]
    pub(super) fn find_bans(
        &self,
        keys: &[KeyHash],
        now: &Now<'_>,
        mut hear: impl FnMut(Answer),
    ) -> bool {
        let mut is_banned = false;
        for (index, &key) in keys.iter().enumerate() {
            if let Some(left) = self.bans().and_then(|bans| bans.left(key, now.at())) {
                hear(Answer::Ban { key: index, status: BanStatus::Running(left) });
                is_banned = true;
            }
        }
        is_banned
    }

    #[inline(never)]
    fn run_other(&self, operation: Operation<'_>, now: &mut Now<'_>, hear: &mut dyn FnMut(Answer)) {
        match (operation, self.permits()) {
            (Operation::Admit(admission), _) => self.admit(admission, now, hear),
            (Operation::Inspect(Ask { limits, key, .. }), _) => {
                if let Some((quota, keyspace)) = limits.iter().next() {
                    hear(Answer::Spending(keyspace.update(quota, key, Spent, now)));
                }
            }
            (Operation::Override { key, text, length }, _) => {
                if let Some(overrides) = self.overrides() {
                    hear(Answer::Overridden(overrides.set(key, text, length, now.at())));
                }
            }
            (Operation::GiveBack { ask, charged, vouchers }, _) => {
                self.give_back(ask, charged, vouchers, now);
            }
            (Operation::Renew(permit), Some(permits)) => permits.renew(permit, now.at()),
            (Operation::Release(permit), Some(permits)) => permits.release(permit, now.at()),
            _ => {
                if let Some(status) = self.change_ban(operation, now) {
                    hear(Answer::Ban { key: 0, status });
                }
            }
        }
    }

    /// One of the verbs that have no answer.
    #[inline(never)]
    fn settle(&self, verb: Verb, ask: &Ask<'_>, now: &mut Now<'_>) {
        let Ask { limits, key, cost } = *ask;
        let reset = || limits.iter().for_each(|(_, keyspace)| keyspace.reset(key));
        match verb {
            Verb::Charge => {
                move_inheritances(ask, now);
                limits.iter().for_each(|(quota, it)| it.update(quota, key, Charge(cost), now));
            }
            Verb::Refund => limits.iter().for_each(|(quota, it)| it.refund(quota, key, cost, now)),
            Verb::Reset => self.refunds().map_or_else(reset, |it| it.of(key).count_reset(reset)),
            Verb::Check | Verb::Peek => {}
        }
    }

    fn change_ban(&self, operation: Operation<'_>, now: &mut Now<'_>) -> Option<BanStatus> {
        let bans = self.bans()?;
        match operation {
            Operation::Strike { key, log, schedule } => self.strike(key, log, schedule, now),
            Operation::Ban { key, length, schedule } => {
                Some(bans.impose(key, length, schedule, now.at()))
            }
            Operation::Unban { key, log } => {
                log.iter().for_each(|(_, keyspace)| keyspace.reset(key));
                bans.lift(key, now.at()).map(BanStatus::Running)
            }
            _ => None,
        }
    }

    fn strike(
        &self,
        key: KeyHash,
        log: Binding<'_>,
        schedule: &BanSchedule,
        now: &mut Now<'_>,
    ) -> Option<BanStatus> {
        let (bans, (quota, log)) = (self.bans()?, log.iter().next()?);
        let status = if log.update(quota, key, Check(1), now).allowed() {
            // A racing denial may have started a ban, and cleared the log before this one.
            BanStatus::Running(bans.left(key, now.at())?)
        } else {
            bans.start(key, schedule, now.at())
        };
        if status != BanStatus::NoRoom {
            log.reset(key);
        }
        Some(status)
    }
}

/// A check or a peek under any number of limits. Says whether it spent, and `keep` then gets the receipts.
#[inline(never)]
pub(super) fn decide(
    verb: Verb,
    asks: &[Ask<'_>],
    wants_next: bool,
    now: &mut Now<'_>,
    mut hear: impl FnMut(Answer),
    keep: impl FnOnce(&mut [(usize, Receipt)]),
) -> bool {
    let mut demands = ArrayVec::<_, MAX_DEMANDS>::new();
    let (mut spent, mut has_ranks) = (verb == Verb::Check, false);
    for ask @ &Ask { limits, key, cost } in asks {
        limits.prefetch(key);
        for (quota, keyspace) in limits.iter() {
            let mut decision = keyspace.update_inline(quota, key, Peek(cost), now);
            if keyspace.id.rank > 0 {
                (decision, has_ranks) =
                    (with_inheritance(ask, (quota, keyspace), decision, now), true);
            }
            spent &= decision.allowed();
            demands.push(Demand { keyspace, quota, key, cost, decision });
        }
    }
    if spent && has_ranks {
        asks.iter().for_each(|ask| move_inheritances(ask, now));
    }
    let spent = spent && charge_together(&mut demands, now, keep);
    let mut demands = demands.iter();
    for (index, ask) in asks.iter().enumerate() {
        for (place, demand) in (0..ask.limits.len()).zip(&mut demands) {
            let reading = read(demand, wants_next && spent, now);
            hear(Answer::Reading { ask: index, place, reading });
        }
    }
    spent
}

/// With `look_ahead`, the cost has been spent, and the reading is to say when it fits again.
#[inline(always)]
fn read(demand: &Demand<'_>, look_ahead: bool, now: &mut Now<'_>) -> Reading {
    let Demand { keyspace, quota, key, cost, decision } = *demand;
    let next = match look_ahead && decision.remaining < cost {
        true => keyspace.update(quota, key, Peek(cost), now),
        false => decision,
    };
    Reading { decision, next: next.retry_after }
}
