//! What is asked of a remote store, and what it answers.

use crate::bans::{Sentence, Tariff};
use crate::decision::Decision;
use crate::key::KeyHash;
use crate::meter::Meter;
use crate::time::{Span, Timestamp};

/// One step on a remote store. It owns all that it needs, so it can be run on any thread.
#[derive(Clone, Debug)]
pub enum Job {
    /// Applies one verb to each of some limits.
    Meter {
        /// What to do.
        verb: Verb,
        /// Under a gate, their keys and costs may differ. No two have both the same key and the same
        /// lane. There may be none.
        asks: Vec<Ask>,
        /// If one of these keys is banned, a check only peeks.
        unless_banned: Vec<KeyHash>,
    },
    /// As [`Bans::strike`](crate::Bans::strike).
    Strike {
        /// The log and the key, at a cost of one.
        ask: Ask,
        /// How long the ban is to last.
        tariff: Tariff,
    },
    /// As [`Bans::impose`](crate::Bans::impose).
    Impose {
        /// Whom to ban.
        key: KeyHash,
        /// For how long: [`Span::NEVER`] is for ever.
        length: Span,
        /// How long earlier offences are remembered.
        tariff: Tariff,
    },
    /// As [`Bans::lift`](crate::Bans::lift).
    Lift {
        /// Whose ban to end.
        key: KeyHash,
        /// The log of denials, in which the key is reset.
        strikes: Option<Meter>,
    },
}

/// What to do with the [`Ask`]s of a job. Each is the [`Meter`]'s method of that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// Spends every cost if all of them fit, and otherwise none.
    Check,
    /// Says whether each cost fits.
    Peek,
    /// Spends every cost, into debt if need be.
    Charge,
    /// Gives every cost back.
    Refund,
    /// Forgets every key. The costs mean nothing.
    Reset,
}

/// A cost for one key under one limit.
#[derive(Clone, Debug)]
pub struct Ask {
    /// The limit, and the lane that its keys are kept in. Its own table serves only in an outage.
    pub meter: Meter,
    /// What [`Remote::digest`](super::Remote::digest) made of the key.
    pub key: KeyHash,
    /// The units.
    pub cost: u64,
}

/// The answer to a [`Job`].
#[derive(Clone, Debug, Default)]
pub struct Reply {
    /// The store's time.
    pub at: Timestamp,
    /// After a check or a peek, one for each ask. Otherwise none.
    pub readings: Vec<Reading>,
    /// The ban of each key in `unless_banned`, or of the one key of any other job. After a lift, it is
    /// the ban that was running.
    pub bans: Vec<Option<Sentence>>,
}

/// One limit's own answer.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// Whether the cost fitted this limit, and its figures: after the charge if the job made one, and
    /// otherwise as they stand.
    pub decision: Decision,
    /// How long from now until the same cost would fit this limit. Unless the job spent it, that is
    /// the decision's own wait.
    pub next: Span,
}
