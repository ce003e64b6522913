//! What the script returns: one list.
//!
//! It has the server's time, and then the steps end to end. Each is the text of an error, or else
//! whether it spent, two numbers for each suspect's sentence and, after a check or a peek, each ask's
//! standing.

use tidegate_core::{Algorithm, Ask, Sentence, Span, Verb};

use super::wire::{EXACT, Reader};
use crate::standing::{Detail, Standing, span};
use crate::step::{Action, Outcome, Step};

/// What came of each step, or why it failed.
pub(crate) fn outcomes<'a>(
    steps: impl Iterator<Item = &'a Step<'a>>,
    response: &[u8],
) -> impl Iterator<Item = Result<Outcome, String>> {
    let mut reader = Reader(response);
    let mut server_time = reader.list().and_then(|_| reader.small());
    steps.map(move |step| {
        server_time.and_then(|time| outcome(&mut reader, step, time)).unwrap_or_else(|| {
            // Nothing after it can be trusted either.
            server_time = None;
            Err("the script's reply cannot be read".into())
        })
    })
}

fn outcome(
    reader: &mut Reader<'_>,
    step: &Step<'_>,
    server_time: u64,
) -> Option<Result<Outcome, String>> {
    let Some(spent) = reader.flag() else {
        return Some(Err(String::from_utf8_lossy(reader.text()?).into()));
    };
    let bans = step.suspects.iter().map(|_| sentence(reader)).collect::<Option<_>>()?;
    let mut standings = Vec::new();
    if matches!(step.action, Action::Meter(Verb::Check | Verb::Peek)) {
        standings.reserve_exact(step.asks.len());
        for ask in step.asks.iter() {
            standings.push(standing(reader, ask)?);
        }
    }
    Some(Ok(Outcome { at: step.at.unwrap_or(server_time), spent, standings, bans }))
}

fn sentence(reader: &mut Reader<'_>) -> Option<Option<Sentence>> {
    let (kind, left) = (reader.small()?, reader.small()?);
    let left = if left == EXACT - 1 { Span::NEVER } else { span(left.into()) };
    [None, Some(Sentence::Running(left)), Some(Sentence::Started(left))].get(kind as usize).copied()
}

fn standing(reader: &mut Reader<'_>, ask: &Ask) -> Option<Standing> {
    let (ahead, used) = (reader.small()?, reader.natural()?);
    let detail = match ask.meter.lane().algorithm {
        Algorithm::Gcra => Detail::Bucket,
        Algorithm::SlidingLog => Detail::Log { wait: reader.small()?, steady: reader.small()? },
        _ => Detail::Window { previous: reader.natural()?.try_into().ok()? },
    };
    Some(Standing { ahead, used, detail })
}
