//! Charges several limits together, or none of them.
//!
//! Each limit is a word of its own, so no single CAS covers them. A first pass only reads, and is where
//! nearly every denial ends. A second pass charges each limit in turn. If one of them has run out in
//! between, the earlier charges are undone; until they are, they can deny another caller. Every charge is
//! checked against its own limit, so none is ever exceeded.

use arrayvec::ArrayVec;

use crate::algorithm::{Quota, Receipt};
use crate::clock::Now;
use crate::decision::{Decision, DecisionParts};
use crate::key::KeyHash;
use crate::keyspace::{Keyspace, Peek};
use crate::limit::MAX_LIMITS;
use crate::operation::{Binding, MAX_ASKS};
use crate::state::State;
use crate::sync::Backoff;
use crate::time::Span;

pub(super) const MAX_DEMANDS: usize = MAX_ASKS * MAX_LIMITS;

/// A cost to charge to one key under one limit, and that limit's own answer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand<'a> {
    pub(super) keyspace: &'a Keyspace,
    pub(super) quota: &'a Quota,
    pub(super) key: KeyHash,
    pub(super) cost: u64,
    pub(super) decision: Decision,
}

impl Demand<'_> {
    /// Gives it the figures as they stand, under a limit that its cost fitted.
    fn read_figures(&mut self, now: &mut Now<'_>) {
        let figures = self.keyspace.update(self.quota, self.key, Peek(0), now);
        self.decision = Decision { retry_after: Span::ZERO, ..figures };
    }
}

/// Spends the cost of every demand, all of which fitted when they were peeked at. Says whether it did.
/// If so, `keep` gets each charge's receipt, after the number of its demand.
pub(super) fn charge_together(
    demands: &mut [Demand<'_>],
    now: &mut Now<'_>,
    keep: impl FnOnce(&mut [(usize, Receipt)]),
) -> bool {
    // The limit with the least to spare goes first. A race is most likely lost there, while there is nothing
    // to undo.
    let spare = |(_, it): &(usize, &Demand<'_>)| it.decision.remaining.wrapping_sub(it.cost);
    let tightest = demands.iter().enumerate().min_by_key(spare).map_or(0, |(index, _)| index);
    let order = (0..demands.len())
        .map(|turn| if turn == 0 { tightest } else { turn - usize::from(turn <= tightest) });
    let mut receipts = ArrayVec::new();
    let is_spent = charge_in_turn(demands, order, &mut receipts, now);
    if is_spent {
        keep(&mut receipts);
    }
    is_spent
}

/// Goes on with a check of one key that has stored these states under its first few limits, and lost a race for the next.
/// If there are none, it only stands aside.
#[cold]
#[inline(never)]
pub(super) fn finish_charging(
    limits: Binding<'_>,
    key: KeyHash,
    cost: u64,
    charged: &[State],
    mut now: Now<'_>,
) -> Option<Decision> {
    if charged.is_empty() {
        Backoff::new().spin();
        return None;
    }
    let receipt = |&stored| Receipt { cost, at: now.at(), stored, found: None };
    let mut receipts = charged.iter().map(receipt).enumerate().collect();
    now.renew();
    let demand = |(place, (quota, keyspace)): (usize, (_, _))| {
        let mut demand = Demand { keyspace, quota, key, cost, decision: Decision::UNBOUND };
        match place < charged.len() {
            true => demand.read_figures(&mut now),
            false => demand.decision = keyspace.update(quota, key, Peek(cost), &mut now),
        }
        demand
    };
    let mut demands: ArrayVec<_, MAX_LIMITS> = limits.iter().enumerate().map(demand).collect();
    match demands.iter().all(|it| it.decision.allowed()) {
        true => {
            _ = charge_in_turn(&mut demands, charged.len()..limits.len(), &mut receipts, &mut now);
        }
        false => undo(&mut demands, &receipts, &mut now),
    }
    demands.iter().map(|it| it.decision).reduce(Decision::and)
}

#[inline(always)]
fn charge_in_turn(
    demands: &mut [Demand<'_>],
    order: impl Iterator<Item = usize>,
    receipts: &mut ArrayVec<(usize, Receipt), MAX_DEMANDS>,
    now: &mut Now<'_>,
) -> bool {
    for index in order {
        let Demand { keyspace, quota, key, cost, decision } = &mut demands[index];
        let keep = |receipt| receipts.push((index, receipt));
        *decision = keyspace.check_undoably(quota, *key, *cost, now, keep);
        if !decision.allowed() {
            undo(demands, receipts, now);
            return false;
        }
    }
    true
}

/// Takes back these charges, and gives their demands the figures that they are left with.
#[cold]
#[inline(never)]
fn undo(demands: &mut [Demand<'_>], receipts: &[(usize, Receipt)], now: &mut Now<'_>) {
    for &(index, receipt) in receipts.iter().rev() {
        let demand = &mut demands[index];
        demand.keyspace.undo(demand.quota, demand.key, receipt, now);
        demand.read_figures(now);
    }
}
