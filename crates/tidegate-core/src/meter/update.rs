//! The hot path: find the key, decide, swap.

use super::Lane;
use super::record::Record;
use super::verb::{Check, Verb};
use crate::algorithm::{Account, Scheme};
use crate::clock::{Clock, Now};
use crate::decision::Decision;
use crate::key::KeyHash;
use crate::sync::Backoff;
use crate::table::{Full, Sighting, Slot, State};

/// A verb's answer, and the state that it stored, if any.
pub(super) type Outcome<V> = (<V as Verb>::Answer, Option<State>);

/// Why an attempt must be made again.
#[derive(Clone, Copy)]
pub(super) enum Retry {
    /// The state cannot be judged by so old a reading of the clock.
    Stale,
    /// Another call changed the state first.
    Raced,
}

/// A whole call, if all goes as it usually does: the key is at home or near it, the CPU's counter gives the
/// time, and nobody else is swapping the key. `None` means that nothing was changed.
#[inline(always)]
pub(super) fn update_quickly<S: Scheme, V: Verb>(
    lane: &Lane,
    scheme: &S,
    key: KeyHash,
    verb: V,
    clock: &Clock,
) -> Option<V::Answer> {
    let slot = lane.table.glance(key).or_else(|| lane.table.sight_nearby(key)?.revisit())?;
    match attempt(lane, scheme, slot, verb, &mut clock.now_quickly()?, false) {
        Ok((answer, _)) => Some(answer),
        Err(Retry::Stale) => None,
        Err(Retry::Raced) => {
            Backoff::new().spin();
            None
        }
    }
}

/// Applies `verb` to one key, as one atomic step.
#[inline(always)]
pub(super) fn update<S: Scheme, V: Verb>(
    lane: &Lane,
    scheme: &S,
    key: KeyHash,
    verb: V,
    now: &mut Now<'_>,
) -> Outcome<V> {
    let first = lane.table.glance(key).map(|slot| attempt(lane, scheme, slot, verb, now, false));
    match first.transpose() {
        Ok(Some(outcome)) => outcome,
        failure => update_slowly(lane, scheme, key, verb, now, failure.err()),
    }
}

/// Checks each request in turn.
///
/// No load can overtake a swap, so the searches are done first, where they overlap.
#[inline(never)]
pub(super) fn update_each<S: Scheme>(
    lane: &Lane,
    scheme: &S,
    requests: &[(KeyHash, u64)],
    now: &mut Now<'_>,
    decisions: &mut [Decision],
) {
    const GROUP: usize = 64;
    let table = &lane.table;
    let mut sightings = [None; GROUP];
    for (requests, decisions) in requests.chunks(GROUP).zip(decisions.chunks_mut(GROUP)) {
        for (sighting, &(key, _)) in sightings.iter_mut().zip(requests) {
            *sighting = table.scout(key);
        }
        for ((sighting, &(key, cost)), decision) in sightings.iter().zip(requests).zip(decisions) {
            let slot = sighting.map_or_else(|| table.glance_nearby(key), Sighting::revisit);
            match slot.map(|slot| attempt(lane, scheme, slot, Check(cost), now, false)) {
                Some(Ok((answer, _))) => *decision = answer,
                failure => {
                    let retry = failure.and_then(Result::err);
                    *decision = update_slowly(lane, scheme, key, Check(cost), now, retry).0;
                }
            }
        }
    }
}

/// For a key that is away from home or new, or after a failed attempt.
#[cold]
#[inline(never)]
fn update_slowly<S: Scheme, V: Verb>(
    lane: &Lane,
    scheme: &S,
    key: KeyHash,
    verb: V,
    now: &mut Now<'_>,
    mut retry: Option<Retry>,
) -> Outcome<V> {
    let (table, backoff) = (&lane.table, Backoff::new());
    let mut renew = false;
    loop {
        match retry {
            Some(Retry::Stale) => renew = true,
            Some(Retry::Raced) => backoff.spin(),
            None => {}
        }
        let guess = retry.is_none().then(|| {
            table.prefetch_path(key);
            table.glance_nearby(key)
        });
        let slot = match guess.flatten().or_else(|| table.find(key)) {
            Some(slot) => slot,
            None => {
                let mut unused = scheme.open(State::default(), (), now.at());
                let (answer, changed) = verb.apply(&mut unused);
                if !(changed && V::ADMITS) {
                    return (answer, None);
                }
                // The key may have had a slot until just now. A charge dated before that would be
                // credited twice with the time between.
                renew = true;
                let (at, recovery) = (now.at(), |cell| scheme.recovery(cell));
                match table.admit_by_clock(key, at, || now.renew(), scheme.burden(at), recovery) {
                    Ok(slot) => slot,
                    Err(Full { until }) if until <= now.at() => continue,
                    Err(Full { until }) => return (V::refuse(answer, until - now.at()), None),
                }
            }
        };
        match attempt(lane, scheme, slot, verb, now, renew) {
            Ok(outcome) => return outcome,
            Err(cause) => retry = Some(cause),
        }
    }
}

/// One try at a slot. With `renew`, it reads the clock again once it has read the state.
#[inline(always)]
pub(super) fn attempt<S: Scheme, V: Verb>(
    lane: &Lane,
    scheme: &S,
    slot: Slot<'_>,
    verb: V,
    now: &mut Now<'_>,
    renew: bool,
) -> Result<Outcome<V>, Retry> {
    let record = Record::read::<S>(lane, slot).ok_or(Retry::Raced)?;
    if renew {
        now.renew();
    }
    let mut account = scheme.open(record.state(), record, now.at());
    if !renew && (V::NEEDS_FRESH_TIME || account.may_be_ahead()) {
        return Err(Retry::Stale);
    }
    let converted = renew && account.convert();
    let (answer, changed) = verb.apply(&mut account);
    if changed || converted {
        Ok((answer, Some(record.store(&account).ok_or(Retry::Raced)?)))
    } else if record.is_unchanged() {
        Ok((answer, None))
    } else {
        Err(Retry::Raced)
    }
}
