//! What can be asked of a store, and what it answers. This is the seam: a limiter or a gate says what to
//! do as an [`Operation`], and never asks where the state is kept.

use std::sync::Arc;

use crate::algorithm::Quota;
use crate::bans::{BanSchedule, BanStatus};
use crate::decision::{Decision, Spending};
use crate::key::KeyHash;
use crate::keyspace::Keyspace;
use crate::limit::Limit;
use crate::limits::Limits;
use crate::overrides::Overridden;
use crate::permits::{Permit, PermitAsk};
use crate::refunds::Voucher;
use crate::time::Span;

/// The most asks in one check.
pub const MAX_ASKS: usize = 32;

/// One step on a store.
#[derive(Clone, Copy, Debug)]
pub enum Operation<'a> {
    /// Applies one verb under some limits.
    Apply {
        /// What to do.
        verb: Verb,
        /// Under a gate, one for each rule. No two have the same key, but in a reset. There may be none.
        asks: &'a [Ask<'a>],
        /// If one of these keys is banned, a check only peeks.
        unless_banned: &'a [KeyHash],
        /// Whether the caller needs [`Reading::next`], which can take a second look at a key.
        wants_next: bool,
    },
    /// A check or a peek of a call that will be followed to its end.
    Admit(Admission<'a>),
    /// Reads what a key has spent under the first of the limits. The cost means nothing.
    Inspect(Ask<'a>),
    /// Gives back part of a charge, but never what other calls have spent.
    GiveBack {
        /// The charge's limits and key, and the units to give back.
        ask: Ask<'a>,
        /// The charge's cost.
        charged: u64,
        /// One for each limit.
        vouchers: &'a [Voucher],
    },
    /// Gives a permit another [`PERMIT_LIFE`](crate::PERMIT_LIFE), if it is still held.
    Renew(Permit),
    /// Ends a permit, if it is still held.
    Release(Permit),
    /// Counts a denial, and starts a ban if it is one too many. That, or a ban that is running, clears the
    /// count.
    Strike {
        /// Who was denied.
        key: KeyHash,
        /// One limit, with room for the denials that start no ban.
        log: Binding<'a>,
        /// How long the ban is to last.
        schedule: &'a BanSchedule,
    },
    /// Bans a key, in place of any ban that it has. That counts as no offence.
    Ban {
        /// Whom to ban.
        key: KeyHash,
        /// For how long: [`Span::NEVER`] is for ever.
        length: Span,
        /// How long earlier offences are remembered.
        schedule: &'a BanSchedule,
    },
    /// Ends a key's ban, and forgets its offences and denials. It answers with the ban that was running.
    Unban {
        /// Whose ban to end.
        key: KeyHash,
        /// As for a strike, or no limit.
        log: Binding<'a>,
    },
    /// Has the store keep other limits for a key, in place of any that it keeps already.
    Override {
        /// Whose they are.
        key: KeyHash,
        /// The limits, or [`UNLIMITED`](crate::UNLIMITED).
        text: &'a str,
        /// For how long: [`Span::NEVER`] is for ever, and zero takes the key's override away.
        length: Span,
    },
}

impl<'a> Operation<'a> {
    /// Applies `verb`, with no regard to bans.
    #[inline]
    pub fn apply(verb: Verb, asks: &'a [Ask<'a>]) -> Self {
        Self::Apply { verb, asks, unless_banned: &[], wants_next: false }
    }

    /// The keys whose bans it reads or changes.
    pub(crate) fn suspects(&self) -> &[KeyHash] {
        match self {
            Self::Apply { unless_banned, .. } | Self::Admit(Admission { unless_banned, .. }) => {
                unless_banned
            }
            Self::Inspect(_)
            | Self::Override { .. }
            | Self::GiveBack { .. }
            | Self::Renew(_)
            | Self::Release(_) => &[],
            Self::Strike { key, .. } | Self::Ban { key, .. } | Self::Unban { key, .. } => {
                std::slice::from_ref(key)
            }
        }
    }
}

/// Costs and permits, of which a check takes all or none.
#[derive(Clone, Copy, Debug)]
pub struct Admission<'a> {
    /// A check or a peek.
    pub verb: Verb,
    /// As for [`Operation::Apply`].
    pub asks: &'a [Ask<'a>],
    /// Likewise.
    pub unless_banned: &'a [KeyHash],
    /// No two have the same key.
    pub permits: &'a [PermitAsk],
    /// Whether the caller may want to give some of the costs back.
    pub wants_vouchers: bool,
}

/// What to do with the [`Ask`]s of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// Spends every cost if all of them fit, and otherwise none.
    Check,
    /// Says whether each cost fits.
    Peek,
    /// Spends every cost, into debt if need be.
    Charge,
    /// Gives every cost back, but never above full.
    Refund,
    /// Forgets every key. The costs mean nothing.
    Reset,
}

