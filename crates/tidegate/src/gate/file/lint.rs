//! Warns of rules and overrides that can never have their effect.

use super::Compiler;
use super::node::Node;
use crate::gate::policy::{Cost, Exemption, MethodSet, Rivals, Rule, Selector};

impl Compiler<'_> {
    pub(super) fn lint(&mut self, nodes: &[Node<'_>], rules: &[Rule], exemptions: &[Exemption]) {
        if rules.is_empty() {
            self.warn(0, "there is no [[rule]], so nothing is limited");
        }
        let (mut earlier, mut exempt) = (Rivals::default(), Rivals::default());
        exemptions.iter().enumerate().for_each(|(place, it)| exempt.add(place, &it.selector));
        for (place, (node, rule)) in nodes.iter().zip(rules).enumerate() {
            let name = &rule.name;
            let rivals = (earlier.of(&rule.selector).into_iter().map(|it| &rules[it]))
                .filter(|it| it.group == rule.group && (rule.shadow || !it.shadow));
            earlier.add(place, &rule.selector);
            let exempt = exempt.of(&rule.selector).into_iter().map(|it| &exemptions[it]);
            if let Some(first) = covering(&rule.selector, rivals.map(|it| (it, &it.selector))) {
                let (first, line) = (&first.name, first.line);
                self.warn(node.at, format_args!(
                    "rule {name:?} can never match: {first:?} on line {line} takes its requests first; \
                     move it above that rule, or to another group"
                ));
            } else if let Some(line) =
                covering(&rule.selector, exempt.map(|it| (it.line, &it.selector)))
            {
                self.warn(node.at, format_args!(
                    "rule {name:?} can never match: line {line} exempts its requests; narrow the exemption"
                ));
            }
            self.lint_sources(*node, rule);
            let too_small = |cost| {
                self.limits.get(rule.quota.0)?.0.iter().find(|it| (1..cost).contains(&it.burst()))
            };
            if let Cost::Fixed(cost) | Cost::Attribute(_, Some(cost)) = rule.cost
                && let Some(limit) = too_small(cost)
            {
                self.warn(
                    node.at,
                    format_args!(
                        "rule {name:?} denies everything: a cost of {cost} never fits {limit}"
                    ),
                );
            }
            let mut earlier = Rivals::default();
            for (place, later) in rule.overrides.iter().enumerate() {
                let mut rivals =
                    earlier.of(&later.selector).into_iter().map(|it| &rule.overrides[it]);
                earlier.add(place, &later.selector);
                if let Some(first) = rivals.find(|it| it.selector.covers_callers(&later.selector)) {
                    self.warn(self.source.start_of(later.line), format_args!(
                        "this override can never match: the one on line {} takes its requests first; move it above that one",
                        first.line
                    ));
                }
            }
        }
    }
}

/// One of the `rivals`, if between them they take every request that `selector` is for.
fn covering<'a, T>(
    selector: &Selector,
    rivals: impl Iterator<Item = (T, &'a Selector)>,
) -> Option<T> {
    // For each path, the methods that no rival has taken.
    let mut free = vec![selector.methods; selector.paths.len()];
    for (label, rival) in rivals.filter(|(_, rival)| rival.covers_callers(selector)) {
        let mut took_any = false;
        for (free, path) in free.iter_mut().zip(&selector.paths) {
            if rival.methods.meets(*free) && rival.paths.iter().any(|it| it.covers(path)) {
                (*free, took_any) = (free.without(rival.methods), true);
            }
        }
        if took_any && free.iter().all(|&free| free == MethodSet::NONE) {
            return Some(label);
        }
    }
    None
}
