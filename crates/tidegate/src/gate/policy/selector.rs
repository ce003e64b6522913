//! Which requests a rule, an exemption or an override is for.

use super::{Attribute, Method, MethodSet, Pattern, same};
use crate::gate::address::Ranges;
use crate::gate::facts::Facts;

/// A request must meet every part.
#[derive(Debug)]
pub(in crate::gate) struct Selector {
    pub(in crate::gate) methods: MethodSet,
    /// Any one of them.
    pub(in crate::gate) paths: Vec<Pattern>,
    pub(in crate::gate) when: Vec<Condition>,
    pub(in crate::gate) addresses: Option<Ranges>,
}

#[derive(Debug)]
pub(in crate::gate) struct Condition {
    pub(in crate::gate) attribute: Attribute,
    pub(in crate::gate) test: Test,
}

#[derive(Debug)]
pub(in crate::gate) enum Test {
    /// Sorted.
    OneOf(Vec<Box<[u8]>>),
    Present(bool),
}

/// The part of a selector that a request does not meet.
#[derive(Clone, Copy, Debug)]
pub(in crate::gate) enum Mismatch {
    Method,
    Attribute(Attribute),
    Address,
}

impl Selector {
    /// Whether a request with one of `methods` meets every part but the paths.
    #[inline(always)]
    pub(in crate::gate) fn admits(&self, methods: MethodSet, facts: &Facts<'_>) -> bool {
        self.methods.meets(methods)
            && (self.is_for_all_callers() || self.mismatch(methods, facts).is_none())
    }

    #[inline]
    pub(in crate::gate) fn mismatch(
        &self,
        methods: MethodSet,
        facts: &Facts<'_>,
    ) -> Option<Mismatch> {
        if !self.methods.meets(methods) {
            return Some(Mismatch::Method);
        }
        if let Some(failed) = self.when.iter().find(|it| !it.test.passes(facts.text(it.attribute)))
        {
            return Some(Mismatch::Attribute(failed.attribute));
        }
        let outside =
            |ranges: &Ranges| !facts.client().is_some_and(|client| ranges.contains(client));
        self.addresses.as_ref().is_some_and(outside).then_some(Mismatch::Address)
    }

    pub(in crate::gate) fn names(&self, method: Method) -> bool {
        self.methods != MethodSet::ALL && self.methods.meets(method.into())
    }

    /// False if it is for all paths.
    pub(in crate::gate) fn names_paths(&self) -> bool {
        !self.paths.iter().any(|pattern| pattern.open && pattern.segments.is_empty())
    }

    pub(in crate::gate) fn is_for_all(&self) -> bool {
        !self.names_paths() && self.methods == MethodSet::ALL && self.is_for_all_callers()
    }

    #[inline(always)]
    fn is_for_all_callers(&self) -> bool {
        self.when.is_empty() && self.addresses.is_none()
    }

    /// Whether every caller that meets `other` meets this too, leaving methods and paths aside.
    pub(in crate::gate) fn covers_callers(&self, other: &Self) -> bool {
        let implied = |ours: &Condition| {
            other.when.iter().any(|it| it.attribute == ours.attribute && ours.test.covers(&it.test))
        };
        let within = |ours: &Ranges| other.addresses.as_ref().is_some_and(|it| ours.covers(it));
        self.when.iter().all(implied) && self.addresses.as_ref().is_none_or(within)
    }
}

impl Test {
    #[inline]
    fn passes(&self, value: Option<&[u8]>) -> bool {
        match self {
            Self::OneOf(values) if values.len() == 1 => {
                value.is_some_and(|it| same(&values[0], it))
            }
            Self::OneOf(values) => {
                value.is_some_and(|value| values.binary_search_by(|it| (**it).cmp(value)).is_ok())
            }
            Self::Present(present) => value.is_some() == *present,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (_, Self::OneOf(values)) => values.iter().all(|value| self.passes(Some(value))),
            (Self::Present(ours), Self::Present(theirs)) => ours == theirs,
            (Self::OneOf(_), Self::Present(_)) => false,
        }
    }
}
