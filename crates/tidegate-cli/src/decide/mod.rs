//! Decides logged requests under a limit or a policy, on the log's own clock.

mod endings;
mod keys;
mod limit;
mod policy;
mod sharing;
mod stand_ins;

use std::io::Write;

use tidegate::{Decision, ManualClock, Verdict};

pub(crate) use self::endings::{Feature, Gap, MAX_IN_PROGRESS};
pub(crate) use self::keys::{Keys, Proxies};
use self::limit::ByLimit;
pub(crate) use self::limit::limiter;
use self::policy::ByPolicy;
pub(crate) use self::policy::{PolicyResults, StartedBan};
pub(crate) use self::sharing::{Crowd, Sharing};
use crate::args::Replay;
use crate::error::Error;
use crate::log::{Need, Record};

/// What became of one request.
pub(crate) struct Outcome<'a> {
    pub(crate) key: &'a str,
    pub(crate) answer: Answer<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Answer<'a> {
    Limit(Decision),
    Policy(&'a Verdict),
}

impl Outcome<'_> {
    pub(crate) fn allowed(&self) -> bool {
        match self.answer {
            Answer::Limit(decision) => decision.allowed(),
            Answer::Policy(verdict) => verdict.allowed(),
        }
    }
}

/// Where a replay under a policy could not do as the application would have.
#[derive(Default)]
pub(crate) struct Shortfalls {
    pub(crate) gaps: Vec<Gap>,
    /// The requests that were ended early for want of room.
    pub(crate) cut_short: u64,
    /// The lines with an attribute named `ip`, `method` or `path`, which was left out.
    pub(crate) built_ins: u64,
}

/// A limit or a policy.
trait Judge {
    fn title(&self) -> &str;
    fn need(&self) -> Need;
    /// Moves the clock on. Also writes to `key`, which is empty, what the request was counted by.
    fn decide(&mut self, record: &Record, key: &mut String) -> Answer<'_>;
    fn sharing(&self) -> &Sharing;
    fn evictions(&self) -> u64;

    fn policy_results(&self) -> Option<PolicyResults<'_>> {
        None
    }

    fn shortfalls(&self) -> Shortfalls {
        Shortfalls::default()
    }
}

pub(crate) struct Decider {
    judge: Box<dyn Judge>,
    /// The key of the request in hand, as the reports know it.
    key: String,
}

impl Decider {
    /// A policy's warnings go to `err`.
    pub(crate) fn new(args: &Replay, err: &mut dyn Write) -> Result<Self, Error> {
        let clock = ManualClock::new(0);
        let judge: Box<dyn Judge> = match &args.policy {
            Some(path) => Box::new(ByPolicy::open(path, args.terms.max_keys, clock, err)?),
            None => {
                Box::new(ByLimit::new(args.limit.as_deref().unwrap_or(""), &args.terms, clock)?)
            }
        };
        Ok(Self { judge, key: String::new() })
    }

    pub(crate) fn title(&self) -> &str {
        self.judge.title()
    }

    pub(crate) fn need(&self) -> Need {
        self.judge.need()
    }

    /// Decides a request at its own time, or at the latest time so far if it is late.
    pub(crate) fn decide(&mut self, record: &Record) -> Outcome<'_> {
        self.key.clear();
        let answer = self.judge.decide(record, &mut self.key);
        Outcome { key: &self.key, answer }
    }

    pub(crate) fn sharing(&self) -> &Sharing {
        self.judge.sharing()
    }

    /// How often a key that had not yet recovered, or a ban, was dropped for want of room.
    pub(crate) fn evictions(&self) -> u64 {
        self.judge.evictions()
    }

    pub(crate) fn policy_results(&self) -> Option<PolicyResults<'_>> {
        self.judge.policy_results()
    }

    pub(crate) fn shortfalls(&self) -> Shortfalls {
        self.judge.shortfalls()
    }
}
