//! Keeps a limit's units when another with the same period joins it.
//!
//! Such limits are told apart by their *rank*, the order of their counts. So when `100/minute` is joined by
//! `50/minute burst 500`, the newcomer takes its keyspace, and it moves up to an empty one.
//!
//! A key's units are still in the keyspace that it left, until the key's next charge. They can be told from
//! the newcomer's own by their rate, which is nearer to that of the limit that moved. That limit then
//! *inherits* them.
//!
//! Only GCRA needs this. Under the other algorithms, the lowest count of a period decides alone.

use crate::algorithm::{Backlog, Quota};
use crate::clock::Now;
use crate::decision::{Decision, DecisionParts};
use crate::keyspace::{Keyspace, Peek};
use crate::operation::Ask;

/// The most units that one of the ask's limits inherits from any lower keyspace, and that keyspace.
fn inheritance<'a>(
    ask: &Ask<'a>,
    (quota, keyspace): (&Quota, &Keyspace),
    now: &mut Now<'_>,
) -> Option<(u64, &'a Keyspace)> {
    let is_lower =
        |it: &Keyspace| it.id.period == keyspace.id.period && it.id.rank < keyspace.id.rank;
    let left_in = |(theirs, lower): (&Quota, &'a Keyspace)| {
        let Backlog { units, count, .. } = lower.backlog(theirs, ask.key, now)?;
        (count != theirs.count() && 2 * count > theirs.count() + quota.count())
            .then_some((units, lower))
    };
    ask.limits.iter().filter(|(_, it)| is_lower(it)).filter_map(left_in).max_by_key(|it| it.0)
}

/// The `own` decision of one of the ask's limits, with what that [inherits](inheritance) counted in.
#[cold]
#[inline(never)]
pub(super) fn with_inheritance(
    ask: &Ask<'_>,
    limit: (&Quota, &Keyspace),
    own: Decision,
    now: &mut Now<'_>,
) -> Decision {
    let lower = inheritance(ask, limit, now);
    lower.map_or(own, |(_, lower)| own.and(lower.update(limit.0, ask.key, Peek(ask.cost), now)))
}

/// Brings each limit's [inheritance] into its own keyspace, ahead of a charge that would hide it. To do
/// that twice changes nothing, so calls may race.
#[cold]
#[inline(never)]
pub(super) fn move_inheritances(ask: &Ask<'_>, now: &mut Now<'_>) {
    for (quota, keyspace) in ask.limits.iter().filter(|(_, it)| it.id.rank > 0 && ask.cost > 0) {
        if let Some((units, _)) = inheritance(ask, (quota, keyspace), now) {
            keyspace.raise_to(quota, ask.key, units, now);
        }
    }
}
