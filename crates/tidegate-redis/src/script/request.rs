//! The script's first argument: two or three lists.
//!
//! The first has the steps end to end. Each is a verb, a time or `false`, the numbers of items and of
//! other records, what else the verb needs, and then each item's limit and cost. The second has the limits. If any
//! step has permits or tallies, the third has those of each, or `false`.

use rmp::encode::ByteBuf;
use tidegate_core::{
    Algorithm, Item, LeaseAsk, Length, MAX_OVERRIDES, PERMIT_LIFE, Span, Timestamp, Verb,
    local_window_end, rolling_slice,
};

use super::names;
use super::wire::{EXACT, Writer};
use crate::standing::{Detail, Terms, micros, span};
use crate::step::{Action, Step};

/// How far the server's time may be from what it is taken to be: two days, in microseconds.
const CALENDAR_REACH: u64 = 2 * 86_400_000_000;
/// The most changes to overrides in one response.
pub(super) const PAGE: u64 = 1000;

pub(super) fn encode<'a>(
    steps: impl Iterator<Item = &'a Step<'a>> + Clone,
    keys: usize,
    server_time: impl Fn() -> u64,
) -> Vec<u8> {
    let mut out = Writer(ByteBuf::with_capacity(64 + 24 * keys));
    // Each limit, after the time that it is used at if that is not the server's.
    let mut limits: Vec<(Option<u64>, &Item)> = Vec::new();
    out.list(steps.clone().map(|step| 5 + 2 * step.items.len()).sum());
    for step in steps.clone() {
        out.natural(verb(&step.action));
        match step.at {
            Some(at) => out.natural(at),
            None => out.nothing(),
        }
        out.natural(step.items.len() as u64);
        out.natural((step.suspects.len() + step.override_records().len()) as u64);
        write_extra(&mut out, step);
        for item in step.items.iter() {
            let is_same = |&(at, it): &(_, &Item)| {
                (at, it.keyspace, it.limit) == (step.at, item.keyspace, item.limit)
            };
            let index = limits.iter().position(is_same).unwrap_or_else(|| {
                limits.push((step.at, item));
                limits.len() - 1
            });
            out.natural(index as u64 + 1);
            out.natural(cost(item));
        }
    }
    out.list(limits.len());
    for (at, item) in limits {
        write_limit(&mut out, item, || at.unwrap_or_else(&server_time));
    }
    if steps.clone().any(has_holds) {
        out.list(steps.clone().count());
        steps.for_each(|step| write_holds(&mut out, step));
    }
    out.0.into_vec()
}

fn verb(action: &Action<'_>) -> u8 {
    match action {
        Action::Apply(Verb::Check) => 1,
        Action::Apply(Verb::Peek) => 2,
        Action::Apply(Verb::Charge) => 3,
        Action::Apply(Verb::Refund) => 4,
        Action::Apply(Verb::Reset) => 5,
        Action::Undo(_) => 6,
        Action::Strike(_) => 7,
        Action::Ban(..) => 8,
        Action::Unban => 9,
        Action::GiveBack(..) => 10,
        Action::Renew => 11,
        Action::Release => 12,
        Action::Lease(_) => 13,
        Action::Override(..) => 14,
        Action::ReadOverrides(_) => 15,
    }
}

fn has_holds(step: &Step<'_>) -> bool {
    !(step.permits.is_empty() && step.tallied().is_empty())
}

/// The number of tallies, a permit's life, and each permit's limit and id.
fn write_holds(out: &mut Writer, step: &Step<'_>) {
    if !has_holds(step) {
        return out.nothing();
    }
    out.list(2 + 2 * step.permits.len());
    out.natural(step.tallied().len() as u64);
    out.natural(micros(PERMIT_LIFE));
    for permit in step.permits.iter() {
        out.natural(permit.most);
        out.text(itoa::Buffer::new().format(permit.id));
    }
}

