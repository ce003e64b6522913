//! Answers jobs in this process, while the store does not.

use std::sync::Arc;

use super::{Ask, Job, OnOutage, Reading, Reply, Verb};
use crate::bans::{Bans, Sentence, Tariff};
use crate::clock::{Clock, Now};
use crate::decision::Decision;
use crate::joint::{Demand, check_together};
use crate::key::KeyHash;
use crate::time::Span;

/// What a caller is told to wait under [`OnOutage::Deny`].
const OUTAGE_WAIT: Span = Span::SECOND;

#[derive(Debug)]
pub(super) struct StandIn {
    pub(super) on_outage: OnOutage,
    /// The store's bans that this process has met, and those that it started in an outage.
    pub(super) bans: Arc<Bans>,
}

impl StandIn {
    /// Keeps up with the bans in a reply, so that an outage does not lift them.
    pub(super) fn learn(&self, job: &Job, reply: &Reply, clock: &Clock) {
        let keys = match job {
            Job::Meter { unless_banned, .. } => unless_banned.as_slice(),
            Job::Strike { ask: Ask { key, .. }, .. }
            | Job::Impose { key, .. }
            | Job::Lift { key, .. } => std::slice::from_ref(key),
        };
        for (&key, sentence) in keys.iter().zip(&reply.bans) {
            let now = clock.now().at();
            match sentence.and_then(Sentence::left).filter(|_| !matches!(job, Job::Lift { .. })) {
                Some(left) => _ = self.bans.impose(key, left, &Tariff::default(), now),
                None if self.bans.left(key, now).is_some() => _ = self.bans.lift(key, now),
                None => {}
            }
        }
    }

    pub(super) fn answer(&self, job: &Job, now: &mut Now<'_>) -> Reply {
        let (mut readings, bans) = match job {
            Job::Meter { verb, asks, unless_banned } => self.meter(*verb, asks, unless_banned, now),
            Job::Strike { ask, tariff } if self.on_outage == OnOutage::Local => {
                (Vec::new(), vec![self.bans.strike(ask.key, &ask.meter, tariff, now)])
            }
            // An operator is told that the store is out, and nothing changes.
            _ => (Vec::new(), vec![None]),
        };
        readings.iter_mut().for_each(|it| it.decision = it.decision.into_degraded());
        Reply { at: now.at(), readings, bans }
    }

    fn meter(
        &self,
        verb: Verb,
        asks: &[Ask],
        unless_banned: &[KeyHash],
        now: &mut Now<'_>,
    ) -> (Vec<Reading>, Vec<Option<Sentence>>) {
        let counts = self.on_outage == OnOutage::Local;
        let ban = |&key| self.bans.left(key, now.at()).filter(|_| counts).map(Sentence::Running);
        let bans: Vec<_> = unless_banned.iter().map(ban).collect();
        let readings = match verb {
            Verb::Check if counts && bans.iter().all(Option::is_none) => check(asks, now),
            Verb::Check | Verb::Peek => asks.iter().map(|ask| self.peek(ask, now)).collect(),
            _ => {
                let asks = asks.iter().filter(|_| counts);
                asks.for_each(|ask| ask.meter.settle(verb, ask.key, ask.cost, now));
                Vec::new()
            }
        };
        (readings, bans)
    }

    /// Unless the stand-in counts, every key is full here. A cost that can never fit is still denied.
    fn peek(&self, ask: &Ask, now: &mut Now<'_>) -> Reading {
        let mut decision = ask.meter.peek(ask.key, ask.cost, now);
        if self.on_outage == OnOutage::Deny {
            decision = Decision { remaining: 0, reset_after: OUTAGE_WAIT, ..decision };
            decision = decision.delayed(OUTAGE_WAIT);
        }
        Reading { decision, next: decision.retry_after }
    }
}

fn check(asks: &[Ask], now: &mut Now<'_>) -> Vec<Reading> {
    let mut demands: Vec<_> =
        asks.iter().map(|it| Demand::new(&it.meter, it.key, it.cost)).collect();
    let spent = check_together(&mut demands, now);
    let reading = |(ask, demand): (&Ask, &Demand<'_>)| {
        ask.meter.reading(ask.key, ask.cost, demand.decision(), spent, now)
    };
    asks.iter().zip(&demands).map(reading).collect()
}
