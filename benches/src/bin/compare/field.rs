//! The workloads, and the contenders that run each one.

use tidegate::{Algorithm, LimiterBuilder};
use tidegate_benches::contenders::{self, Batched, Chain, Contender, Rate};
use tidegate_benches::keys::key;

/// Never reached, and one hit keeps a key live for an hour.
const ROOMY: Rate = Rate { count: 87_600, days: 3650 };
/// Never reached even by a single key, which is hit faster than it refills.
const VAST: Rate = Rate { count: 4_000_000_000, days: 3650 };
const DRAINED: Rate = Rate { count: 1, days: 3650 };
const FOUR: [Rate; 4] = [
    Rate { days: 3647, ..ROOMY },
    Rate { days: 3648, ..ROOMY },
    Rate { days: 3649, ..ROOMY },
    ROOMY,
];

#[derive(Clone, Copy)]
pub(crate) struct Workload {
    pub(crate) name: &'static str,
    pub(crate) keys: usize,
    /// The size of Tidegate's table: `None` for the default.
    max_keys: Option<usize>,
    rates: &'static [Rate],
    batched: bool,
    pub(crate) kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Allowed,
    Denied,
    /// Each round starts with empty contenders, and sees every key once.
    New,
}

const fn live(name: &'static str, keys: usize) -> Workload {
    Workload {
        name,
        keys,
        max_keys: Some(keys),
        rates: &[ROOMY],
        batched: false,
        kind: Kind::Allowed,
    }
}

pub(crate) const TEN_THOUSAND: Workload = live("10,000 keys", 10_000);
pub(crate) const MILLION: Workload = live("1,000,000 keys", 1_000_000);

pub(crate) const WORKLOADS: [Workload; 13] = [
    Workload { rates: &[VAST], ..live("one key, allowed", 1) },
    Workload { rates: &[DRAINED], kind: Kind::Denied, ..live("one key, denied", 1) },
    TEN_THOUSAND,
    MILLION,
    Workload { name: "1,000,000 keys, batches of 64", batched: true, ..MILLION },
    Workload { name: "10,000 keys, default size", max_keys: None, ..TEN_THOUSAND },
    Workload { name: "100,000 keys, default size", keys: 100_000, max_keys: None, ..MILLION },
    Workload { name: "1,000,000 keys, default size", max_keys: None, ..MILLION },
    Workload {
        name: "1,000,000 keys, default size, batches of 64",
        max_keys: None,
        batched: true,
        ..MILLION
    },
    Workload { name: "10,000 keys, four limits", rates: &FOUR, ..TEN_THOUSAND },
    Workload { kind: Kind::New, ..live("every key new", 1_000_000) },
    Workload {
        kind: Kind::New,
        max_keys: Some(100_000),
        ..live("every key new, table full", 1_000_000)
    },
    live("10,000,000 keys", 10_000_000),
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Entrant {
    Tidegate,
    SlidingWindow,
    HugePages,
    File,
    Governor,
    GovernorAhash,
    Pingora,
    Floor,
}

impl Entrant {
    pub(crate) const ALL: [Self; 8] = [
        Self::Tidegate,
        Self::SlidingWindow,
        Self::HugePages,
        Self::File,
        Self::Governor,
        Self::GovernorAhash,
        Self::Pingora,
        Self::Floor,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Tidegate => "Tidegate",
            Self::SlidingWindow => "sliding-window",
            Self::HugePages => "huge pages",
            Self::File => "file",
            Self::Governor => "governor",
            Self::GovernorAhash => "governor, ahash",
            Self::Pingora => "pingora-limits",
            Self::Floor => "floor",
        }
    }

    /// Whether it keeps keys apart, so that its answers can be checked.
    pub(crate) fn is_exact(self) -> bool {
        !matches!(self, Self::Pingora | Self::Floor)
    }

    /// The contender, having seen each key once unless they are to be new.
    pub(crate) fn enter(self, workload: &Workload) -> Box<dyn Contender> {
        let tidegate = contenders::tidegate(workload.rates);
        let tidegate = workload.max_keys.into_iter().fold(tidegate, LimiterBuilder::max_keys);
        let ours = |builder: LimiterBuilder| -> Box<dyn Contender> {
            let limiter = builder.build().expect("a valid limiter");
            if workload.batched { Box::new(Batched(limiter)) } else { Box::new(limiter) }
        };
        let contender = match self {
            Self::Tidegate => ours(tidegate),
            Self::SlidingWindow => ours(tidegate.algorithm(Algorithm::SlidingWindow)),
            Self::HugePages => ours(tidegate.huge_pages(true)),
            Self::File => {
                // The mapping outlives the file's name.
                let folder = tempfile::tempdir().expect("a temporary folder");
                ours(tidegate.store(&format!("file://{}/state", folder.path().display())))
            }
            Self::Governor => peer(workload, contenders::governor),
            Self::GovernorAhash => peer(workload, contenders::governor_ahash),
            Self::Pingora => peer(workload, contenders::pingora),
            Self::Floor => {
                let keys = workload.max_keys.unwrap_or(workload.keys);
                peer(workload, |rate| contenders::floor(rate, keys))
            }
        };
        if workload.kind != Kind::New {
            (0..workload.keys).for_each(|number| _ = contender.check(&key(number)));
        }
        contender
    }
}

fn peer<C: Contender + 'static>(
    workload: &Workload,
    make: impl Fn(Rate) -> C,
) -> Box<dyn Contender> {
    match *workload.rates {
        [rate] => Box::new(make(rate)),
        ref rates => Box::new(Chain(rates.iter().copied().map(make).collect())),
    }
}
