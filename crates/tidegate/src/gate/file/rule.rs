//! Reads `[[rule]]` and `[[exempt]]`.

use std::ops::RangeInclusive;

use tidegate_core::{Algorithm, MAX_PERMITS};

use super::Compiler;
use super::node::{Node, Parsed, Table};
use crate::gate::bounds;
use crate::gate::policy::{
    Cost, Exemption, Keying, MissingKey, Override, Quota, Rule, Shelf, Statuses, read_limits,
};

const RULE_FIELDS: &[&str] = &[
    "name",
    "group",
    "methods",
    "paths",
    "when",
    "addresses",
    "key",
    "fallback",
    "missing_key",
    "limit",
    "algorithm",
    "cost",
    "count_if_status",
    "in_flight",
    "shadow",
    "override",
];
const OVERRIDE_FIELDS: &[&str] = &["when", "addresses", "limit", "in_flight"];
const COST_FIELDS: &[&str] = &["attribute", "default"];
const EXEMPTION_FIELDS: &[&str] = &["methods", "paths", "when", "addresses", "even_if_banned"];
const MISSING_KEY: &[(&str, MissingKey)] =
    &[("share", MissingKey::Share), ("deny", MissingKey::Deny), ("allow", MissingKey::Allow)];

impl Compiler<'_> {
    pub(super) fn rule(&mut self, node: Node<'_>) -> Parsed<Rule> {
        let table = node.table("a rule", RULE_FIELDS)?;
        let name = self.rule_name(table.require("name", "\"reads\"")?)?;
        let algorithm =
            |node: Node<'_>| node.text("gcra")?.parse().map_err(|it| node.engine_error(it));
        let algorithm = table.read("algorithm", algorithm)?.unwrap_or_default();

        let in_flight = table.read("in_flight", permits)?;
        let has_rate =
            ["limit", "cost", "count_if_status"].iter().any(|it| table.get(it).is_some());
        let mut quota = Quota::UNLIMITED;
        if has_rate || in_flight.is_none() {
            let limit = table.require("limit", "\"60/minute\"")?;
            quota = self.quota(limit, algorithm)?;
            if quota == Quota::UNLIMITED {
                return Err(
                    limit.error("only an override can be unlimited; use [[exempt]] instead")
                );
            }
        }
        let overrides = table.get("override").map(Node::items).unwrap_or_default().into_iter();
        let overrides: Vec<_> =
            overrides.map(|it| self.overriding(it, algorithm, quota)).collect::<Parsed<_>>()?;

        let counters = match self.previous.get(name) {
            Some(previous) => previous.counters.clone(),
            None => self.counters.take().map_err(|error| node.engine_error(error))?,
        };
        Ok(Rule {
            name: name.into(),
            line: node.line(),
            group: self.group(&table)?,
            shadow: table.read("shadow", Node::flag)?.unwrap_or(false),
            selector: self.selector(&table)?,
            keyings: self.keyings(name, &table)?,
            missing_key: table
                .read("missing_key", |it| it.choice(MISSING_KEY))?
                .unwrap_or_default(),
            cost: table.read("cost", |it| self.cost(it))?.unwrap_or_default(),
            counted: table.read("count_if_status", statuses)?,
            // These two are known once the attributes are.
            has_parameters: false,
            override_shelf: Shelf::default(),
            in_flight,
            algorithm,
            quota,
            overrides,
            counters,
            totals: self.store.totals(&format!("rule {name}")),
        })
    }

    pub(super) fn exemption(&mut self, node: Node<'_>) -> Parsed<Exemption> {
        let table = node.table("an exemption", EXEMPTION_FIELDS)?;
        let selector = self.selector(&table)?;
        if selector.is_for_all() {
            return Err(
                node.error("this would exempt every request; give it paths, when or addresses")
            );
        }
        let even_if_banned = table.read("even_if_banned", Node::flag)?.unwrap_or(false);
        Ok(Exemption { selector, even_if_banned, line: node.line() })
    }

    fn rule_name<'n>(&mut self, node: Node<'n>) -> Parsed<&'n str> {
        let name = node.name()?;
        match self.rule_lines.insert(name.into(), node.line()) {
            Some(line) => Err(node.error(format_args!(
                "the name {name:?} is taken by the rule on line {line}; give each rule its own"
            ))),
            None => Ok(name),
        }
    }

    fn group(&mut self, table: &Table<'_>) -> Parsed<usize> {
        let name = table.read("group", Node::name)?.unwrap_or("default");
        if let Some(group) = self.groups.iter().position(|known| known == name) {
            return Ok(group);
        }
        if self.groups.len() == bounds::GROUPS {
            return Err(table.get("group").unwrap_or(table.node).error(format_args!(
                "a policy has at most {} groups; rules that never apply together can share one",
                bounds::GROUPS
            )));
        }
        self.groups.push(name.into());
        Ok(self.groups.len() - 1)
    }

    fn keyings(&mut self, rule: &str, table: &Table<'_>) -> Parsed<Vec<Keying>> {
        let key = self.attribute_list(table.require("key", "\"ip\"")?.items())?;
        let fallback = table.read("fallback", |node| self.attribute_list(node.some_items()?))?;
        let lists = [Some(key), fallback, Some(Vec::new())].into_iter().flatten();
        Ok(lists.map(|parts| Keying::new(rule, &parts, self.store)).collect())
    }

    fn cost(&mut self, node: Node<'_>) -> Parsed<Cost> {
        let units = |node: Node<'_>| node.number(0..=i64::MAX as u64);
        if !node.value.is_table() {
            return units(node).map(Cost::Fixed);
        }
        let table = node.table("a cost", COST_FIELDS)?;
        let name = table.require("attribute", "\"tokens\"")?;
        match self.attribute(name.text("tokens")?, true).map_err(|fault| name.error(fault))? {
            it if it.is_built_in() => {
                Err(name.expected("an attribute that is a number, such as \"tokens\""))
            }
            attribute => Ok(Cost::Attribute(attribute, table.read("default", units)?)),
        }
    }

    /// `usual` is the rule's own quota.
    fn overriding(
        &mut self,
        node: Node<'_>,
        algorithm: Algorithm,
        usual: Quota,
    ) -> Parsed<Override> {
        self.overrides += 1;
        if self.overrides > bounds::OVERRIDES {
            let most = bounds::OVERRIDES;
            return Err(node.error(format_args!(
                "a policy has at most {most} overrides; list several values in one"
            )));
        }
        let table = node.table("an override", OVERRIDE_FIELDS)?;
        let selector = self.selector(&table)?;
        if selector.is_for_all() {
            return Err(node.error(
                "this override is for every request; add when = { plan = \"premium\" } or the like",
            ));
        }
        let in_flight = table.read("in_flight", permits)?;
        let quota = match (table.get("limit"), in_flight) {
            (None, Some(_)) => usual,
            _ => self.quota(table.require("limit", "\"600/minute\"")?, algorithm)?,
        };
        Ok(Override { selector, quota, in_flight, line: node.line() })
    }

    fn quota(&mut self, node: Node<'_>, algorithm: Algorithm) -> Parsed<Quota> {
        self.quota_from(node.text("60/minute; 1000/day")?, algorithm, node)
    }

    /// Adds limits to those that the policy will bind. Errors point at `node`.
    pub(super) fn quota_from(
        &mut self,
        text: &str,
        algorithm: Algorithm,
        node: Node<'_>,
    ) -> Parsed<Quota> {
        let limits = read_limits(text, algorithm).map_err(|error| node.engine_error(error))?;
        let Some(limits) = limits else { return Ok(Quota::UNLIMITED) };
        self.limits.push((limits, algorithm, node.at));
        Ok(Quota(self.limits.len() - 1))
    }
}

fn permits(node: Node<'_>) -> Parsed<u16> {
    node.number(1..=MAX_PERMITS as u16)
}

fn statuses(node: Node<'_>) -> Parsed<Statuses> {
    let range = |node: Node<'_>| -> Parsed<RangeInclusive<u16>> {
        match (node.number(100..=599), node.value.as_str().map(str::as_bytes)) {
            (Ok(status), _) => Ok(status..=status),
            (_, Some(&[class @ b'1'..=b'5', b'x' | b'X', b'x' | b'X'])) => {
                let first = u16::from(class - b'0') * 100;
                Ok(first..=first + 99)
            }
            _ => Err(node.expected("statuses from 100 to 599, or classes, as in [401, \"5xx\"]")),
        }
    };
    node.some_items()?.into_iter().map(range).collect::<Parsed<_>>().map(Statuses)
}
