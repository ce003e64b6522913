//! What the script does atomically: a job, or the part of one that a node of a cluster can see.

use std::borrow::Cow;
use std::slice;

use tidegate_core::{
    BanSchedule, BanStatus, Changes, Item, Job, KeyHash, LeaseAsk, Overridden, Permit, PermitAsk,
    Reply, Span, Timestamp, Verb, Voucher,
};

use crate::standing::{Standing, span};

/// A manual clock stops here, in the year 2217, so that the script's times stay exact a debt later.
const LAST_MICROSECOND: u64 = 7_800_000_000_000_000;
/// The records that a namespace keeps its overrides in.
pub(crate) const OVERRIDE_RECORDS: usize = 4;

#[derive(Clone)]
pub(crate) struct Step<'a> {
    pub(crate) action: Action<'a>,
    pub(crate) items: Cow<'a, [Item]>,
    /// The keys whose bans it reads or changes.
    pub(crate) suspects: &'a [KeyHash],
    pub(crate) permits: Cow<'a, [PermitAsk]>,
    pub(crate) wants_vouchers: bool,
    /// Unix microseconds, in place of the server's clock.
    pub(crate) at: Option<u64>,
}

#[derive(Clone, Copy)]
pub(crate) enum Action<'a> {
    Apply(Verb),
    /// Takes back the check that had this result, without ever taking back anyone else's.
    Undo(&'a StepResult),
    /// Gives back part of a charge, which had this cost and these vouchers.
    GiveBack(u64, &'a [Voucher]),
    Renew,
    Release,
    Lease(&'a LeaseAsk),
    Strike(&'a BanSchedule),
    Ban(Span, &'a BanSchedule),
    Unban,
    /// Gives a key these limits for this long.
    Override(KeyHash, &'a str, Span),
    /// Lists the changes after this one.
    ReadOverrides(u64),
}

/// What came of a step.
#[derive(Debug, Default)]
pub(crate) struct StepResult {
    /// In Unix microseconds.
    pub(crate) at: u64,
    /// Whether it was a check that passed.
    pub(crate) spent: bool,
    /// After a check or a peek, one for each item.
    pub(crate) standings: Vec<Standing>,
    /// One for each suspect.
    pub(crate) bans: Vec<Option<BanStatus>>,
    /// After a check or a peek, how many of each permit were free.
    pub(crate) free_permits: Vec<u64>,
    /// One for each item, if it spent and they were wanted.
    pub(crate) vouchers: Vec<Voucher>,
    /// The units of a lease.
    pub(crate) granted: u64,
    pub(crate) overridden: Option<Overridden>,
    pub(crate) changes: Option<Changes>,
}

impl<'a> Step<'a> {
    pub(crate) fn new(job: &'a Job, at: Option<Timestamp>) -> Self {
        let one = slice::from_ref;
        let (action, items, suspects) = match job {
            Job::Apply { verb, items, unless_banned }
            | Job::Admit { verb, items, unless_banned, .. } => {
                (Action::Apply(*verb), items.into(), unless_banned.as_slice())
            }
            Job::GiveBack { items, charged, vouchers } => {
                (Action::GiveBack(*charged, vouchers), items.into(), &[][..])
            }
            Job::Lease { items, ask } => (Action::Lease(ask), items.into(), &[][..]),
            Job::Renew(_) => (Action::Renew, Cow::default(), &[][..]),
            Job::Release(_) => (Action::Release, Cow::default(), &[][..]),
            Job::Strike { log, schedule } => {
                (Action::Strike(schedule), slice::from_ref(log).into(), one(&log.key))
            }
            Job::Ban { key, length, schedule } => {
                (Action::Ban(*length, schedule), Cow::default(), one(key))
            }
            Job::Unban { key, log } => (Action::Unban, log.as_slice().into(), one(key)),
            Job::Override { key, text, length } => {
                (Action::Override(*key, text, *length), Cow::default(), &[][..])
            }
            Job::ReadOverrides { after } => {
                (Action::ReadOverrides(*after), Cow::default(), &[][..])
            }
        };
        let permits = match *job {
            Job::Admit { ref permits, .. } => permits.into(),
            Job::Renew(Permit { key, id, .. }) | Job::Release(Permit { key, id, .. }) => {
                vec![PermitAsk { key, id, most: 0 }].into()
            }
            _ => Cow::default(),
        };
        let wants_vouchers = matches!(job, Job::Admit { wants_vouchers: true, .. });
        let at = at.map(|at| (at.0 / 1000).min(LAST_MICROSECOND));
        Self { action, items, suspects, permits, wants_vouchers, at }
    }

    /// One that has only these items, on the server's clock.
    pub(crate) fn apply(verb: Verb, items: &'a [Item]) -> Self {
        let (action, items, permits) = (Action::Apply(verb), items.into(), Cow::default());
        Self { action, items, suspects: &[], permits, wants_vouchers: false, at: None }
    }

    /// The key of each record that it touches, in the order of their names.
    pub(crate) fn keys(&self) -> impl Iterator<Item = KeyHash> {
        let of_items = self.items.iter().map(|item| item.key);
        (of_items.chain(self.suspects.iter().copied()))
            .chain(self.override_records())
            .chain(self.permits.iter().map(|permit| permit.key))
            .chain(self.tallied().iter().map(|item| item.key))
    }

    /// A made-up key for each record of the overrides, if it touches those. It puts them in one slot.
    pub(crate) fn override_records(&self) -> impl ExactSizeIterator<Item = KeyHash> + use<> {
        let touches = matches!(self.action, Action::Override(..) | Action::ReadOverrides(_));
        std::iter::repeat_n(
            KeyHash::from_bits(u128::MAX),
            if touches { OVERRIDE_RECORDS } else { 0 },
        )
    }

    /// The items whose tallies of refunds it touches: all or none.
    pub(crate) fn tallied(&self) -> &[Item] {
        match self.action {
            Action::Apply(Verb::Check) if self.wants_vouchers => &self.items,
            Action::Apply(Verb::Reset) | Action::GiveBack(..) => &self.items,
            _ => &[],
        }
    }

    pub(crate) fn first_key(&self) -> KeyHash {
        self.keys().next().unwrap_or_default()
    }

    pub(crate) fn has_one_key(&self) -> bool {
        let first = self.first_key();
        self.keys().all(|key| key == first)
    }

    pub(crate) fn is_check(&self) -> bool {
        matches!(self.action, Action::Apply(Verb::Check))
    }
}

impl StepResult {
    /// Whether the step would be denied as a check, as things stand.
    pub(crate) fn denies(&self, step: &Step<'_>) -> bool {
        let is_short = |(it, item): (&Standing, _)| !it.reading(item, false).decision.allowed();
        self.bans.iter().any(Option::is_some)
            || self.free_permits.contains(&0)
            || self.standings.iter().zip(&*step.items).any(is_short)
    }

    pub(crate) fn into_reply(self, items: &[Item]) -> Reply {
        let readings =
            self.standings.iter().zip(items).map(|(it, item)| it.reading(item, self.spent));
        Reply {
            at: Timestamp(0) + span(self.at.into()),
            readings: readings.collect(),
            spending: self.standings.first().map(Standing::spending).unwrap_or_default(),
            bans: self.bans,
            spent: self.spent,
            vouchers: if self.spent { self.vouchers } else { Vec::new() },
            free_permits: self.free_permits,
            granted: self.granted,
            overridden: self.overridden,
            changes: self.changes,
        }
    }
}
