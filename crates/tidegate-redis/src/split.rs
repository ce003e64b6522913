//! Runs steps whose keys lie in several slots of a cluster, where no script can see them all.
//!
//! Each key's part runs by itself. A check first peeks at every part, which is where nearly every
//! denial ends, and then checks each. If one has run out in between, the other charges are undone.
//! Every charge is checked against its own limit, so none is ever exceeded.

use tidegate_core::Verb;

use crate::denials::Denials;
use crate::step::{Action, Step, StepResult};

/// What came of each part of a step. `None` where the store did not say.
type Parts = Vec<Option<StepResult>>;

/// Runs the steps side by side, in at most three calls of `exchange`.
pub(crate) fn run(
    steps: &[&Step<'_>],
    denials: &Denials,
    exchange: impl Fn(&[&Step<'_>]) -> Vec<Option<StepResult>>,
) -> Vec<Option<StepResult>> {
    let round = |parts: &[Vec<Step<'_>>]| -> Vec<Parts> {
        let mut results = exchange(&parts.iter().flatten().collect::<Vec<_>>()).into_iter();
        parts.iter().map(|parts| results.by_ref().take(parts.len()).collect()).collect()
    };
    let parts: Vec<_> = steps.iter().map(|step| parts(step)).collect();
    let firsts = round(&parts);
    let checks: Vec<_> = (steps.iter().zip(&parts).zip(&firsts))
        .map(|((step, parts), firsts)| checks(step, parts, firsts))
        .collect();
    let seconds = round(&checks);
    let undos: Vec<_> = checks.iter().zip(&seconds).map(|(it, done)| undos(it, done)).collect();
    round(&undos);
    // A denial that one of those charges caused must not outlast it.
    undos.iter().flatten().for_each(|undo| denials.count_edit(undo));
    firsts.into_iter().zip(seconds).map(|(firsts, seconds)| join(firsts, seconds)).collect()
}

/// The first round: the items key by key, then the permits, and last the suspects.
fn parts<'a>(step: &'a Step<'_>) -> Vec<Step<'a>> {
    if step.has_one_key() {
        return vec![step.clone()];
    }
    let action = if step.is_check() { Action::Apply(Verb::Peek) } else { step.action };
    let part = |items: &'a [_], permits: &'a [_], suspects| Step {
        action,
        items: items.into(),
        permits: permits.into(),
        suspects,
        ..*step
    };
    let items = step.items.chunk_by(|a, b| a.key == b.key).map(|items| part(items, &[], &[]));
    let permits = step.permits.chunks(1).map(|permit| part(&[], permit, &[]));
    items.chain(permits).chain(step.suspects.chunks(1).map(|key| part(&[], &[], key))).collect()
}

/// The second round, if the step is a check that has only peeked, and found nothing in its way.
fn checks<'a>(step: &Step<'a>, parts: &[Step<'a>], firsts: &Parts) -> Vec<Step<'a>> {
    let is_clear = |(part, peek): (&Step<'_>, &Option<StepResult>)| {
        peek.as_ref().is_some_and(|peek| !peek.denies(part))
    };
    if !(step.is_check() && parts.len() > 1 && parts.iter().zip(firsts).all(is_clear)) {
        return Vec::new();
    }
    let with_asks = parts.iter().filter(|part| part.suspects.is_empty());
    with_asks.map(|part| Step { action: step.action, ..part.clone() }).collect()
}

/// The third round, if only some of the checks spent.
fn undos<'a>(checks: &[Step<'a>], seconds: &'a Parts) -> Vec<Step<'a>> {
    let undo = |(check, result): (&Step<'a>, &'a Option<StepResult>)| {
        let charge = result.as_ref().filter(|result| result.spent)?;
        Some(Step { action: Action::Undo(charge), ..check.clone() })
    };
    if all_spent(seconds) {
        return Vec::new();
    }
    checks.iter().zip(seconds).filter_map(undo).collect()
}

fn all_spent(seconds: &Parts) -> bool {
    !seconds.is_empty() && seconds.iter().all(|it| it.as_ref().is_some_and(|it| it.spent))
}

/// A part whose charge was undone keeps the figures of its peek.
fn join(firsts: Parts, seconds: Parts) -> Option<StepResult> {
    let mut whole = StepResult { spent: all_spent(&seconds), ..StepResult::default() };
    let mut seconds = seconds.into_iter();
    for first in firsts {
        let part = match seconds.next() {
            Some(None) => return None,
            Some(Some(second)) if whole.spent || !second.spent => second,
            _ => first?,
        };
        whole.at = whole.at.max(part.at);
        whole.spent |= part.spent;
        whole.standings.extend(part.standings);
        whole.bans.extend(part.bans);
        whole.free_permits.extend(part.free_permits);
        whole.vouchers.extend(part.vouchers);
    }
    Some(whole)
}
