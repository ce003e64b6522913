//! How `quick.lua` is spoken to.
//!
//! Only a call that it can run has a second argument: a time or `false`, and then each item's kind, period, count,
//! capacity and cost.
//!
//! Its response is `+` if the check spent and `-` if not, the server's seconds and microseconds as text, each with a
//! space after it, and then each item's record as it now stands.

use rmp::encode::ByteBuf;
use tidegate_core::{Algorithm, Length};

use super::wire::{EXACT, Reader, Writer};
use crate::standing::{Detail, Standing, Terms};
use crate::step::{Step, StepResult};

pub(super) fn encode(step: &Step<'_>) -> Option<Vec<u8>> {
    if !step.is_check() || step.wants_vouchers || !step.permits.is_empty() {
        return None;
    }
    let mut out = Writer(ByteBuf::with_capacity(16 + 40 * step.items.len()));
    match step.at {
        Some(at) => out.natural(at),
        None => out.nothing(),
    }
    for item in step.items.iter() {
        let (terms, count) = (Terms::of(item), item.limit.count());
        let may_inherit = item.keyspace.rank > 0 && !item.keyspace.is_of_ledger();
        let kind: u8 = match (item.keyspace.algorithm, item.keyspace.period) {
            _ if may_inherit || item.cost == 0 || !(1..EXACT).contains(&count) => {
                return None;
            }
            (Algorithm::Gcra, _) => 1,
            (Algorithm::FixedWindow, Length::Even(_)) => 2,
            (Algorithm::SlidingWindow, _) => 3,
            (Algorithm::FixedWindow | Algorithm::FirstHitWindow, _) => 4,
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

/// A response of `quick.lua`.
#[derive(Clone, Copy)]
pub(super) struct Response<'a> {
    spent: bool,
    /// In Unix microseconds.
    pub(super) server_time: u64,
    records: &'a [u8],
}

impl<'a> Response<'a> {
    /// `None` if it is of another kind.
    pub(super) fn read(response: &'a [u8]) -> Option<Self> {
        let [sign @ (b'+' | b'-'), rest @ ..] = response else { return None };
        let mut parts = rest.splitn(3, |&byte| byte == b' ');
        let mut number = || str::from_utf8(parts.next()?).ok()?.parse::<u64>().ok();
        let server_time = number()?.checked_mul(1_000_000)?.checked_add(number()?)?;
        Some(Self {
            spent: *sign == b'+',
            server_time: server_time.min(EXACT - 1),
            records: parts.next()?,
        })
    }

    pub(super) fn result(self, step: &Step<'_>) -> Option<StepResult> {
        let (at, mut reader) = (step.at.unwrap_or(self.server_time), Reader(self.records));
        let standings = step.items.iter().map(|item| {
            let [_version, time, used, third] = [(); 4].map(|()| reader.small());
            let detail = match item.keyspace.algorithm {
                Algorithm::Gcra => {
                    let count = third.filter(|&count| count > 0)?;
                    Detail::Gcra { count, found: count, leased: 0 }
                }
                _ => Detail::Window { previous: third? },
            };
            Some(Standing { ahead: time?.checked_sub(at)?, used: used?.into(), detail })
        });
        let (standings, bans) =
            (standings.collect::<Option<_>>()?, vec![None; step.suspects.len()]);
        Some(StepResult { at, spent: self.spent, standings, bans, ..StepResult::default() })
    }
}
