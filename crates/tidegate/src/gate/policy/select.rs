//! Finds the exemption and the rules that a request meets, whatever the router takes its path for.
//!
//! Each [reading](Readings) of the path has its own rules. Within a reading, a rule that names paths applies if
//! any [alias](Alias) meets it, since the router may have such a route. A rule for all paths is for what is left,
//! and applies only if no alias meets one above it.

use arrayvec::ArrayVec;

use super::{Exemption, Id, Method, Policy};
use crate::gate::bounds::{GROUPS, PATTERN_SEGMENTS};
use crate::gate::facts::{Facts, Refusal};
use crate::gate::path::{Alias, Buffer, Readings, Target, without_last_slash};

/// The rules that apply under one path and method, in the file's order: for each group, one that is enforced and
/// one shadow.
pub(in crate::gate) type Applied = ArrayVec<Id, { GROUPS * 2 }>;

/// The first rules of a group to match. A shadow rule does not end the search, so adding one never
/// switches another rule off.
#[derive(Clone, Copy)]
struct First {
    enforced: Id,
    shadow: Id,
}

const NONE: Id = Id::MAX;

impl Policy {
    /// The exemption that the request has under every reading.
    #[inline(always)]
    pub(in crate::gate) fn exemption(
        &self,
        facts: &Facts<'_>,
    ) -> Result<Option<&Exemption>, Refusal> {
        match facts.plain_path {
            _ if self.exemptions.is_empty() => Ok(None),
            Some(sent) if facts.other_method.is_none() => {
                match self.exemption_of(facts.path, facts) {
                    Some(_) if sent != facts.path => self.exemption_of_all(facts),
                    exemption => Ok(exemption),
                }
            }
            _ => self.exemption_of_all(facts),
        }
    }

    /// Adds the rules of a request to `applied`, unless it has to be left to [`each_rule`](Self::each_rule).
    #[inline(always)]
    pub(in crate::gate) fn select_plainly(&self, facts: &Facts<'_>, applied: &mut Applied) -> bool {
        let is_plain =
            (facts.plain_path.is_some() || !self.reads_paths) && facts.other_method.is_none();
        if is_plain {
            self.select(facts.path, facts, applied);
        }
        is_plain
    }