fn write_extra(out: &mut Writer, step: &Step<'_>) {
    let time = |span: Span| micros(span).min(EXACT - 1);
    match &step.action {
        Action::Apply(_) | Action::Unban | Action::Renew | Action::Release => out.nothing(),
        Action::Lease(ask) => {
            let LeaseAsk { id, serial, settled, spent, keeps, wants, kept_for } = **ask;
            let cost = step.items.first().map_or(1, |item| item.cost);
            let numbers = [id, serial, settled, spent, keeps, wants, cost, time(kept_for)];
            out.list(numbers.len());
            numbers.into_iter().for_each(|number| out.natural(number));
        }
        Action::GiveBack(charged, vouchers) => {
            out.list(5 * vouchers.len());
            for (voucher, item) in vouchers.iter().zip(&*step.items) {
                out.natural(voucher.era);
                out.natural(voucher.refunded);
                out.natural(voucher.at.0 / 1000);
                out.natural(voucher.state);
                out.natural(cost(&Item { cost: *charged, ..*item }));
            }
        }
        Action::Undo(charge) => {
            out.list(3 * charge.standings.len());
            for standing in &charge.standings {
                out.natural((charge.at + standing.ahead).min(EXACT - 1));
                out.natural(standing.used);
                out.natural(match standing.detail {
                    Detail::Gcra { found, .. } => found,
                    _ => 0,
                });
            }
        }
        Action::Strike(schedule) => {
            out.list(2);
            out.list(schedule.lengths.len());
            schedule.lengths.iter().for_each(|&length| out.natural(time(length)));
            out.natural(time(schedule.memory));
        }
        Action::Override(key, text, length) => {
            out.list(4);
            out.text(&String::from_utf8_lossy(&names::hex(*key)));
            out.text(text);
            out.natural(time(*length));
            out.natural(MAX_OVERRIDES as u64);
        }
        Action::ReadOverrides(after) => {
            out.list(2);
            out.natural(*after);
            out.natural(PAGE);
        }
        Action::Ban(length, schedule) => {
            out.list(2);
            out.natural(time(*length));
            out.natural(time(schedule.memory));
        }
    }
}

fn cost(item: &Item) -> u128 {
    match item.keyspace.algorithm {
        // More than a log can hold, and small enough for plain arithmetic.
        Algorithm::SlidingLog => item.cost.min(u32::MAX.into()).into(),
        Algorithm::PooledLog => item.cost.min(EXACT / 2).into(),
        _ => Terms::of(item).scaled(item.cost),
    }
}

fn write_limit(out: &mut Writer, item: &Item, time: impl FnOnce() -> u64) {
    let terms = Terms::of(item);
    out.list(6);
    out.text(terms.algorithm.name());
    out.natural(terms.period);
    match item.keyspace.period {
        Length::Even(period) if terms.algorithm == Algorithm::RollingWindow => {
            out.natural(micros(rolling_slice(period)));
        }
        Length::Even(_) => out.natural(0_u8),
        Length::Months(months) => out.natural(months),
        Length::LocalDays(_) | Length::LocalMonths(_) => write_calendar(out, item, time()),
    }
    out.natural(item.limit.count());
    out.natural(terms.scaled(terms.capacity));
    out.natural(item.keyspace.rank as u64);
}

/// A time well before `time`, and the end of each window from there until well after it.
fn write_calendar(out: &mut Writer, item: &Item, time: u64) {
    let next = |&edge: &u64| {
        let edge = Some(edge).filter(|&edge| edge <= time + CALENDAR_REACH)?;
        Some(local_window_end(&item.limit, Timestamp(0) + span(edge.into()))?.0.div_ceil(1000))
    };
    let edges: Vec<_> =
        std::iter::successors(Some(time.saturating_sub(CALENDAR_REACH)), next).collect();
    out.list(edges.len());
    edges.into_iter().for_each(|edge| out.natural(edge));
}
