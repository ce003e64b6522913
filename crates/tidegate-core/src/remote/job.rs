//! An operation as it is sent to a remote store, and what comes back. Both are plain values.

use crate::algorithm::KeyspaceId;
use crate::bans::{BanSchedule, BanStatus};
use crate::decision::Spending;
use crate::key::KeyHash;
use crate::limit::Limit;
use crate::operation::{Answer, Ask, Operation, Reading, Verb};
use crate::overrides::Overridden;
use crate::permits::{Permit, PermitAsk};
use crate::refunds::Voucher;
use crate::time::{Span, Timestamp};

/// An [`Operation`] that owns all that it needs, so that it can be run on any thread.
#[derive(Clone, Debug)]
pub enum Job {
    /// As [`Operation::Apply`].
    Apply {
        /// What to do.
        verb: Verb,
        /// The limits of each ask, end to end.
        items: Vec<Item>,
        /// If one of these keys is banned, a check only peeks.
        unless_banned: Vec<KeyHash>,
    },
    /// As [`Operation::Admit`].
    Admit {
        /// A check or a peek.
        verb: Verb,
        /// The limits of each ask, end to end.
        items: Vec<Item>,
        /// If one of these keys is banned, a check only peeks.
        unless_banned: Vec<KeyHash>,
        /// The permits to take with the costs.
        permits: Vec<PermitAsk>,
        /// Whether a charge is to give vouchers.
        wants_vouchers: bool,
    },
    /// As [`Operation::GiveBack`].
    GiveBack {
        /// The charge's limits, each with the units to give back.
        items: Vec<Item>,
        /// The charge's cost.
        charged: u64,
        /// One for each item.
        vouchers: Vec<Voucher>,
    },
    /// As [`Operation::Renew`].
    Renew(Permit),
    /// As [`Operation::Release`].
    Release(Permit),
    /// Settles a lease and renews it. No operation asks for this.
    Lease {
        /// One key's limits, each with the cost of a usual call.
        items: Vec<Item>,
        /// The request.
        ask: LeaseAsk,
    },
    /// As [`Operation::Strike`].
    Strike {
        /// The log and the key, at a cost of one.
        log: Item,
        /// How long the ban is to last.
        schedule: BanSchedule,
    },
    /// As [`Operation::Ban`].
    Ban {
        /// Whom to ban.
        key: KeyHash,
        /// For how long: [`Span::NEVER`] is for ever.
        length: Span,
        /// How long earlier offences are remembered.
        schedule: BanSchedule,
    },
    /// As [`Operation::Unban`].
    Unban {
        /// Whose ban to end.
        key: KeyHash,
        /// Its log of denials.
        log: Option<Item>,
    },
    /// As [`Operation::Override`].
    Override {
        /// Whose limits they are.
        key: KeyHash,
        /// The limits.
        text: String,
        /// For how long.
        length: Span,
    },
    /// Lists some of the changes to overrides, oldest first. No operation asks for this.
    ReadOverrides {
        /// The number of the last change that is not wanted.
        after: u64,
    },
}

/// A page of the changes to a store's overrides. Only the last change to each key is kept.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// Changes with a number up to this may have been forgotten, if their overrides are over.
    pub floor: u64,
    /// The number of the last change of all, or zero.
    pub latest: u64,
    /// If there may be another page, the number of the last change on this one.
    pub more_after: Option<u64>,
    /// The changes, in order.
    pub changes: Vec<Change>,
}

/// A key's override, as it now stands.
#[derive(Clone, Debug)]
pub struct Change {
    /// Whose it is.
    pub key: KeyHash,
    /// Its limits.
    pub text: String,
    /// Zero if it has ended, or was taken away.
    pub left: Span,
}

/// A node's report on a lease, and its request for more. It may reach the store twice, late or never.
#[derive(Clone, Copy, Debug)]
pub struct LeaseAsk {
    /// What the lease is known by.
    pub id: u64,
    /// Higher in each request. The store ignores any that is not.
    pub serial: u64,
    /// The part of `spent` that has been charged, for a store that has lost the lease.
    pub settled: u64,
    /// The total since the lease began.
    pub spent: u64,
    /// The most that the node may spend beyond that, until it hears the reply. It gives up any more that it had.
    pub keeps: u64,
    /// The units that it would like to have beyond `spent`.
    pub wants: u64,
    /// After this long without another request, all of its units are taken to be spent.
    pub kept_for: Span,
}

/// A cost for one key under one limit.
#[derive(Clone, Copy, Debug)]
pub struct Item {
    /// The limit.
    pub limit: Limit,
    /// Where its keys are counted.
    pub keyspace: KeyspaceId,
    /// The key's [digest](crate::Digest).
    pub key: KeyHash,
    /// The units.
    pub cost: u64,
}

