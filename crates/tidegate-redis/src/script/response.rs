//! What the script returns, unless it is [quick](super::quick): one list.
//!
//! It has the server's time, and then the steps end to end. Each is the text of an error, or else
//! whether it spent, two numbers for each suspect's status and, after a check or a peek, how many of each permit are
//! held and each item's standing. A check that spent ends with two numbers for each tally. A lease has its units, and
//! the standings. A change to an override has its outcome, and a reading of them has a page of changes.

use tidegate_core::{
    Algorithm, BanStatus, Change, Changes, Item, KeyHash, Overridden, Span, Timestamp, Verb,
    Voucher,
};

use super::quick;
use super::request::PAGE;
use super::wire::{EXACT, Reader};
use crate::standing::{Detail, Standing, span};
use crate::step::{Action, Step, StepResult};

/// In Unix microseconds.
pub(super) fn server_time(response: &[u8]) -> Option<u64> {
    let mut reader = Reader(response);
    let quickly = quick::Response::read(response).map(|it| it.server_time);
    quickly.or_else(|| reader.list().and_then(|_| reader.small()))
}

/// What came of each step, or why it failed.
pub(crate) fn results<'a>(
    steps: impl Iterator<Item = &'a Step<'a>>,
    response: &[u8],
) -> impl Iterator<Item = Result<StepResult, String>> {
    let mut reader = Reader(response);
    let mut server_time = reader.list().and_then(|_| reader.small());
    let quickly = quick::Response::read(response);
    steps.map(move |step| {
        let read = match quickly {
            Some(response) => response.result(step).map(Ok),
            None => server_time.and_then(|time| result(&mut reader, step, time)),
        };
        read.unwrap_or_else(|| {
            // Nothing after it can be trusted either.
            server_time = None;
            Err("the script's reply cannot be read".into())
        })
    })
}

fn result(
    reader: &mut Reader<'_>,
    step: &Step<'_>,
    server_time: u64,
) -> Option<Result<StepResult, String>> {
    let Some(spent) = reader.flag() else {
        return Some(Err(String::from_utf8_lossy(reader.text()?).into()));
    };
    let bans = step.suspects.iter().map(|_| status(reader)).collect::<Option<_>>()?;
    let at = step.at.unwrap_or(server_time);
    let mut result = StepResult { at, spent, bans, ..StepResult::default() };
    match step.action {
        Action::Lease(_) => result.granted = reader.small()?,
        Action::Override(..) => {
            let outcomes = [Overridden::WasAbsent, Overridden::WasPresent, Overridden::NoRoom];
            result.overridden = Some(*outcomes.get(reader.small()? as usize)?);
        }
        Action::ReadOverrides(_) => result.changes = Some(changes(reader, at)?),
        _ => {}
    }
    if matches!(step.action, Action::Apply(Verb::Check | Verb::Peek) | Action::Lease(_)) {
        for permit in step.permits.iter() {
            result.free_permits.push(permit.most.saturating_sub(reader.small()?));
        }
        result.standings.reserve_exact(step.items.len());
        for item in step.items.iter() {
            result.standings.push(standing(reader, item)?);
        }
    }
    for standing in result.standings.iter().take(if spent { step.tallied().len() } else { 0 }) {
        let at = Timestamp(0) + span((at + standing.ahead).min(EXACT - 1).into());
        let (era, refunded) = (reader.small()?, reader.natural()?);
        result.vouchers.push(Voucher { at, state: standing.used, refunded, era });
    }
    Some(Ok(result))
}

fn changes(reader: &mut Reader<'_>, at: u64) -> Option<Changes> {
    let (floor, latest, count) = (reader.small()?, reader.small()?, reader.small()?);
    let mut page = Changes { floor, latest, ..Changes::default() };
    for _ in 0..count {
        let key = u128::from_str_radix(str::from_utf8(reader.text()?).ok()?, 16).ok()?;
        let (number, end) = (reader.small()?, reader.small()?);
        let text = String::from_utf8_lossy(reader.text()?).into_owned();
        let left = match end {
            _ if text.is_empty() => Span::ZERO,
            _ if end == EXACT - 1 => Span::NEVER,
            _ => span(end.saturating_sub(at).into()),
        };
        page.changes.push(Change { key: KeyHash::from_bits(key), text, left });
        page.more_after = page.more_after.max((count == PAGE).then_some(number));
    }
    Some(page)
}

fn status(reader: &mut Reader<'_>) -> Option<Option<BanStatus>> {
    let (kind, left) = (reader.small()?, reader.small()?);
    let left = if left == EXACT - 1 { Span::NEVER } else { span(left.into()) };
    [None, Some(BanStatus::Running(left)), Some(BanStatus::Started(left))]
        .get(kind as usize)
        .copied()
}

fn standing(reader: &mut Reader<'_>, item: &Item) -> Option<Standing> {
    let (ahead, used) = (reader.small()?, reader.natural()?);
    let detail = match item.keyspace.algorithm {
        Algorithm::Gcra => {
            Detail::Gcra { count: count(reader)?, found: count(reader)?, leased: reader.small()? }
        }
        Algorithm::SlidingLog | Algorithm::PooledLog | Algorithm::RollingWindow => {
            Detail::Log { wait: reader.small()?, steady: reader.small()? }
        }
        _ => Detail::Window { previous: reader.natural()?.try_into().ok()? },
    };
    Some(Standing { ahead, used, detail })
}

fn count(reader: &mut Reader<'_>) -> Option<u64> {
    reader.natural()?.try_into().ok().filter(|&count| count > 0)
}
