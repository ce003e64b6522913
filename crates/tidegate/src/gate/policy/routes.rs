//! A policy with one group, worked out in advance for each path and method.
//!
//! An [`Index`](super::Index) finds all selectors that a path matches, which may take several branches. Here each path
//! leads to one node, which lists only what is left to test, in order: as a rule, nothing.

use ahash::AHashMap;

use super::dictionary::{Dictionary, FEW};
use super::{
    Attribute, Condition, Exemption, Id, Method, Methods, Pattern, Quota, Rule, Selector, Test,
    same,
};
use crate::gate::facts::Facts;
use crate::gate::path::split_first;

/// A parameter's branch is copied into each named one beside it. A policy that makes more copies than this for each
/// of its paths is left to its index.
const COPIES: usize = 32;

#[derive(Debug)]
pub(in crate::gate) struct Routes {
    /// For a path that ends here, by standard method.
    choices: [Box<[Choice]>; Methods::STANDARD.len()],
    /// `None` if the rest of the path makes no difference.
    below: Option<Box<Below>>,
}

#[derive(Debug)]
struct Below {
    named: Dictionary<Routes>,
    other: Routes,
}

#[derive(Debug)]
struct Choice {
    /// The attribute's value that it is for, unless it is for all.
    when: Option<(Attribute, Box<[u8]>)>,
    /// `None` leaves the request to the general path.
    then: Option<(Id, Quota)>,
}

/// A pattern that has matched so far, its selector, and the rule if that is not an exemption's.
type Candidate<'a> = (&'a Pattern, &'a Selector, Option<(Id, &'a Rule)>);

impl Routes {
    pub(in crate::gate) fn new(exemptions: &[Exemption], rules: &[Rule]) -> Option<Self> {
        let exemptions = exemptions.iter().map(|it| (&it.selector, None));
        let rules = (0..).zip(rules).map(|(id, rule)| (&rule.selector, Some((id, rule))));
        let all = exemptions.chain(rules);
        let all: Vec<_> = all
            .flat_map(|(selector, rule)| selector.paths.iter().map(move |it| (it, selector, rule)))
            .collect();
        Self::at_depth(0, &all, &mut (COPIES * all.len()))
    }

    /// The rule that takes the request and its limits there, if that is all there is to know. The path must be plain.
    #[inline(always)]
    pub(in crate::gate) fn find(&self, facts: &Facts<'_>) -> Option<(Id, Quota)> {
        let (mut node, mut path) = (self, facts.path);
        while let Some(below) = &node.below
            && let Some((segment, rest)) = split_first(path)
        {
            (node, path) = (below.named.get(segment).unwrap_or(&below.other), rest);
        }
        for Choice { when, then } in node.choices.get(facts.method.index())? {
            match when {
                Some((attribute, value))
                    if !same(value, facts.text(*attribute).unwrap_or_default()) => {}
                _ => return *then,
            }
        }
        None
    }

    fn at_depth(depth: usize, candidates: &[Candidate<'_>], budget: &mut usize) -> Option<Self> {
        *budget = budget.checked_sub(candidates.len())?;
        let ending: Vec<_> = candidates.iter().filter(|it| it.0.segments.len() <= depth).collect();
        let choices = std::array::from_fn(|method| choices(Method::standard(method), &ending));
        if ending.len() == candidates.len() && ending.iter().all(|it| it.0.open) {
            return Some(Self { choices, below: None });
        }
        let (mut other, mut named) = (Vec::new(), AHashMap::<_, Vec<_>>::new());
        for (place, (pattern, ..)) in candidates.iter().enumerate() {
            match pattern.segments.get(depth) {
                Some(Some(name)) => named.entry(name.clone()).or_default().push(place),
                None if !pattern.open => {}
                _ => other.push(place),
            }
        }
        let mut below = |mut places: Vec<usize>| {
            places.extend(&other);
            places.sort_unstable();
            Self::at_depth(
                depth + 1,
                &places.iter().map(|&it| candidates[it]).collect::<Vec<_>>(),
                budget,
            )
        };
        let named = named.into_iter().map(|(name, places)| Some((name, below(places)?)));
        let named = Dictionary::new(named.collect::<Option<_>>()?);
        Some(Self { choices, below: Some(Box::new(Below { named, other: below(Vec::new())? })) })
    }
}

/// As far as the first that needs the general path, or is for all callers.
fn choices(method: Method, ending: &[&Candidate<'_>]) -> Box<[Choice]> {
    let mut choices = Vec::new();
    let candidates = ending.iter().filter(|it| it.1.methods.meets(method.into()));
    for &&(_, selector, rule) in candidates.filter(|_| method != Method::HEAD) {
        let (Some(when), true) = (condition(selector), choices.len() < FEW) else { break };
        let rule = rule
            .filter(|(_, rule)| is_usual(rule) && (when.is_none() || rule.overrides.is_empty()));
        let overrides =
            rule.iter().flat_map(|&(id, rule)| rule.overrides.iter().map(move |it| (id, it)));
        for (id, it) in overrides {
            let (Some(when), true) = (condition(&it.selector), choices.len() < FEW) else {
                return choices.into();
            };
            choices.push(Choice { when, then: it.in_flight.is_none().then_some((id, it.quota)) });
        }
        let is_last = when.is_none();
        choices.push(Choice { when, then: rule.map(|(id, rule)| (id, rule.quota)) });
        if is_last {
            break;
        }
    }
    choices.into()
}

/// What a selector asks of a caller, if that is no more than one value.
fn condition(selector: &Selector) -> Option<Option<(Attribute, Box<[u8]>)>> {
    match (&selector.when[..], &selector.addresses) {
        ([], None) => Some(None),
        ([Condition { attribute, test: Test::OneOf(values) }], None) if values.len() == 1 => {
            Some(Some((*attribute, values[0].clone())))
        }
        _ => None,
    }
}

fn is_usual(rule: &Rule) -> bool {
    !(rule.shadow || rule.has_parameters || rule.is_settled() || rule.in_flight.is_some())
}
