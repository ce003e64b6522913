//! Charges several limits together, or none of them.
//!
//! Each limit is a word of its own, so no single CAS covers them. A first pass only reads, and is where
//! nearly every denial ends. A second pass charges each limit in turn. If one of them has run out in
//! between, the earlier charges are undone; until they are, they can deny another caller. Every charge is
//! checked against its own limit, so none is ever exceeded.

use arrayvec::ArrayVec;

use crate::algorithm::{Quota, Receipt};
use crate::clock::Now;
use crate::decision::Decision;
use crate::key::KeyHash;
use crate::keyspace::{Keyspace, Peek};
use crate::limit::MAX_LIMITS;
use crate::operation::MAX_ASKS;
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

/// Spends the cost of every demand, all of which fitted when they were peeked at. Says whether it did.
pub(super) fn charge_together(demands: &mut [Demand<'_>], now: &mut Now<'_>) -> bool {
    // The limit with the least to spare goes first. A race is most likely lost there, while there is nothing
    // to undo.
    let spare = |(_, it): &(usize, &Demand<'_>)| it.decision.remaining.wrapping_sub(it.cost);
    let tightest = demands.iter().enumerate().min_by_key(spare).map_or(0, |(index, _)| index);
    let mut receipts = ArrayVec::<(usize, Receipt), MAX_DEMANDS>::new();
    for turn in 0..demands.len() {
        let index = if turn == 0 { tightest } else { turn - usize::from(turn <= tightest) };
        let Demand { keyspace, quota, key, cost, decision } = &mut demands[index];
        let keep = |receipt| receipts.push((index, receipt));
        *decision = keyspace.check_undoably(quota, *key, *cost, now, keep);
        if !decision.allowed() {
            undo(demands, &receipts, now);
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
        let Demand { keyspace, quota, key, decision, .. } = &mut demands[index];
        keyspace.undo(quota, *key, receipt, now);
        *decision =
            Decision { retry_after: Span::ZERO, ..keyspace.update(quota, *key, Peek(0), now) };
    }
}
