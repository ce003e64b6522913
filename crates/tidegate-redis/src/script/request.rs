//! The script's argument: two lists.
//!
//! The first has the steps end to end. Each is a verb, a time or `false`, the numbers of asks and of
//! suspects, what else the verb needs, and then each ask's limit and cost. The second has the limits.

use rmp::encode::ByteBuf;
use tidegate_core::{Algorithm, Ask, Length, Meter, Span, Verb};

use super::wire::{EXACT, Writer};
use crate::standing::{Terms, micros};
use crate::step::{Action, Step};

pub(super) fn encode<'a>(
    steps: impl Iterator<Item = &'a Step<'a>> + Clone,
    keys: usize,
) -> Vec<u8> {
    let mut out = Writer(ByteBuf::with_capacity(64 + 24 * keys));
    let mut meters: Vec<&Meter> = Vec::new();
    out.list(steps.clone().map(|step| 5 + 2 * step.asks.len()).sum());
    for step in steps {
        out.natural(verb(&step.action));
        match step.at {
            Some(at) => out.natural(at),
            None => out.nothing(),
        }
        out.natural(step.asks.len() as u64);
        out.natural(step.suspects.len() as u64);
        write_extra(&mut out, &step.action);
        for ask in step.asks.iter() {
            let is_same =
                |it: &&Meter| it.lane() == ask.meter.lane() && it.limit() == ask.meter.limit();
            let index = meters.iter().position(is_same).unwrap_or_else(|| {
                meters.push(&ask.meter);
                meters.len() - 1
            });
            out.natural(index as u64 + 1);
            out.natural(cost(ask));
        }
    }
    out.list(meters.len());
    meters.into_iter().for_each(|meter| write_limit(&mut out, meter));
    out.0.into_vec()
}

fn verb(action: &Action<'_>) -> u8 {
    match action {
        Action::Meter(Verb::Check) => 1,
        Action::Meter(Verb::Peek) => 2,
        Action::Meter(Verb::Charge) => 3,
        Action::Meter(Verb::Refund) => 4,
        Action::Meter(Verb::Reset) => 5,
        Action::Undo(_) => 6,
        Action::Strike(_) => 7,
        Action::Impose(..) => 8,
        Action::Lift => 9,
    }
}

fn write_extra(out: &mut Writer, action: &Action<'_>) {
    let time = |span: Span| micros(span).min(EXACT - 1);
    match action {
        Action::Meter(_) | Action::Lift => out.nothing(),
        Action::Undo(charge) => {
            out.list(2 * charge.standings.len());
            for standing in &charge.standings {
                out.natural((charge.at + standing.ahead).min(EXACT - 1));
                out.natural(standing.used);
            }
        }
        Action::Strike(tariff) => {
            out.list(2);
            out.list(tariff.lengths.len());
            tariff.lengths.iter().for_each(|&length| out.natural(time(length)));
            out.natural(time(tariff.memory));
        }
        Action::Impose(length, tariff) => {
            out.list(2);
            out.natural(time(*length));
            out.natural(time(tariff.memory));
        }
    }
}

fn cost(ask: &Ask) -> u128 {
    match ask.meter.lane().algorithm {
        // More than a log can hold, and small enough for plain arithmetic.
        Algorithm::SlidingLog => ask.cost.min(u32::MAX.into()).into(),
        _ => Terms::of(&ask.meter).scaled(ask.cost),
    }
}

fn write_limit(out: &mut Writer, meter: &Meter) {
    let terms = Terms::of(meter);
    out.list(5);
    out.text(terms.algorithm.name());
    out.natural(terms.period);
    out.natural(match meter.lane().period {
        Length::Months(months) => months,
        Length::Even(_) => 0,
    });
    out.natural(terms.count);
    out.natural(terms.scaled(terms.capacity));
}
