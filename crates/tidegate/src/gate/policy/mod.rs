//! A policy, in the form that requests are held against. [`file`](super::file) makes it.

mod dictionary;
mod index;
mod names;
mod pattern;
mod rivals;
mod routes;
mod rule;
mod select;
mod selector;

use ahash::AHashMap;
use tidegate_core::Bound;

pub(super) use index::{Index, Shelf};
pub(super) use names::{Attribute, Attributes, HeaderSource, Method, MethodSet, Methods, Rewrite};
pub(super) use pattern::Pattern;
pub(super) use rivals::Rivals;
pub(super) use routes::Routes;
pub(super) use rule::{Cost, Keying, MissingKey, Override, Quota, Rule, Statuses, read_limits};
pub(super) use select::Applied;
pub(super) use selector::{Condition, Mismatch, Selector, Test};

use super::address::Addressing;
use super::ban::BanTerms;
use super::notices::Notices;
use super::path::Routing;
use super::response::Response;

#[derive(Debug)]
pub(super) struct Policy {
    pub(super) text: String,
    pub(super) rules: Vec<Rule>,
    /// Those of every rule and override, and of the strikes.
    pub(super) limits: Vec<Bound>,
    pub(super) rule_ids: AHashMap<String, Id>,
    pub(super) rule_index: Index,
    /// Whether a request's path can make any difference.
    pub(super) reads_paths: bool,
    pub(super) routing: Routing,
    /// For the [usual](super::usual) check, if the policy and its store allow for one.
    pub(super) routes: Option<Routes>,
    pub(super) groups: Vec<String>,
    /// Whether any rule names HEAD.
    pub(super) names_head: bool,
    pub(super) exemptions: Vec<Exemption>,
    pub(super) exemption_index: Index,
    pub(super) ban: BanTerms,
    pub(super) attributes: Attributes,
    pub(super) methods: Methods,
    pub(super) addressing: Addressing,
    pub(super) response: Response,
    pub(super) warnings: Vec<String>,
    pub(super) notices: Notices,
}

#[derive(Debug)]
pub(super) struct Exemption {
    pub(super) selector: Selector,
    pub(super) even_if_banned: bool,
    pub(super) line: usize,
}

/// The place of a rule, an exemption or an override among its kind.
pub(super) type Id = u16;

impl Policy {
    #[inline]
    pub(super) fn rule(&self, id: Id) -> &Rule {
        &self.rules[usize::from(id)]
    }

    /// Whether any of a request's values, or its method, may not be as it was sent.
    #[inline(always)]
    pub(super) fn rewrites(&self) -> bool {
        !self.attributes.rewrites.is_empty() || self.routing.method_header.is_some()
    }

    /// `None` if it is unlimited.
    #[inline(always)]
    pub(super) fn limits_of(&self, quota: Quota) -> Option<&Bound> {
        self.limits.get(quota.0)
    }
}

/// `a == b`, without a call to the C library for the short names that policies have.
#[inline(always)]
fn same(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk() && a.last_chunk::<N>() == b.last_chunk()
    }
    a.len() == b.len()
        && match a.len() {
            2..4 => ends::<2>(a, b),
            4..8 => ends::<4>(a, b),
            8..=16 => ends::<8>(a, b),
            _ => a == b,
        }
}
