//! Reads `[attributes]`, and settles where each attribute is found.

use tidegate_core::nearest;

use super::Compiler;
use super::node::{Node, Parsed};
use crate::gate::path::Buffer;
use crate::gate::policy::{Attribute, Exemption, HeaderSource, Rewrite, Rule, Selector, Test};
use crate::gate::text::push_folded;

const FIELDS: &[&str] = &["header", "prefix", "query", "path", "ignore_case"];
/// An attribute of this name is the request's host, unless the policy lists it.
const HOST: &str = "host";

impl Compiler<'_> {
    pub(super) fn attribute_sources(&mut self, node: Node<'_>) -> Parsed<()> {
        let entries = node.fields()?;
        self.listed = entries.iter().map(|entry| entry.field.into()).collect();
        let unlisted = self.attributes.names().skip(Attribute::BUILT_IN.len());
        let unlisted: Vec<_> =
            unlisted.filter(|it| !self.is_listed(it)).map(String::from).collect();
        for entry in entries {
            let (name, is_used) = (entry.field, self.attributes.find(entry.field).is_some());
            // One that the file does not use can still choose an override that is set while running.
            let attribute = self.attribute(name, !is_used).map_err(|fault| entry.error(fault))?;
            if attribute.is_built_in() {
                let help = "for a client behind a proxy, set trusted_proxies under [address]";
                return Err(entry.error(format_args!("{name:?} is built in; {help}")));
            }
            if let Some(near) = nearest(name, unlisted.iter().map(String::as_str)) {
                self.warn(
                    entry.at,
                    format_args!(
                        "{near:?} is used but not listed; did you mean {name:?}? If not, list both"
                    ),
                );
            }
            self.source(entry, attribute)?;
        }
        Ok(())
    }

    fn source(&mut self, entry: Node<'_>, attribute: Attribute) -> Parsed<()> {
        if !entry.value.is_table() {
            return Err(
                entry.expected("{ header = \"X-API-Key\" }, or {} if the application gives it")
            );
        }
        let table = entry.table("an attribute", FIELDS)?;
        if table.get("header").or(table.get("prefix")).is_some() {
            let header =
                table.require("header", "\"Authorization\"")?.header_name("X-API-Key")?.into();
            let prefix = table.read("prefix", |it| it.text("Bearer "))?.unwrap_or("").into();
            self.attributes.sources.push(HeaderSource { attribute, header, prefix });
        }
        let query = table.read("query", |node| match node.text("api_key")? {
            "" => Err(node.expected("a query parameter's name, such as \"api_key\"")),
            name => Ok(String::from(name)),
        })?;
        let info = &mut self.attributes[attribute];
        info.is_in_path = table.read("path", Node::flag)?.unwrap_or(false);
        info.ignores_case = table.read("ignore_case", Node::flag)?.unwrap_or(false);
        if info.ignores_case || query.is_some() {
            self.attributes.rewrites.push(Rewrite { attribute, is_host: false, query });
        }
        Ok(())
    }

    /// Gives the attributes that are not listed their sources, and spells values as requests will have them.
    pub(super) fn finish_attributes(&mut self, rules: &mut [Rule], exemptions: &mut [Exemption]) {
        let host = self.attributes.find(HOST).filter(|_| !self.is_listed(HOST));
        if let Some(attribute) = host {
            let (header, prefix) = (HOST.into(), String::new());
            self.attributes.sources.push(HeaderSource { attribute, header, prefix });
            self.attributes.rewrites.push(Rewrite { attribute, is_host: true, query: None });
        }
        exemptions.iter_mut().for_each(|exemption| self.fold_values(&mut exemption.selector));
        for rule in rules {
            self.fold_values(&mut rule.selector);
            rule.overrides.iter_mut().for_each(|it| self.fold_values(&mut it.selector));
            rule.shelve_overrides();

            let parts: Vec<_> =
                rule.key_parts().filter(|&it| self.attributes[it].is_in_path).collect();
            for parameter in rule.selector.paths.iter_mut().flat_map(|it| &mut it.parameters) {
                parameter.attribute =
                    self.attributes.find(&parameter.name).filter(|it| parts.contains(it));
                rule.has_parameters |= parameter.attribute.is_some();
            }
        }
    }

    /// Warns of each part of a rule's key that nothing is declared to supply.
    pub(super) fn lint_sources(&mut self, node: Node<'_>, rule: &Rule) {
        for attribute in rule.key_parts().filter(|it| !it.is_built_in()) {
            let name = &self.attributes[attribute].name;
            let mut parameters = rule.selector.paths.iter().flat_map(|it| &it.parameters);
            let is_in_path = parameters.any(|it| it.attribute == Some(attribute));
            if !(is_in_path || name == HOST || self.is_listed(name)) {
                let message = format!(
                    "nothing is declared to supply {name:?}, which keys rule {:?}; under [attributes], write \
                     {name} = {{ header = \"...\" }}, or {name} = {{}} if the application passes it",
                    rule.name
                );
                // Once is enough.
                self.listed.push(name.clone());
                self.warn(node.at, message);
            }
        }
    }

    fn is_listed(&self, name: &str) -> bool {
        self.listed.iter().any(|listed| listed == name)
    }

    fn fold_values(&self, selector: &mut Selector) {
        for condition in &mut selector.when {
            if let Test::OneOf(values) = &mut condition.test
                && self.attributes[condition.attribute].ignores_case
            {
                for value in values.iter_mut() {
                    let mut folded = Buffer::new();
                    push_folded(value, &mut folded);
                    *value = folded[..].into();
                }
                values.sort_unstable();
                values.dedup();
            }
        }
    }
}
