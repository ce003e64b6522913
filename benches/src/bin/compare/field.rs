//! The contenders, made ready for a workload.

use tidegate::Limiter;
use tidegate_benches::contenders::{self, Batched, Chain, Contender, Rate};
use tidegate_benches::keys::key;

use crate::workload::{Traffic, Usage, Workload};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Entrant {
    Tidegate,
    Governor,
    TunedGovernor,
    RateNet,
    Pingora,
}

impl Entrant {
    pub(crate) const ALL: [Self; 5] =
        [Self::Tidegate, Self::Governor, Self::TunedGovernor, Self::RateNet, Self::Pingora];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Tidegate => "Tidegate",
            Self::Governor => "governor",
            Self::TunedGovernor => "governor, tuned",
            Self::RateNet => "rate-net",
            Self::Pingora => "pingora-limits",
        }
    }

    /// Whether it keeps keys apart, so that its answers can be checked.
    pub(crate) fn is_exact(self) -> bool {
        self != Self::Pingora
    }

    /// The contender, having seen each key once unless it is to start empty.
    pub(crate) fn enter(self, workload: &Workload) -> Box<dyn Contender> {
        let contender = match self {
            Self::Tidegate => tidegate(workload).expect("a valid limiter"),
            Self::Governor => peer(workload, contenders::governor),
            Self::TunedGovernor => peer(workload, contenders::tuned_governor),
            Self::RateNet => peer(workload, contenders::rate_net),
            Self::Pingora => peer(workload, contenders::pingora),
        };
        if !matches!(workload.traffic, Traffic::FromEmpty(_)) {
            (0..workload.keys).for_each(|number| _ = contender.check(&key(number)));
        }
        contender
    }
}

fn tidegate(workload: &Workload) -> Result<Box<dyn Contender>, Box<dyn std::error::Error>> {
    let builder = (workload.options)(Limiter::builder(&contenders::limits(workload.rates)));
    Ok(match workload.usage {
        Usage::Plain => Box::new(builder.build()?),
        Usage::Batches => Box::new(Batched(builder.build()?)),
        Usage::Reloaded(times) => {
            let (limiter, rate) = (builder.build()?, workload.rates[0]);
            for count in (rate.count + 1..).take(times as usize) {
                limiter.set_limits(&contenders::limits(&[Rate { count, ..rate }]))?;
            }
            Box::new(limiter)
        }
        Usage::OnFile => {
            // The mapping outlives the file's name.
            let folder = tempfile::tempdir()?;
            Box::new(builder.store(&format!("file://{}/state", folder.path().display())).build()?)
        }
    })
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
