//! One rule: whose quota a request spends, and how large that is.

use std::ops::RangeInclusive;

use tidegate_core::{
    Algorithm, Error, HashedPrefix, Key, KeyHash, KeySink, Limits, PooledCounters, Store, Totals,
    UNLIMITED, check_suits,
};

use super::{Attribute, Id, Selector, Shelf};
use crate::gate::facts::{Facts, Refusal};
use crate::gate::stats::RuleEvent;

#[derive(Debug)]
pub(in crate::gate) struct Rule {
    pub(in crate::gate) name: String,
    pub(in crate::gate) line: usize,
    pub(in crate::gate) group: usize,
    pub(in crate::gate) shadow: bool,
    pub(in crate::gate) selector: Selector,
    /// The key, its fallback if it has one, and last the one with no parts, which all can have.
    pub(in crate::gate) keyings: Vec<Keying>,
    pub(in crate::gate) missing_key: MissingKey,
    pub(in crate::gate) cost: Cost,
    /// The statuses that keep their charge. With `None`, all do.
    pub(in crate::gate) counted: Option<Statuses>,
    pub(in crate::gate) in_flight: Option<u16>,
    /// Whether part of its key can come from the path.
    pub(in crate::gate) has_parameters: bool,
    pub(in crate::gate) algorithm: Algorithm,
    pub(in crate::gate) quota: Quota,
    pub(in crate::gate) overrides: Vec<Override>,
    pub(in crate::gate) override_shelf: Shelf,
    pub(in crate::gate) counters: PooledCounters<{ RuleEvent::COUNT }>,
    /// The same for all gates on a state file.
    pub(in crate::gate) totals: Option<Totals<{ RuleEvent::COUNT }>>,
}

/// The units that a request spends.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::gate) enum Cost {
    #[default]
    OfTheCall,
    Fixed(u64),
    /// An estimate at the check, and the true figure afterwards. Without an estimate it is the number or,
    /// failing that, the call's.
    Attribute(Attribute, Option<u64>),
}

impl Cost {
    #[inline(always)]
    pub(in crate::gate) fn of(self, facts: &Facts<'_>) -> Result<u64, Refusal> {
        match self {
            Self::OfTheCall => Ok(facts.request.cost),
            Self::Fixed(cost) => Ok(cost),
            Self::Attribute(attribute, default) => match facts.text(attribute) {
                Some(text) => Self::parse(text).ok_or(Refusal::NotACost(attribute)),
                None => Ok(default.unwrap_or(facts.request.cost)),
            },
        }
    }

    /// Digits, and perhaps a fraction, which is rounded up.
    pub(in crate::gate) fn parse(text: &[u8]) -> Option<u64> {
        let text = str::from_utf8(text.trim_ascii()).ok()?;
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let is_digits = |it: &str| !it.is_empty() && it.bytes().all(|byte| byte.is_ascii_digit());
        let whole = (is_digits(whole) && is_digits(fraction)).then(|| whole.parse::<u64>())?;
        Some(whole.unwrap_or(u64::MAX).saturating_add(fraction.bytes().any(|it| it != b'0').into()))
    }
}

#[derive(Debug)]
pub(in crate::gate) struct Statuses(pub(in crate::gate) Vec<RangeInclusive<u16>>);

impl Statuses {
    pub(in crate::gate) fn contains(&self, status: u16) -> bool {
        self.0.iter().any(|range| range.contains(&status))
    }
}

/// What becomes of a request that has neither a rule's key nor its fallback.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::gate) enum MissingKey {
    /// All such requests share one quota.
    #[default]
    Share,
    Deny,
    Allow,
}

#[derive(Debug)]
pub(in crate::gate) struct Override {
    pub(in crate::gate) selector: Selector,
    pub(in crate::gate) quota: Quota,
    pub(in crate::gate) in_flight: Option<u16>,
    pub(in crate::gate) line: usize,
}

impl Rule {
    #[inline(always)]
    pub(in crate::gate) fn count(&self, event: RuleEvent) {
        self.counters.add(event as usize, 1);
        if let Some(totals) = &self.totals {
            totals.count(event as usize);
        }
    }

    /// Whether a charge can change once its request has ended.
    #[inline(always)]
    pub(in crate::gate) fn is_settled(&self) -> bool {
        self.counted.is_some() || matches!(self.cost, Cost::Attribute(..))
    }