/// A cost for one key, under limits that apply together.
#[derive(Clone, Copy, Debug)]
pub struct Ask<'a> {
    /// There may be none.
    pub limits: Binding<'a>,
    /// What the store's `hash` made of the key.
    pub key: KeyHash,
    /// The units.
    pub cost: u64,
}

/// Part of what came of an operation. Bans come first, and each kind in the order of asking.
#[derive(Clone, Copy, Debug)]
pub enum Answer {
    /// A key is banned, or should have been.
    Ban {
        /// Which of the keys in `unless_banned`. Other operations have only one.
        key: usize,
        /// For how long.
        status: BanStatus,
    },
    /// After a check or a peek, one limit's own answer.
    Reading {
        /// Which of the asks.
        ask: usize,
        /// Which of its limits.
        place: usize,
        /// The figures.
        reading: Reading,
    },
    /// After a change to an override.
    Overridden(Overridden),
    /// After an inspection.
    Spending(Spending),
    /// After an admission that has charged, one limit's voucher.
    Voucher {
        /// Which of the asks. Each has one for all of its limits, in their order, unless it cost nothing.
        ask: usize,
        /// The voucher.
        voucher: Voucher,
    },
    /// After an admission, how one of its permits stands.
    Permit {
        /// Which of them.
        ask: usize,
        /// How many the key had free before this call.
        free: u64,
        /// The permit, if the admission has passed.
        taken: Option<Permit>,
    },
}

/// One limit's own answer.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// Whether the cost fitted this limit, and its figures: after the charge if one was made, and otherwise
    /// as they stand.
    pub decision: Decision,
    /// How long from now until the same cost would fit this limit. Unless it was spent, that is the
    /// decision's own wait.
    pub next: Span,
}

/// Limits for which one store has made room, each beside the keyspace where that keeps their keys.
#[derive(Clone, Copy, Debug, Default)]
pub struct Binding<'a> {
    pub(crate) quotas: &'a [Quota],
    pub(crate) keyspaces: &'a [Arc<Keyspace>],
}

impl<'a> Binding<'a> {
    /// How many limits there are.
    #[inline]
    pub fn len(self) -> usize {
        self.quotas.len()
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.quotas.is_empty()
    }

    /// The count, the period and the burst of one of the limits.
    #[inline(always)]
    pub fn terms(self, place: usize) -> (u64, Span, u64) {
        let quota = &self.quotas[place];
        (quota.count(), quota.period, quota.burst)
    }

    /// The limits.
    pub fn limits(self) -> impl Iterator<Item = Limit> {
        self.quotas.iter().map(|quota| quota.limit)
    }

    /// A copy that borrows nothing.
    pub fn to_owned(self) -> OwnedBinding {
        OwnedBinding { quotas: self.quotas.into(), keyspaces: self.keyspaces.into() }
    }

    /// Whether it has every keyspace that `other` has.
    pub fn covers(self, other: Self) -> bool {
        other.keyspaces.iter().all(|it| self.keyspaces.iter().any(|own| own.id == it.id))
    }

    /// Starts to fetch the key's state, for an operation that is about to need it.
    #[inline(always)]
    pub fn prefetch(self, key: KeyHash) {
        match self.keyspaces {
            [keyspace] => keyspace.prefetch(key),
            several => several.iter().for_each(|keyspace| keyspace.prefetch(key)),
        }
    }

    /// Whether every limit [is plain](Keyspace::is_plain).
    pub(crate) fn is_plain(self, keys_are_adopted: bool) -> bool {
        self.iter().all(|(quota, keyspace)| keyspace.is_plain(quota, keys_are_adopted))
    }

    #[inline(always)]
    pub(crate) fn iter(self) -> impl Iterator<Item = (&'a Quota, &'a Keyspace)> + Clone {
        self.quotas.iter().zip(self.keyspaces.iter().map(|keyspace| &**keyspace))
    }
}

/// A copy of a [`Binding`], for a call that outlasts the limits which it was made under.
#[derive(Debug)]
pub struct OwnedBinding {
    quotas: Box<[Quota]>,
    keyspaces: Box<[Arc<Keyspace>]>,
}

impl OwnedBinding {
    /// The limits, for an operation.
    pub fn binding(&self) -> Binding<'_> {
        Binding { quotas: &self.quotas, keyspaces: &self.keyspaces }
    }
}

/// A [`Binding`] that owns its limits, and keeps their keyspaces alive.
#[derive(Clone, Debug)]
pub struct Bound {
    pub(crate) limits: Limits,
    pub(crate) keyspaces: Box<[Arc<Keyspace>]>,
}

impl Bound {
    /// The limits.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The limits, for an operation.
    #[inline(always)]
    pub fn binding(&self) -> Binding<'_> {
        Binding { quotas: self.limits.quotas(), keyspaces: &self.keyspaces }
    }
}
