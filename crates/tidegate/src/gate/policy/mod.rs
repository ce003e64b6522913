//! A policy, in the form that requests are held against. [`file`](super::file) makes it.

mod index;
mod names;
mod pattern;
mod rivals;
mod rule;
mod selector;

use arrayvec::ArrayVec;
use tidegate_core::Bound;

pub(super) use index::{Index, Shelf};
pub(super) use names::{Attribute, Attributes, HeaderSource, Method, MethodSet, Methods};
pub(super) use pattern::Pattern;
pub(super) use rivals::Rivals;
pub(super) use rule::{Keying, MissingKey, Override, Quota, Rule, read_limits};
pub(super) use selector::{Condition, Mismatch, Selector, Test};

use super::address::Addressing;
use super::ban::BanTerms;
use super::bounds::GROUPS;
use super::facts::Facts;
use super::response::Response;

#[derive(Debug)]
pub(super) struct Policy {
    pub(super) rules: Vec<Rule>,
    /// Those of every rule and override, and of the strikes.
    pub(super) limits: Vec<Bound>,
    pub(super) rule_index: Index,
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
}

#[derive(Debug)]
pub(super) struct Exemption {
    pub(super) selector: Selector,
    pub(super) even_if_banned: bool,
    pub(super) line: usize,
}

/// The place of a rule, an exemption or an override among its kind.
pub(super) type Id = u16;

/// The rules that apply to a request, in the file's order: for each group and each reading of the
/// path, one that is enforced and one shadow.
pub(super) type Applied = ArrayVec<Id, { GROUPS * 4 }>;

/// The first rules of a group to match. A shadow rule does not end the search, so adding one never
/// switches another rule off.
#[derive(Clone, Copy)]
struct First {
    enforced: Id,
    shadow: Id,
}

impl First {
    const NONE: Id = Id::MAX;
}

impl Policy {
    #[inline]
    pub(super) fn rule(&self, id: Id) -> &Rule {
        &self.rules[usize::from(id)]
    }

    /// `None` if it is unlimited.
    #[inline(always)]
    pub(super) fn limits_of(&self, quota: Quota) -> Option<&Bound> {
        self.limits.get(quota.0)
    }

    /// The exemption that the request has, both as it was sent and once it is normalised.
    #[inline(always)]
    pub(super) fn exemption(&self, facts: &Facts<'_>) -> Option<&Exemption> {
        if self.exemptions.is_empty() {
            return None;
        }
        let normal = self.exemption_of(facts.path.normal, facts)?;
        let Some(sent) = facts.path.sent else { return Some(normal) };
        let sent = self.exemption_of(sent, facts)?;
        Some(if sent.even_if_banned { normal } else { sent })
    }

    #[inline]
    fn exemption_of(&self, path: &[u8], facts: &Facts<'_>) -> Option<&Exemption> {
        let (methods, mut best) = (facts.method.with_get(), None::<&Exemption>);
        self.exemption_index.candidates(path, facts, &mut |id| {
            let exemption = &self.exemptions[usize::from(id)];
            if best.is_none_or(|best| !best.even_if_banned)
                && exemption.selector.admits(methods, facts)
            {
                best = Some(exemption);
            }
        });
        best
    }

    /// Adds the rules that apply to `applied`.
    #[inline(always)]
    pub(super) fn select(&self, facts: &Facts<'_>, applied: &mut Applied) {
        self.select_for(facts.path.normal, facts, applied);
        if let Some(literal) = facts.path.literal {
            self.select_for(literal, facts, applied);
        }
        if applied.len() > 1 {
            applied.sort_unstable();
        }
    }

    #[inline(always)]
    fn select_for(&self, path: &[u8], facts: &Facts<'_>, applied: &mut Applied) {
        let mut firsts = self.firsts(path, facts.method.or_get(), facts);
        if facts.method == Method::HEAD && self.names_head {
            let names_head = |id| id != First::NONE && self.rule(id).selector.names(Method::HEAD);
            for (first, head) in firsts.iter_mut().zip(self.firsts(path, Method::HEAD, facts)) {
                if names_head(head.enforced) {
                    *first = head;
                } else if names_head(head.shadow) {
                    first.shadow = head.shadow;
                }
            }
        }
        for &First { enforced, shadow } in firsts.iter().take(self.groups.len()) {
            for id in [enforced, shadow] {
                if id != First::NONE && !applied.contains(&id) {
                    applied.push(id);
                }
            }
        }
    }

    #[inline(always)]
    fn firsts(&self, path: &[u8], method: Method, facts: &Facts<'_>) -> [First; GROUPS] {
        let mut firsts = [First { enforced: First::NONE, shadow: First::NONE }; GROUPS];
        self.rule_index.candidates(path, facts, &mut |id| {
            let rule = self.rule(id);
            let first = &mut firsts[rule.group];
            if id < first.enforced && rule.selector.admits(method.into(), facts) {
                if rule.shadow {
                    first.shadow = first.shadow.min(id);
                } else {
                    *first = First {
                        enforced: id,
                        shadow: if first.shadow < id { first.shadow } else { First::NONE },
                    };
                }
            }
        });
        firsts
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
