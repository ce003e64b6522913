//! What the script does atomically: a job, or the part of one that a node of a cluster can see.

use std::borrow::Cow;
use std::slice;

use tidegate_core::{Ask, Job, KeyHash, Reply, Sentence, Span, Tariff, Timestamp, Verb};

use crate::standing::{Standing, span};

/// A manual clock stops here, in the year 2217, so that the script's times stay exact a debt later.
const LAST_MICROSECOND: u64 = 7_800_000_000_000_000;

#[derive(Clone)]
pub(crate) struct Step<'a> {
    pub(crate) action: Action<'a>,
    pub(crate) asks: Cow<'a, [Ask]>,
    /// The keys whose bans it reads or changes.
    pub(crate) suspects: &'a [KeyHash],
    /// Unix microseconds, in place of the server's clock.
    pub(crate) at: Option<u64>,
}

#[derive(Clone, Copy)]
pub(crate) enum Action<'a> {
    Meter(Verb),
    /// Takes back the check that had this outcome, without ever taking back anyone else's.
    Undo(&'a Outcome),
    Strike(&'a Tariff),
    Impose(Span, &'a Tariff),
    Lift,
}

/// What came of a step.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    /// In Unix microseconds.
    pub(crate) at: u64,
    /// Whether it was a check that passed.
    pub(crate) spent: bool,
    /// After a check or a peek, one for each ask.
    pub(crate) standings: Vec<Standing>,
    /// One for each suspect.
    pub(crate) bans: Vec<Option<Sentence>>,
}

impl<'a> Step<'a> {
    pub(crate) fn new(job: &'a Job, at: Option<Timestamp>) -> Self {
        let one = slice::from_ref;
        let (action, asks, suspects) = match job {
            Job::Meter { verb, asks, unless_banned } => {
                (Action::Meter(*verb), asks.into(), unless_banned.as_slice())
            }
            Job::Strike { ask, tariff } => {
                (Action::Strike(tariff), slice::from_ref(ask).into(), one(&ask.key))
            }
            Job::Impose { key, length, tariff } => {
                (Action::Impose(*length, tariff), Cow::default(), one(key))
            }
            Job::Lift { key, strikes } => {
                let ask = |meter| Ask { meter, key: *key, cost: 0 };
                (Action::Lift, strikes.iter().cloned().map(ask).collect(), one(key))
            }
        };
        Self { action, asks, suspects, at: at.map(|at| (at.0 / 1000).min(LAST_MICROSECOND)) }
    }

    /// The key of each record that it touches.
    pub(crate) fn keys(&self) -> impl Iterator<Item = KeyHash> {
        self.asks.iter().map(|ask| ask.key).chain(self.suspects.iter().copied())
    }

    pub(crate) fn first_key(&self) -> KeyHash {
        self.keys().next().unwrap_or_default()
    }

    pub(crate) fn has_one_key(&self) -> bool {
        let first = self.first_key();
        self.keys().all(|key| key == first)
    }

    pub(crate) fn is_check(&self) -> bool {
        matches!(self.action, Action::Meter(Verb::Check))
    }
}

impl Outcome {
    /// Whether a check of `asks` would be denied, as things stand.
    pub(crate) fn denies(&self, asks: &[Ask]) -> bool {
        let is_short = |(it, ask): (&Standing, _)| !it.reading(ask, false).decision.allowed();
        self.bans.iter().any(Option::is_some) || self.standings.iter().zip(asks).any(is_short)
    }

    pub(crate) fn into_reply(self, asks: &[Ask]) -> Reply {
        let readings = self.standings.iter().zip(asks).map(|(it, ask)| it.reading(ask, self.spent));
        Reply {
            at: Timestamp(0) + span(self.at.into()),
            readings: readings.collect(),
            bans: self.bans,
        }
    }
}