/// The answer to a [`Job`].
#[derive(Clone, Debug, Default)]
pub struct Reply {
    /// The store's Unix time.
    pub at: Timestamp,
    /// After a check, a peek or a lease, one for each item. Otherwise none.
    pub readings: Vec<Reading>,
    /// That of the first item, if there are readings.
    pub spending: Spending,
    /// The ban of each key in `unless_banned`, or of the one key of any other job.
    pub bans: Vec<Option<BanStatus>>,
    /// Whether it was a check that passed.
    pub spent: bool,
    /// If it was, and they were wanted, one for each item.
    pub vouchers: Vec<Voucher>,
    /// How many of each permit were free. There may be none if something else denied the check.
    pub free_permits: Vec<u64>,
    /// The units that a lease now has, beyond its `spent`.
    pub granted: u64,
    /// After a change to an override.
    pub overridden: Option<Overridden>,
    /// After a reading of the overrides.
    pub changes: Option<Changes>,
}

impl Job {
    /// `None` if the operation has nothing to ask.
    pub(super) fn of(operation: &Operation<'_>) -> Option<Self> {
        Some(match *operation {
            Operation::Apply { verb, asks, unless_banned, .. } => {
                let items: Vec<_> = asks.iter().flat_map(items).collect();
                if items.is_empty() && unless_banned.is_empty() {
                    return None;
                }
                Self::Apply { verb, items, unless_banned: unless_banned.to_vec() }
            }
            Operation::Admit(admission) => Self::Admit {
                verb: admission.verb,
                items: admission.asks.iter().flat_map(items).collect(),
                unless_banned: admission.unless_banned.to_vec(),
                permits: admission.permits.to_vec(),
                wants_vouchers: admission.wants_vouchers,
            },
            Operation::Inspect(ask) => {
                let items = items(&ask).take(1).collect();
                Self::Apply { verb: Verb::Peek, items, unless_banned: Vec::new() }
            }
            Operation::GiveBack { ask, charged, vouchers } => {
                Self::GiveBack { items: items(&ask).collect(), charged, vouchers: vouchers.into() }
            }
            Operation::Override { key, text, length } => {
                Self::Override { key, text: text.into(), length }
            }
            Operation::Renew(permit) => Self::Renew(permit),
            Operation::Release(permit) => Self::Release(permit),
            Operation::Strike { key, log, schedule } => {
                let log = items(&Ask { limits: log, key, cost: 1 }).next()?;
                Self::Strike { log, schedule: schedule.clone() }
            }
            Operation::Ban { key, length, schedule } => {
                Self::Ban { key, length, schedule: schedule.clone() }
            }
            Operation::Unban { key, log } => {
                Self::Unban { key, log: items(&Ask { limits: log, key, cost: 0 }).next() }
            }
        })
    }
}

pub(super) fn items<'a>(ask: &Ask<'a>) -> impl Iterator<Item = Item> + use<'a> {
    let Ask { limits, key, cost } = *ask;
    limits.iter().map(move |(quota, keyspace)| Item {
        limit: quota.limit,
        keyspace: keyspace.id,
        key,
        cost,
    })
}

impl Reply {
    /// Hands over the answers to the operation that it is a reply to.
    pub(super) fn tell(&self, operation: &Operation<'_>, mut hear: impl FnMut(Answer)) {
        for (key, status) in self.bans.iter().enumerate() {
            status.iter().for_each(|&status| hear(Answer::Ban { key, status }));
        }
        let (asks, permits) = match *operation {
            Operation::Apply { asks, .. } => (asks, &[][..]),
            Operation::Admit(admission) => (admission.asks, admission.permits),
            Operation::Inspect(_) => return hear(Answer::Spending(self.spending)),
            _ => return self.overridden.into_iter().for_each(|it| hear(Answer::Overridden(it))),
        };
        let places = asks
            .iter()
            .enumerate()
            .flat_map(|(ask, it)| (0..it.limits.len()).map(move |place| (ask, place)));
        for ((ask, place), &reading) in places.clone().zip(&self.readings) {
            hear(Answer::Reading { ask, place, reading });
        }
        for ((ask, _), &voucher) in places.zip(&self.vouchers) {
            hear(Answer::Voucher { ask, voucher });
        }
        for (ask, (permit, &free)) in permits.iter().zip(&self.free_permits).enumerate() {
            hear(Answer::Permit { ask, free, taken: self.spent.then(|| permit.granted()) });
        }
    }
}
