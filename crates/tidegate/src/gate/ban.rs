//! Counts denials towards a ban, for each attribute that bans go by.

use arrayvec::ArrayVec;
use tidegate_core::{
    Answer, BanSchedule, BanStatus, KeyHash, Manner, Operation, Session, Span, Verb, complete,
};

use super::Gate;
use super::bounds::BAN_KEYS;
use super::facts::{Facts, Value};
use super::policy::{Attribute, Policy, Quota};
use super::stats::Event;
use super::verdict::Findings;

/// The `[ban]` section of a policy.
#[derive(Debug)]
pub(super) struct BanTerms {
    pub(super) by: Vec<Attribute>,
    /// A sliding log with room for one denial fewer than starts a ban, so that the one which does
    /// is exactly the one that does not fit. Unlimited if bans are only made by hand.
    pub(super) strikes: Quota,
    pub(super) schedule: BanSchedule,
}

impl Default for BanTerms {
    fn default() -> Self {
        Self {
            by: vec![Attribute::IP],
            strikes: Quota::UNLIMITED,
            schedule: BanSchedule::default(),
        }
    }
}

/// The attribute that a request is banned by, and the time left.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ban {
    pub(super) by: Attribute,
    pub(super) left: Span,
}

impl Ban {
    fn longer(self, other: Self) -> Self {
        if other.left > self.left { other } else { self }
    }
}

/// The attributes that a request can be banned by, and their keys.
#[derive(Clone, Default)]
pub(super) struct Suspects {
    pub(super) by: ArrayVec<Attribute, BAN_KEYS>,
    pub(super) keys: ArrayVec<KeyHash, BAN_KEYS>,
}

impl Gate {
    /// Counts a denial, which may start bans.
    pub(super) async fn strike(
        &self,
        policy: &Policy,
        suspects: impl FnOnce() -> Suspects,
        session: &mut Session<'_>,
        found: &mut Findings,
    ) {
        let Some(log) = policy.limits_of(policy.ban.strikes) else { return };
        let (suspects, log, schedule) = (suspects(), log.binding(), &policy.ban.schedule);
        let strikes: ArrayVec<_, BAN_KEYS> =
            suspects.keys.iter().map(|&key| Operation::Strike { key, log, schedule }).collect();
        let hear = |index: usize, answer| {
            if let Answer::Ban { status, .. } = answer {
                self.record(suspects.by[index], status, found);
            }
        };
        session.run_each(&strikes, hear).await;
        found.degraded = session.unanswered() > 0;
    }

    /// Takes note of what the store said of one of a request's attributes.
    #[inline(never)]
    pub(super) fn record(&self, by: Attribute, status: BanStatus, found: &mut Findings) {
        match status {
            BanStatus::Started(left) => {
                self.count(Event::BanStarted);
                found.new_bans.push(Ban { by, left });
            }
            BanStatus::NoRoom => self.count(Event::BanDropped),
            BanStatus::Running(_) => {}
        }
        let ban = status.left().map(|left| Ban { by, left });
        found.ban = found.ban.into_iter().chain(ban).reduce(Ban::longer);
    }

    /// For a store that answers at once.
    #[inline(never)]
    pub(super) fn is_banned(&self, facts: &Facts<'_>) -> bool {
        let (unless_banned, mut is_banned) = (&self.suspects(facts).keys, false);
        let look =
            Operation::Apply { verb: Verb::Peek, asks: &[], unless_banned, wants_next: false };
        complete(self.store.session(Manner::Blocking).run(look, |_| is_banned = true));
        is_banned
    }

    #[inline]
    pub(super) fn suspects(&self, facts: &Facts<'_>) -> Suspects {
        let mut suspects = Suspects::default();
        for &by in &facts.policy.ban.by {
            if let Some(value) = facts.value(by) {
                suspects.by.push(by);
                suspects.keys.push(self.ban_key(&facts.policy.attributes[by].name, value));
            }
        }
        suspects
    }

    /// No rule's key is like it: those have the name of a rule where this has a number.
    #[inline]
    pub(super) fn ban_key(&self, attribute: &str, value: Value<'_>) -> KeyHash {
        self.store.hash(&(0_u8, attribute, value))
    }
}
