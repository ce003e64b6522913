//! The usual checks of one key that are too long to compile into their callers: under several limits, and of
//! a key that is new.
//!
//! They keep to the rules in [`joint`](super::joint), but look each limit up only once. All loads come before
//! the first CAS, since none could overtake it. The code is compiled for each scheme and for the common numbers
//! of limits, so that it has no loop.

use super::joint::finish_charging;
use crate::algorithm::gcra::UsualGcra;
use crate::algorithm::{AnyScheme, FirstHit, FixedWindow, Periods, Quota, SlidingWindow, Usual};
use crate::clock::{Clock, Now};
use crate::decision::{Decision, DecisionParts};
use crate::key::KeyHash;
use crate::keyspace::{Keyspace, Staged, Unstaged};
use crate::limit::MAX_LIMITS;
use crate::operation::Binding;
use crate::table::{Slot, SlotHint};

/// The requests of a batch whose slots are looked up together.
const GROUP: usize = 64;
/// As `N`, any number of limits.
const ANY: usize = MAX_LIMITS;

/// The checks for one kind of limits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Quick {
    /// For a key that every table has.
    pub(crate) check_known: Check,
    /// For a key that is new to some, or is far from home. It is the slower.
    pub(crate) check_any: Check,
    /// Checks requests that have been prefetched, in turn, and leaves each unusual one to the function.
    pub(crate) check_batch: CheckBatch,
}

