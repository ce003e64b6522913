//! The rows of the table. Unless one says otherwise, it has 10,000 keys, one limit and no option set.

use tidegate::{Algorithm, LimiterBuilder};
use tidegate_benches::contenders::Rate;

/// Never reached, and one hit keeps a key live for an hour.
const ROOMY: Rate = Rate { count: 87_600, hours: 87_600 };
/// Never reached even by a single key, which is hit faster than it refills.
const VAST: Rate = Rate { count: 4_000_000_000, ..ROOMY };
const DRAINED: Rate = Rate { count: 1, ..ROOMY };
const HOURLY: Rate = Rate { count: 500, hours: 1 };
const FOUR: &[Rate] = &[
    ROOMY,
    Rate { hours: 87_599, ..ROOMY },
    Rate { hours: 87_598, ..ROOMY },
    Rate { hours: 87_597, ..ROOMY },
];
const TWO: &[Rate] = FOUR.split_at(2).0;

#[derive(Clone, Copy)]
pub(crate) struct Workload {
    pub(crate) name: &'static str,
    pub(crate) keys: usize,
    pub(crate) rates: &'static [Rate],
    pub(crate) traffic: Traffic,
    /// Tidegate's options.
    pub(crate) options: fn(LimiterBuilder) -> LimiterBuilder,
    pub(crate) usage: Usage,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Traffic {
    /// Keys that are known, drawn at random, and allowed.
    Allowed,
    /// Likewise, but denied.
    Denied,
    /// Each round starts with empty contenders, and every key then comes so many times.
    FromEmpty(usize),
}

/// How Tidegate is used. Its peers have only the plain way.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Usage {
    Plain,
    Batches,
    /// Its limits have been changed so many times.
    Reloaded(u32),
    OnFile,
}

impl Workload {
    const fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    const fn with(self, options: fn(LimiterBuilder) -> LimiterBuilder) -> Self {
        Self { options, ..self }
    }

    const fn used(self, usage: Usage) -> Self {
        Self { usage, ..self }
    }
}

pub(crate) const USUAL: Workload = Workload {
    name: "one limit",
    keys: 10_000,
    rates: &[ROOMY],
    traffic: Traffic::Allowed,
    options: |builder| builder,
    usage: Usage::Plain,
};
pub(crate) const MILLION: Workload = Workload { keys: 1_000_000, ..USUAL.named("1,000,000 keys") };
const NEW: Workload = Workload { traffic: Traffic::FromEmpty(1), ..MILLION };

pub(crate) const WORKLOADS: &[Workload] = &[
    USUAL,
    USUAL.named("one limit, `coarse_clock`").with(|it| it.coarse_clock(true)),
    Workload { rates: TWO, ..USUAL.named("two limits") },
    Workload { rates: FOUR, ..USUAL.named("four limits") },
    Workload { keys: 1, rates: &[VAST], ..USUAL.named("one key, allowed") },
    Workload {
        keys: 1,
        rates: &[DRAINED],
        traffic: Traffic::Denied,
        ..USUAL.named("one key, denied")
    },
    Workload { keys: 100_000, ..USUAL.named("100,000 keys") },
    MILLION,
    MILLION.named("1,000,000 keys, in batches").used(Usage::Batches),
    Workload { rates: TWO, ..MILLION.named("the same batches, two limits").used(Usage::Batches) },
    Workload { keys: 10_000, ..NEW.named("every key new, 10,000") },
    Workload { keys: 100_000, ..NEW.named("every key new, 100,000") },
    NEW.named("every key new, 1,000,000"),
    Workload { keys: 100_000, rates: TWO, ..NEW.named("every key new, two limits") },
    NEW.named("every key new, table full").with(|it| it.max_keys(100_000)),
    USUAL.named("after twelve `set_limits`").used(Usage::Reloaded(12)),
    USUAL.named("after 5,000 `set_limits`").used(Usage::Reloaded(5000)),
    USUAL.named("in a file").used(Usage::OnFile),
    USUAL.named("`sliding-window`").with(|it| it.algorithm(Algorithm::SlidingWindow)),
    USUAL.named("`fixed-window`").with(|it| it.algorithm(Algorithm::FixedWindow)),
    USUAL.named("`first-hit-window`").with(|it| it.algorithm(Algorithm::FirstHitWindow)),
    USUAL.named("`rolling-window`").with(|it| it.algorithm(Algorithm::RollingWindow)),
    Workload {
        rates: &[HOURLY],
        traffic: Traffic::FromEmpty(HOURLY.count as usize),
        ..USUAL
            .named("`sliding-log`, 500 an hour")
            .with(|it| it.algorithm(Algorithm::SlidingLog).max_keys(10_000))
    },
];