    /// Its key and any fallback, each after its place.
    pub(in crate::gate) fn own_keyings(&self) -> impl Iterator<Item = (usize, &Keying)> {
        self.keyings.iter().enumerate().take(self.keyings.len() - 1)
    }

    /// Those of its key and of its fallback.
    pub(in crate::gate) fn key_parts(&self) -> impl Iterator<Item = Attribute> {
        self.keyings.iter().flat_map(|keying| keying.parts.iter().copied())
    }

    /// The place of the first keying whose parts the request has, and whether that is only the
    /// last resort.
    #[inline(always)]
    pub(in crate::gate) fn keying(&self, facts: &Facts<'_>) -> (usize, bool) {
        let place = self.keyings.iter().position(|keying| facts.has_all(keying.needs)).unwrap_or(0);
        (place, place + 1 == self.keyings.len())
    }

    pub(in crate::gate) fn shelve_overrides(&mut self) {
        let entries: Vec<_> = (0..).zip(self.overrides.iter().map(|it| &it.selector)).collect();
        self.override_shelf = Shelf::new(&entries);
    }

    /// The first of the file's overrides that the request meets.
    #[inline(always)]
    pub(in crate::gate) fn overriding(&self, facts: &Facts<'_>) -> Option<&Override> {
        let mut first = Id::MAX;
        self.override_shelf.candidates(facts, &mut |id| {
            let selector = &self.overrides[usize::from(id)].selector;
            if id < first && selector.admits(facts.method.into(), facts) {
                first = id;
            }
        });
        self.overrides.get(usize::from(first))
    }
}

/// Limits that apply together, by their place in [`Policy::limits`](super::Policy::limits).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gate) struct Quota(pub(in crate::gate) usize);

impl Quota {
    pub(in crate::gate) const UNLIMITED: Self = Self(usize::MAX);
}

/// `None` for `unlimited`.
pub(in crate::gate) fn read_limits(
    text: &str,
    algorithm: Algorithm,
) -> Result<Option<Limits>, Error> {
    if text.trim().eq_ignore_ascii_case(UNLIMITED) {
        return Ok(None);
    }
    let limits = Limits::new(text)?;
    check_suits(&limits, algorithm).map(|()| Some(limits))
}

/// The attributes that make a key.
#[derive(Debug)]
pub(in crate::gate) struct Keying {
    /// The names of the rule and the parts. It keeps rules apart in the tables that they share,
    /// and is all that ties spent units to a rule, so they outlast a reload.
    label: String,
    prefix: Option<HashedPrefix>,
    /// A bit for each of the parts.
    pub(in crate::gate) needs: u32,
    pub(in crate::gate) parts: Vec<Attribute>,
}

impl Keying {
    pub(in crate::gate) fn new(rule: &str, parts: &[(&str, Attribute)], store: &Store) -> Self {
        let label = parts.iter().fold(rule.to_owned(), |label, (name, _)| label + " " + name);
        let parts: Vec<_> = parts.iter().map(|part| part.1).collect();
        let needs = parts.iter().fold(0, |needs, part| needs | part.bit());
        Self { prefix: store.hash_prefix(&label), label, parts, needs }
    }

    #[inline(always)]
    pub(in crate::gate) fn hash(&self, store: &Store, facts: &Facts<'_>) -> KeyHash {
        match (self.prefix, &self.parts[..]) {
            (Some(prefix), &[part]) if !part.is_built_in() => {
                store.hash_after(prefix, facts.text(part).unwrap_or_default())
            }
            _ => self.hash_any(store, facts),
        }
    }

    #[inline(never)]
    fn hash_any(&self, store: &Store, facts: &Facts<'_>) -> KeyHash {
        match self.prefix {
            Some(prefix) => {
                store.hash_after(prefix, &RuleKey { label: None, parts: &self.parts, facts })
            }
            None => store.hash(&RuleKey { label: Some(&self.label), parts: &self.parts, facts }),
        }
    }
}

struct RuleKey<'a> {
    label: Option<&'a str>,
    parts: &'a [Attribute],
    facts: &'a Facts<'a>,
}

impl Key for RuleKey<'_> {
    #[inline(always)]
    fn feed(&self, sink: &mut impl KeySink) {
        // The label fixes the number of parts, so it needs no tuple around it.
        self.label.iter().for_each(|label| label.feed(sink));
        self.parts.iter().filter_map(|&part| self.facts.value(part)).for_each(|it| it.feed(sink));
    }
}