/// Spends the cost if it fits all of the limits. `None` means that it has charged nothing.
type Check = fn(&Binding<'_>, KeyHash, u64, &Clock) -> Option<Decision>;
type CheckBatch = fn(&Binding<'_>, &[(KeyHash, u64)], Now<'_>, &mut [Decision], Otherwise<'_>);
type Otherwise<'a> = &'a mut dyn FnMut(KeyHash, u64) -> Decision;

impl Quick {
    /// `None` if these limits have no such checks. `is_plain` is [`Keyspace::is_plain`] for all of them.
    #[inline]
    pub(crate) fn for_limits(limits: Binding<'_>, is_plain: bool) -> Option<Self> {
        match limits.keyspaces.first()?.scheme {
            AnyScheme::Gcra(_) if is_plain => Some(Self::of::<UsualGcra<true>>(limits.len())),
            AnyScheme::Gcra(_) => Some(Self::of::<UsualGcra<false>>(limits.len())),
            AnyScheme::SlidingWindow(_) => Some(Self::of::<SlidingWindow>(limits.len())),
            AnyScheme::FixedWindow(_) => Some(Self::of::<FixedWindow<Periods>>(limits.len())),
            AnyScheme::FirstHit(_) => Some(Self::of::<FirstHit<false>>(limits.len())),
            _ => None,
        }
    }

    #[inline]
    fn of<S: Usual>(len: usize) -> Self {
        let any = Self {
            check_known: check_known::<S, ANY>,
            check_any: check_any::<S, ANY>,
            check_batch: check_batch::<S, ANY>,
        };
        match len {
            1 => Self { check_any: check_any::<S, 1>, ..any },
            2 => Self {
                check_known: check_known::<S, 2>,
                check_any: check_any::<S, 2>,
                check_batch: check_batch::<S, 2>,
            },
            3 => Self { check_known: check_known::<S, 3>, ..any },
            4 => Self { check_known: check_known::<S, 4>, ..any },
            _ => any,
        }
    }
}

fn check_known<S: Usual, const N: usize>(
    limits: &Binding<'_>,
    key: KeyHash,
    cost: u64,
    clock: &Clock,
) -> Option<Decision> {
    let slots =
        each::<N, _, _>(limits, |_, _, it| it.table().find_optimistic(key).ok_or(())).ok()?;
    let now = clock.now_for_check();
    match charge_known::<S, N>(limits, slots, key, cost, now) {
        Err(Unstaged::NothingToSpend) if clock.is_coarse() => {
            deny::<S>(limits, key, cost, clock.now())
        }
        Err(Unstaged::NothingToSpend) => deny::<S>(limits, key, cost, now),
        charged => charged.ok(),
    }
}

fn check_any<S: Usual, const N: usize>(
    limits: &Binding<'_>,
    key: KeyHash,
    cost: u64,
    clock: &Clock,
) -> Option<Decision> {
    let found = each::<N, _, ()>(limits, |_, _, it| Ok(it.table().search(key))).ok()?;
    // A new key may have had a slot until just now. A charge dated before that would be credited twice with
    // the time between.
    let now = clock.now_in_order();
    // A denial must make no slot, so the keys that have one go first.
    let known = each::<N, _, _>(limits, |place, quota, keyspace| match found[place] {
        Some(Ok(slot)) => keyspace.stage::<S>(quota, slot, cost, now).map(Some),
        _ if cost > quota.burst => Err(Unstaged::Unusual),
        _ => Ok(None),
    });
    let known = match known {
        Err(Unstaged::NothingToSpend) => return deny::<S>(limits, key, cost, now),
        known => known.ok()?,
    };
    let staged = each::<N, _, _>(limits, |place, quota, keyspace| match found[place] {
        Some(Err(absent)) => keyspace.stage_new::<S>(quota, key, absent, cost, now).ok_or(()),
        _ => known[place].flatten().ok_or(()),
    });
    commit::<N>(limits, staged.ok()?, key, cost, now, true)
}

fn check_batch<S: Usual, const N: usize>(
    limits: &Binding<'_>,
    requests: &[(KeyHash, u64)],
    now: Now<'_>,
    decisions: &mut [Decision],
    otherwise: Otherwise<'_>,
) {
    let mut hints = [[None; N]; GROUP];
    for (requests, decisions) in requests.chunks(GROUP).zip(decisions.chunks_mut(GROUP)) {
        for (place, keyspace) in limits.keyspaces.iter().take(N).enumerate() {
            for (hints, &(key, _)) in hints.iter_mut().zip(requests) {
                hints[place] = keyspace.table().hint_or_prefetch(key);
            }
        }
        for ((hints, &(key, cost)), decision) in hints.iter().zip(requests).zip(decisions) {
            let slots = each::<N, _, _>(limits, |place, _, keyspace| {
                let find = || keyspace.table().find_optimistic(key);
                hints[place].map_or_else(find, SlotHint::reload).ok_or(Unstaged::Unusual)
            });
            let usual = match slots.and_then(|it| charge_known::<S, N>(limits, it, key, cost, now))
            {
                Err(Unstaged::NothingToSpend) => deny::<S>(limits, key, cost, now),
                charged => charged.ok(),
            };
            *decision = usual.unwrap_or_else(|| otherwise(key, cost));
        }
    }
}

#[inline(always)]
fn charge_known<'a, S: Usual, const N: usize>(
    limits: &Binding<'a>,
    slots: [Option<Slot<'a>>; N],
    key: KeyHash,
    cost: u64,
    now: Now<'_>,
) -> Result<Decision, Unstaged> {
    let staged = each::<N, _, _>(
        limits,
        #[inline(always)]
        |place, quota, keyspace| {
            keyspace.stage::<S>(quota, slots[place].ok_or(Unstaged::Unusual)?, cost, now)
        },
    )?;
    commit::<N>(limits, staged, key, cost, now, !S::IS_NOTED).ok_or(Unstaged::Unusual)
}

#[inline(always)]
fn commit<const N: usize>(
    limits: &Binding<'_>,
    staged: [Option<Staged<'_>>; N],
    key: KeyHash,
    cost: u64,
    now: Now<'_>,
    note_quota: bool,
) -> Option<Decision> {
    let charged = each::<N, _, _>(
        limits,
        #[inline(always)]
        |place, quota, keyspace| match staged[place] {
            Some(charge) if keyspace.commit(quota, charge, note_quota) => Ok(()),
            _ => Err(place),
        },
    );
    match charged {
        Ok(_) => staged.iter().flatten().map(|it| it.decision).reduce(Decision::and_passing),
        Err(lost) => {
            let stored = staged.map(|charge| charge.map(|it| it.state()).unwrap_or_default());
            finish_charging(*limits, key, cost, &stored[..lost], now)
        }
    }
}

/// The denial, if the cost does not fit.
#[inline(never)]
fn deny<S: Usual>(limits: &Binding<'_>, key: KeyHash, cost: u64, now: Now<'_>) -> Option<Decision> {
    let mut joint = Decision::UNBOUND;
    for (quota, keyspace) in limits.iter() {
        let slot = keyspace.table().find_optimistic(key)?;
        joint = joint.and(keyspace.try_peek::<S>(quota, slot, cost, now)?);
    }
    (!joint.allowed()).then_some(joint)
}

/// What `visit` makes of each limit and its place, until it fails. There must be `N` limits.
#[inline(always)]
fn each<'a, const N: usize, T: Copy, E>(
    limits: &Binding<'a>,
    mut visit: impl FnMut(usize, &'a Quota, &'a Keyspace) -> Result<T, E>,
) -> Result<[Option<T>; N], E> {
    let mut all = [None; N];
    if N == ANY {
        for (place, (quota, keyspace)) in limits.iter().take(N).enumerate() {
            all[place] = Some(visit(place, quota, keyspace)?);
        }
        return Ok(all);
    }
    let (quotas, keyspaces) = (&limits.quotas[..N], &limits.keyspaces[..N]);
    macro_rules! unrolled {
        ($($place:literal)+) => {$(
            if let Some(item) = all.get_mut($place) {
                *item = Some(visit($place, &quotas[$place], &keyspaces[$place])?);
            }
        )+};
    }
    unrolled!(0 1 2 3);
    Ok(all)
}