    /// Visits each rule that applies, with the facts as they are under it. A rule may come more than once.
    #[inline(never)]
    pub(in crate::gate) fn each_rule(
        &self,
        facts: &Facts<'_>,
        visit: &mut dyn FnMut(Id, &Facts<'_>),
    ) -> Result<(), Refusal> {
        self.each_reading(facts, |reading, facts| self.each_rule_of(reading, facts, visit))
    }

    /// Visits the rule with the parameters that it takes from a path, which is still escaped.
    pub(in crate::gate) fn with_parameters<R>(
        &self,
        (id, alias): (Id, Alias<'_>),
        facts: &Facts<'_>,
        visit: impl FnOnce(&Facts<'_>) -> R,
    ) -> R {
        let path = without_last_slash(alias.path);
        let mut patterns = self.rule(id).selector.paths.iter();
        let parameters = patterns.find(|it| it.matches(path)).map_or(&[][..], |it| &it.parameters);
        let parameters = || parameters.iter().filter_map(|it| Some((it.attribute?, it)));
        let (mut values, mut ends) = (Buffer::new(), ArrayVec::<_, PATTERN_SEGMENTS>::new());
        for (attribute, parameter) in parameters() {
            let folds = self.routing.ignores_case || self.attributes[attribute].ignores_case;
            parameter.push_value(alias.escaped, folds, &mut values);
            ends.push(values.len());
        }
        let starts = [0].into_iter().chain(ends.iter().copied());
        let values = starts.zip(&ends).map(|(start, &end)| &values[start..end]);
        facts.with_defaults(parameters().map(|(attribute, _)| attribute).zip(values), visit)
    }

    fn each_reading(
        &self,
        facts: &Facts<'_>,
        mut visit: impl FnMut(&[u8], &Facts<'_>),
    ) -> Result<(), Refusal> {
        let mut readings = Readings::default();
        readings.find(if self.reads_paths {
            Target::new(facts.request.target).path
        } else {
            b""
        })?;
        for reading in readings.iter() {
            let path = self.routing.canonical(reading, facts.request.root);
            let mut facts = *facts;
            facts.path = &path;
            for method in [facts.method].into_iter().chain(facts.other_method) {
                facts.method = method;
                visit(reading, &facts);
            }
        }
        Ok(())
    }

    fn each_rule_of(
        &self,
        reading: &[u8],
        facts: &Facts<'_>,
        visit: &mut dyn FnMut(Id, &Facts<'_>),
    ) {
        // The rules for all paths that some alias has come to, and each group's first that names paths.
        let (mut rest, mut routes) =
            (Applied::new(), [First { enforced: NONE, shadow: NONE }; GROUPS]);
        self.routing.aliases(reading, facts.request.root, |alias| {
            for id in self.rules_of(alias, facts) {
                let (rule, route) = (self.rule(id), &mut routes[self.rule(id).group]);
                if rule.selector.names_paths() {
                    let first = if rule.shadow { &mut route.shadow } else { &mut route.enforced };
                    *first = id.min(*first);
                    self.with_parameters((id, alias), facts, |facts| visit(id, facts));
                } else if !rest.contains(&id) {
                    rest.push(id);
                }
            }
        });
        for id in rest {
            let (rule, First { enforced, shadow }) = (self.rule(id), routes[self.rule(id).group]);
            if id < enforced && (id < shadow || !rule.shadow) {
                self.with_parameters((id, facts.path.into()), facts, |facts| visit(id, facts));
            }
        }
    }

    fn rules_of(&self, alias: Alias<'_>, facts: &Facts<'_>) -> Applied {
        let mut applied = Applied::new();
        self.select(without_last_slash(alias.path), facts, &mut applied);
        applied
    }

    /// A reading is exempt if one of its names is, in every form, and no other is that of a limited route.
    #[inline(never)]
    fn exemption_of_all(&self, facts: &Facts<'_>) -> Result<Option<&Exemption>, Refusal> {
        let (mut weakest, mut is_exempt) = (None::<&Exemption>, true);
        self.each_reading(facts, |reading, facts| {
            let (mut names, mut unexempt, mut routed) = (0, 0, 0);
            self.routing.aliases(reading, facts.request.root, |alias| {
                names |= alias.name;
                let path = if alias.path == b"/" { b"" } else { alias.path };
                if let Some(exemption) = self.exemption_of(path, facts) {
                    weakest = weakest.filter(|it| !it.even_if_banned).or(Some(exemption));
                } else if is_exempt {
                    let mut rules = self.rules_of(alias, facts).into_iter().map(|id| self.rule(id));
                    let is_routed = rules.any(|it| !it.shadow && it.selector.names_paths());
                    (unexempt, routed) = (unexempt | alias.name, routed | u8::from(is_routed));
                }
            });
            is_exempt &= names & !unexempt != 0 && routed == 0;
        })?;
        Ok(weakest.filter(|_| is_exempt))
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

    #[inline(always)]
    fn select(&self, path: &[u8], facts: &Facts<'_>, applied: &mut Applied) {
        let mut firsts = self.firsts(path, facts.method.or_get(), facts);
        if facts.method == Method::HEAD && self.names_head {
            let names_head = |id| id != NONE && self.rule(id).selector.names(Method::HEAD);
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
                if id != NONE {
                    applied.push(id);
                }
            }
        }
        if applied.len() > 1 {
            applied.sort_unstable();
        }
    }

    #[inline(always)]
    fn firsts(&self, path: &[u8], method: Method, facts: &Facts<'_>) -> [First; GROUPS] {
        let mut firsts = [First { enforced: NONE, shadow: NONE }; GROUPS];
        self.rule_index.candidates(path, facts, &mut |id| {
            let rule = self.rule(id);
            let first = &mut firsts[rule.group];
            if id < first.enforced && rule.selector.admits(method.into(), facts) {
                if rule.shadow {
                    first.shadow = first.shadow.min(id);
                } else {
                    let shadow = if first.shadow < id { first.shadow } else { NONE };
                    *first = First { enforced: id, shadow };
                }
            }
        });
        firsts
    }
}
