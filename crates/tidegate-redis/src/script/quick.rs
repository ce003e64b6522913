//! The second argument, which only a call that `quick.lua` can run has.
//!
//! It is one list: a time or `false`, the number of items, and each item's kind, period, count, capacity and cost.

use rmp::encode::ByteBuf;
use tidegate_core::{Algorithm, Length};

use super::wire::{EXACT, Writer};
use crate::standing::Terms;
use crate::step::Step;

pub(super) fn encode(step: &Step<'_>) -> Option<Vec<u8>> {
    if !step.is_check() || step.wants_vouchers || !step.permits.is_empty() {
        return None;
    }
    let mut out = Writer(ByteBuf::with_capacity(16 + 40 * step.items.len()));
    out.list(2 + 5 * step.items.len());
    match step.at {
        Some(at) => out.natural(at),
        None => out.nothing(),
    }
    out.natural(step.items.len() as u64);
    for item in step.items.iter() {
        let (terms, count) = (Terms::of(item), item.limit.count());
        let kind: u8 = match (item.keyspace.algorithm, item.keyspace.period) {
            _ if item.keyspace.rank > 0 || item.cost == 0 || !(1..EXACT).contains(&count) => {
                return None;
            }
            (Algorithm::Gcra, _) => 1,
            (Algorithm::FixedWindow, Length::Even(_)) => 2,
            (Algorithm::SlidingWindow, _) => 3,
            _ => return None,
        };
        let scaled = [terms.capacity, item.cost].map(|units| terms.scaled(units));
        // The script gives up before a number that was cut down could matter.
        for number in [kind.into(), terms.period.into(), count.into(), scaled[0], scaled[1]] {
            out.natural(u128::min(number, (EXACT - 1).into()));
        }
    }
    Some(out.0.into_vec())
}
