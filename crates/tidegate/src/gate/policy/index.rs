//! Narrows many selectors down to the few that a request may meet, by its path and then by the
//! value of an attribute. The work does not grow with the number of selectors.

use ahash::{AHashMap, AHashSet};

use super::dictionary::{Dictionary, FEW};
use super::{Attribute, Condition, Id, Selector, Test};
use crate::gate::facts::Facts;
use crate::gate::path::split_first;

/// A selector with several paths is filed under each of its values only up to this many, which
/// bounds the index's size.
const MAX_COPIES: usize = 16;

/// A tree of path segments. Unlike a router, it finds every pattern that matches.
#[derive(Debug, Default)]
pub(in crate::gate) struct Index {
    /// The patterns that end here, and those that end here with `*`.
    closed: Shelf,
    open: Shelf,
    named: Dictionary<Index>,
    any: Option<Box<Index>>,
}

type Entry<'a> = (Id, &'a Selector);

impl Index {
    pub(in crate::gate) fn new<'a>(selectors: impl Iterator<Item = &'a Selector>) -> Self {
        let patterns = (0..)
            .zip(selectors)
            .flat_map(|entry| (0..entry.1.paths.len()).map(move |it| (entry, it)));
        Self::at_depth(0, patterns.collect())
    }

    /// Each pattern is an entry and the place of one of its paths.
    fn at_depth(depth: usize, patterns: Vec<(Entry<'_>, usize)>) -> Self {
        let (mut closed, mut open, mut any) = (Vec::new(), Vec::new(), Vec::new());
        let mut named = AHashMap::<_, Vec<_>>::new();
        for (entry, place) in patterns {
            let pattern = &entry.1.paths[place];
            match pattern.segments.get(depth) {
                None if pattern.open => open.push(entry),
                None => closed.push(entry),
                Some(None) => any.push((entry, place)),
                Some(Some(name)) => named.entry(name.clone()).or_default().push((entry, place)),
            }
        }
        let below = |patterns| Self::at_depth(depth + 1, patterns);
        Self {
            closed: Shelf::new(&closed),
            open: Shelf::new(&open),
            named: Dictionary::new(named.into_iter().map(|(name, it)| (name, below(it))).collect()),
            any: (!any.is_empty()).then(|| Box::new(below(any))),
        }
    }

    /// Visits, in no order, every selector that the request meets, and only ones whose paths match.
    pub(in crate::gate) fn candidates(
        &self,
        mut path: &[u8],
        facts: &Facts<'_>,
        visit: &mut impl FnMut(Id),
    ) {
        let mut node = self;
        loop {
            node.open.candidates(facts, visit);
            if path.is_empty() {
                return node.closed.candidates(facts, visit);
            }
            if node.named.is_empty() && node.any.is_none() {
                return;
            }
            let Some((segment, rest)) = split_first(path) else { return };
            path = rest;
            node = match (node.named.get(segment), &node.any) {
                (Some(named), Some(any)) => {
                    any.candidates(path, facts, visit);
                    named
                }
                (Some(named), None) => named,
                (None, Some(any)) => any,
                (None, None) => return,
            };
        }
    }
}

/// Selectors, each filed under the values of its most telling attribute if there are many.
#[derive(Debug, Default)]
pub(in crate::gate) struct Shelf {
    unfiled: Vec<Id>,
    filed: Vec<(Attribute, Dictionary<Vec<Id>>)>,
}

impl Shelf {
    pub(in crate::gate) fn new(entries: &[Entry<'_>]) -> Self {
        if entries.len() <= FEW {
            return Self {
                unfiled: entries.iter().map(|entry| entry.0).collect(),
                filed: Vec::new(),
            };
        }
        let mut variety = AHashMap::<_, AHashSet<_>>::new();
        for (attribute, values) in entries.iter().flat_map(|entry| filings(entry.1)) {
            variety.entry(attribute).or_default().extend(values);
        }
        let (mut unfiled, mut filed) = (Vec::new(), AHashMap::<_, AHashMap<_, Vec<_>>>::new());
        for &(id, selector) in entries {
            match filings(selector).max_by_key(|(attribute, _)| variety[attribute].len()) {
                Some((attribute, values)) => {
                    let by_value = filed.entry(attribute).or_default();
                    values.iter().for_each(|it| by_value.entry(it.clone()).or_default().push(id));
                }
                None => unfiled.push(id),
            }
        }
        let filed = filed.into_iter().map(|(attribute, ids)| (attribute, Dictionary::new(ids)));
        Self { unfiled, filed: filed.collect() }
    }

    /// Visits, in no order, at least the selectors that the request meets.
    #[inline(always)]
    pub(in crate::gate) fn candidates(&self, facts: &Facts<'_>, visit: &mut impl FnMut(Id)) {
        self.unfiled.iter().for_each(|&id| visit(id));
        if !self.filed.is_empty() {
            self.filed_candidates(facts, visit);
        }
    }

    #[inline(never)]
    fn filed_candidates(&self, facts: &Facts<'_>, visit: &mut impl FnMut(Id)) {
        for (attribute, by_value) in &self.filed {
            if let Some(ids) = facts.text(*attribute).and_then(|value| by_value.get(value)) {
                ids.iter().for_each(|&id| visit(id));
            }
        }
    }
}

/// The attributes that a selector could be filed by, and their values.
fn filings(selector: &Selector) -> impl Iterator<Item = (Attribute, &[Box<[u8]>])> {
    selector.when.iter().filter_map(|Condition { attribute, test }| match test {
        Test::OneOf(values) if selector.paths.len().min(values.len()) <= MAX_COPIES => {
            Some((*attribute, values.as_slice()))
        }
        _ => None,
    })
}
