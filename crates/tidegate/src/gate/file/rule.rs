//! Reads `[[rule]]` and `[[exempt]]`.

use tidegate_core::Algorithm;

use super::Compiler;
use super::node::{Node, Parsed, Table};
use crate::gate::bounds;
use crate::gate::policy::{
    Exemption, Keying, MissingKey, Override, Quota, Rule, Shelf, read_limits,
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
    "shadow",
    "override",
];
const OVERRIDE_FIELDS: &[&str] = &["when", "addresses", "limit"];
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

        let limit = table.require("limit", "\"60/minute\"")?;
        let quota = self.quota(limit, algorithm)?;
        if quota == Quota::UNLIMITED {
            return Err(limit.error("only an override can be unlimited; use [[exempt]] instead"));
        }
        let overrides = table.get("override").map(Node::items).unwrap_or_default().into_iter();
        let overrides: Vec<_> =
            overrides.map(|it| self.overriding(it, algorithm)).collect::<Parsed<_>>()?;
        let shelved: Vec<_> = (0..).zip(overrides.iter().map(|it| &it.selector)).collect();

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
            cost: table.read("cost", |it| it.number(0..=i64::MAX as u64))?,
            override_shelf: Shelf::new(&shelved),
            algorithm,
            quota,
            overrides,
            counters,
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
        Ok(lists.map(|parts| Keying::new(rule, &parts)).collect())
    }

    fn overriding(&mut self, node: Node<'_>, algorithm: Algorithm) -> Parsed<Override> {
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
        let quota = self.quota(table.require("limit", "\"600/minute\"")?, algorithm)?;
        Ok(Override { selector, quota, line: node.line() })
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
