//! Takes jobs to their replies: past the denial cache, in order, and through the servers.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use tidegate_core::{Job, Replies, Timestamp};

use crate::denials::Denials;
use crate::net::{Fleet, Site, exchange};
use crate::split;
use crate::step::{Step, StepResult};

/// One caller's jobs, and the time of its manual clock.
pub(crate) type Batch<'a> = (&'a [Job], Option<Timestamp>);

/// One process's use of the store.
pub(crate) struct Client {
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) denials: Denials,
}

impl Client {
    pub(crate) fn new(site: &Arc<Site>) -> Self {
        Self { fleet: Fleet::new(site), denials: Denials::new(site.config.denial_cache) }
    }

    /// The replies to all of the batches, end to end.
    pub(crate) fn run(&self, batches: &[Batch<'_>], deadline: Instant) -> Replies {
        let mut steps = Vec::with_capacity(batches.iter().map(|(jobs, _)| jobs.len()).sum());
        for &(jobs, at) in batches {
            steps.extend(jobs.iter().map(|job| Step::new(job, at)));
        }
        let mut results = self.denials.recall(&steps);
        let unknown = (0..steps.len()).filter(|&index| results[index].is_none());
        let sent: Vec<_> =
            unknown.map(|index| (index, self.denials.edition(&steps[index]))).collect();
        if !sent.is_empty() {
            self.send(batches, &steps, &mut results, deadline);
            let news =
                sent.iter().map(|&(at, edition)| (&steps[at], edition, results[at].as_ref()));
            self.denials.learn(news);
        }
        let reply = |(it, step): (Option<StepResult>, &Step<'_>)| Some(it?.into_reply(&step.items));
        results.into_iter().zip(&steps).map(reply).collect()
    }

    /// Runs the steps that have no result yet.
    fn send(
        &self,
        batches: &[Batch<'_>],
        steps: &[Step<'_>],
        results: &mut [Option<StepResult>],
        deadline: Instant,
    ) {
        let Some(layout) = self.fleet.layout(deadline) else { return };
        let is_split = |step: &Step<'_>| layout.is_sharded() && !step.has_one_key();
        // A split step takes several exchanges, so the rest of its batch goes in a later wave.
        let (mut waves, mut indices) = (Vec::<Vec<usize>>::new(), 0..);
        // So does all from the release of a permit that such a step has yet to take, as when its task was dropped.
        let (mut first_wave, mut granted_in) = (0, HashMap::new());
        for (jobs, _) in batches {
            let mut wave = first_wave;
            for index in indices.by_ref().take(jobs.len()).filter(|&it| results[it].is_none()) {
                for permit in steps[index].permits.iter() {
                    if let Some(earlier) = granted_in.insert(permit.id, wave) {
                        first_wave = first_wave.max(earlier + 1);
                        wave = wave.max(first_wave);
                    }
                }
                waves.resize_with(waves.len().max(wave + 1), Vec::new);
                waves[wave].push(index);
                wave += usize::from(is_split(&steps[index]));
            }
        }
        let exchange = |steps: &[&Step<'_>]| exchange(&self.fleet, &layout, steps, deadline);
        for wave in waves {
            let steps: Vec<_> = wave.iter().map(|&index| &steps[index]).collect();
            let done = match steps.iter().any(|step| is_split(step)) {
                true => split::run(&steps, &self.denials, exchange),
                false => exchange(&steps),
            };
            wave.into_iter().zip(done).for_each(|(index, result)| results[index] = result);
        }
    }
}
