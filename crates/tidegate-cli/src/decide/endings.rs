//! Follows each allowed request to its end, and settles it as the log says that it ended.

use std::collections::BTreeMap;

use tidegate::{Gate, ManualClock, Request, Verdict};

use crate::log::{Ending, Time, Wants};

/// The most requests that are in progress at once. Each takes about 2 KB.
pub(crate) const MAX_IN_PROGRESS: usize = 50_000;

/// A part of the policy that needs something of a log, and the requests whose lines lacked that.
#[derive(Clone)]
pub(crate) struct Gap {
    pub(crate) feature: Feature,
    pub(crate) requests: u64,
    /// Whether any line had it.
    pub(crate) is_partial: bool,
}

#[derive(Clone)]
pub(crate) enum Feature {
    CountIfStatus,
    InFlight,
    /// A cost from the attribute of this name.
    Cost(String),
}

impl Feature {
    /// What a policy calls it, and the field that it needs in a log.
    pub(crate) fn names(&self) -> (&'static str, &str) {
        match self {
            Self::CountIfStatus => ("count_if_status", "status"),
            Self::InFlight => ("in_flight", "duration"),
            Self::Cost(attribute) => ("cost", attribute),
        }
    }
}

pub(super) struct Endings {
    clock: ManualClock,
    /// The time of the latest request.
    now: Time,
    /// By the time at which each ends, and then in the order that they came.
    in_progress: BTreeMap<(Time, u64), Box<(Verdict, Ending)>>,
    started: u64,
    gaps: Vec<Gap>,
    cut_short: u64,
}

impl Endings {
    pub(super) fn new(wants: &Wants, clock: ManualClock) -> Self {
        let features = (wants.status.then_some(Feature::CountIfStatus).into_iter())
            .chain(wants.in_flight.then_some(Feature::InFlight))
            .chain(wants.costs.iter().cloned().map(Feature::Cost));
        let gaps =
            features.map(|feature| Gap { feature, requests: 0, is_partial: false }).collect();
        let (now, in_progress) = Default::default();
        Self { clock, now, in_progress, started: 0, gaps, cut_short: 0 }
    }

    /// Settles the requests that end by `time`, each at its own time, and then moves the clock there.
    pub(super) fn advance(&mut self, gate: &Gate, time: Time) {
        self.now = self.now.max(time);
        while let Some(first) = self.in_progress.first_entry().filter(|it| it.key().0 <= self.now) {
            self.clock.set(first.key().0.nanos());
            let (verdict, ending) = *first.remove();
            settle(gate, &verdict, &ending);
        }
        self.clock.set(self.now.nanos());
    }

    /// Takes charge of an open verdict. A request with no duration ends at once.
    pub(super) fn follow(
        &mut self,
        gate: &Gate,
        request: &Request<'_>,
        verdict: &Verdict,
        ending: &Ending,
    ) {
        for gap in &mut self.gaps {
            let is_logged = match &gap.feature {
                Feature::CountIfStatus => ending.status.is_some(),
                Feature::InFlight => ending.duration.is_some(),
                Feature::Cost(name) => {
                    ending.costs.iter().any(|cost| cost.0 == *name)
                        || gate.attribute(request, name).is_some()
                }
            };
            gap.requests += u64::from(!is_logged);
            gap.is_partial |= is_logged;
        }
        let Some(duration) = ending.duration else { return settle(gate, verdict, ending) };
        self.started += 1;
        let held = Box::new((verdict.clone(), ending.clone()));
        self.in_progress.insert((self.now.after(duration), self.started), held);
        if self.in_progress.len() > MAX_IN_PROGRESS
            && let Some((_, next_to_end)) = self.in_progress.pop_first()
        {
            self.cut_short += 1;
            settle(gate, &next_to_end.0, &next_to_end.1);
        }
    }

    pub(super) fn gaps(&self) -> Vec<Gap> {
        self.gaps.iter().filter(|gap| gap.requests > 0).cloned().collect()
    }

    /// The requests that were ended early for want of room.
    pub(super) fn cut_short(&self) -> u64 {
        self.cut_short
    }
}

fn settle(gate: &Gate, verdict: &Verdict, ending: &Ending) {
    // It fails only on a bad status or cost, and the readers let neither through.
    let settled = gate.settle(verdict, ending.status, &ending.costs);
    debug_assert!(settled.is_ok(), "{settled:?}");
}
