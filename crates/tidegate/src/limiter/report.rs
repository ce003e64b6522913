//! What a limiter tells beyond a plain decision.

use arrayvec::ArrayVec;
use tidegate_core::{Binding, Decision, DecisionParts, MAX_LIMITS, Pressure, TableUsage};

use super::Limiter;

/// A decision, with each limit's own part in it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "a denial has no effect unless the caller acts on it"]
pub struct Breakdown {
    decision: Decision,
    each: ArrayVec<Decision, MAX_LIMITS>,
}

impl Breakdown {
    pub(super) fn empty() -> Self {
        Self { decision: Decision::NEVER, each: ArrayVec::new() }
    }

    /// Takes in the next limit's own decision.
    #[inline]
    pub(super) fn add(&mut self, own: Decision) {
        self.decision = if self.each.is_empty() { own } else { self.decision.and(own) };
        self.each.push(own);
    }

    /// The decision under all of the limits.
    pub fn decision(&self) -> Decision {
        self.decision
    }

    /// Each limit's own figures, in the order that the limits were written. One is *allowed* if
    /// the cost fitted it, even when another limit denied the request and nothing was spent.
    pub fn each(&self) -> &[Decision] {
        &self.each
    }
}

/// A limiter's counters, of its own calls alone. Those that run while they are read may or may not be in
/// them.
///
/// Two are equal if their counters are, whatever their tables' sizes. So a new limiter's equal the default.
#[derive(Clone, Copy, Debug, Default, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Checks and waits that passed.
    pub allowed: u64,
    /// Checks and waits that did not.
    pub denied: u64,
    /// Calls of any kind that the store did not answer. See [`Decision::degraded`].
    pub degraded: u64,
    /// Keys that have not fully recovered. Under several limits, the most under any one. Keys in
    /// Redis are not counted.
    pub live_keys: u64,
    /// Live keys dropped from a full table, counted once for each limit.
    pub evictions: u64,
    /// Calls that a full table turned away under [`WhenFull::Deny`](crate::WhenFull::Deny).
    pub turned_away: u64,
    /// The live keys that there is room for, with none lost. Under several limits, the least under any one.
    /// On Redis, those that can be counted during an outage.
    pub capacity: u64,
    /// The most memory that the tables can come to take, or the size of the state file.
    pub bytes: u64,
    /// Whether a table has less room than the docs promise. [`Limiter::warnings`] says which.
    pub undersized: bool,
}

impl PartialEq for Stats {
    fn eq(&self, other: &Self) -> bool {
        let counters = |it: &Self| {
            [it.allowed, it.denied, it.degraded, it.live_keys, it.evictions, it.turned_away]
        };
        counters(self) == counters(other)
    }
}

impl Limiter {
    /// The counters. Counting the live keys reads the whole table, which takes milliseconds for a
    /// million of them, and holds up no check.
    pub fn stats(&self) -> Stats {
        let [denied, allowed, degraded] = self.counters.totals();
        let Pressure { evictions, turned_away } = self.store.pressure();
        let (live_keys, tables) =
            self.in_use(|it| (self.store.live_keys(it), self.store.usage(it)));
        Stats {
            allowed,
            denied,
            degraded,
            live_keys,
            evictions,
            turned_away,
            capacity: tables.iter().map(|table| table.capacity as u64).min().unwrap_or(0),
            bytes: self.store.bytes(),
            undersized: tables.iter().any(|table| table.shortfall().is_some()),
        }
    }

    /// A line for each table that has less room than the docs promise, as when a file was made with a low
    /// [`max_keys`](crate::LimiterBuilder::max_keys) that this limiter does not name.
    pub fn warnings(&self) -> Vec<String> {
        self.in_use(|limits| self.store.usage(limits))
            .iter()
            .filter_map(TableUsage::shortfall)
            .collect()
    }

    /// Hands over the limits in force, and one set of each kind that calls have carried.
    fn in_use<R>(&self, read: impl FnOnce(&[Binding<'_>]) -> R) -> R {
        let plan = self.plan.load();
        read(&self.catalog.carried().chain([plan.binding()]).collect::<Vec<_>>())
    }
}
