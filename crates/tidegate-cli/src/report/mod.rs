//! Sums up decisions in bounded memory, and writes them for people and for programs.

mod caveats;
pub(crate) mod formats;
pub(crate) mod human;
pub(crate) mod json;
mod most_limited;
mod timeline;

use std::ops::AddAssign;

pub(crate) use self::caveats::Caveats;
use self::most_limited::MostLimited;
use self::timeline::Timeline;
use crate::log::Time;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Tally {
    allowed: u64,
    denied: u64,
}

impl Tally {
    fn one(allowed: bool) -> Self {
        Self { allowed: allowed.into(), denied: (!allowed).into() }
    }

    fn requests(self) -> u64 {
        self.allowed + self.denied
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.allowed += other.allowed;
        self.denied += other.denied;
    }
}

/// What is kept of the decisions of a replay.
#[derive(Default)]
pub(crate) struct Summary {
    total: Tally,
    most_limited: MostLimited,
    timeline: Timeline,
}

impl Summary {
    pub(crate) fn add(&mut self, time: Time, key: &str, allowed: bool) {
        self.total += Tally::one(allowed);
        self.timeline.add(time.seconds(), Tally::one(allowed));
        if !allowed {
            self.most_limited.add(key);
        }
    }
}
