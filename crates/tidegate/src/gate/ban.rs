//! Counts denials towards a ban, for each attribute that bans go by.

use tidegate_core::{KeyHash, Meter, Now, Sentence, Span, Tariff, Timestamp};

use super::Gate;
use super::facts::{Facts, Value};
use super::policy::Attribute;
use super::stats::Event;
use super::verdict::Findings;

/// The `[ban]` section of a policy.
#[derive(Debug)]
pub(super) struct BanTerms {
    pub(super) by: Vec<Attribute>,
    /// A sliding log with room for one denial fewer than starts a ban, so that the one which does
    /// is exactly the one that does not fit. `None` if bans are only made by hand.
    pub(super) strikes: Option<Meter>,
    pub(super) tariff: Tariff,
}

impl Default for BanTerms {
    fn default() -> Self {
        Self { by: vec![Attribute::IP], strikes: None, tariff: Tariff::default() }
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

impl Gate {
    /// The longest of the request's bans.
    #[inline]
    pub(super) fn running_ban(&self, facts: &Facts<'_>, now: Timestamp) -> Option<Ban> {
        if !self.bans.may_hold_any(now) {
            return None;
        }
        let ban = |(by, key)| Some(Ban { by, left: self.bans.left(key, now)? });
        self.ban_keys(facts).filter_map(ban).reduce(Ban::longer)
    }

    /// Counts a denial, which may start bans.
    pub(super) fn strike(&self, facts: &Facts<'_>, now: &mut Now<'_>, found: &mut Findings) {
        let BanTerms { strikes: Some(log), tariff, .. } = &facts.policy.ban else { return };
        for (by, key) in self.ban_keys(facts) {
            self.record(by, self.bans.strike(key, log, tariff, now), found);
        }
    }

    /// Takes note of what the store said of one of a request's attributes.
    pub(super) fn record(&self, by: Attribute, sentence: Option<Sentence>, found: &mut Findings) {
        match sentence {
            Some(Sentence::Started(left)) => {
                self.count(Event::BanStarted);
                found.new_bans.push(Ban { by, left });
            }
            Some(Sentence::NoRoom) => self.count(Event::BanDropped),
            _ => {}
        }
        let ban = sentence.and_then(Sentence::left).map(|left| Ban { by, left });
        found.ban = found.ban.into_iter().chain(ban).reduce(Ban::longer);
    }

    #[inline]
    pub(super) fn ban_keys(&self, facts: &Facts<'_>) -> impl Iterator<Item = (Attribute, KeyHash)> {
        let key =
            |&by| Some((by, self.ban_key(&facts.policy.attributes[by].name, facts.value(by)?)));
        facts.policy.ban.by.iter().filter_map(key)
    }

    /// No rule's key is like it: those have the name of a rule where this has a number.
    #[inline]
    pub(super) fn ban_key(&self, attribute: &str, value: Value<'_>) -> KeyHash {
        self.store.hash(&(0_u8, attribute, value))
    }
}
