//! Reads `methods`, `paths`, `when` and `addresses`.

use std::net::IpAddr;

use ipnet::IpNet;
use tidegate_core::nearest;

use super::Compiler;
use super::node::{Node, Parsed, Table, is_token};
use crate::gate::address::Ranges;
use crate::gate::bounds;
use crate::gate::error::Quoted;
use crate::gate::policy::{Condition, MethodSet, Methods, Pattern, Selector, Test};

impl Compiler<'_> {
    pub(super) fn selector(&mut self, table: &Table<'_>) -> Parsed<Selector> {
        let methods = table.read("methods", |node| {
            node.some_items()?
                .into_iter()
                .try_fold(MethodSet::NONE, |set, item| Ok(set | self.method(item)?))
        })?;
        let paths = table.read("paths", |node| {
            node.some_items()?.into_iter().map(|it| self.pattern(it)).collect()
        })?;
        let when = table.read("when", |node| {
            node.fields()?.into_iter().map(|it| self.condition(it)).collect()
        })?;
        Ok(Selector {
            methods: methods.unwrap_or(MethodSet::ALL),
            paths: paths.unwrap_or_else(|| vec![Pattern::ANY]),
            when: when.unwrap_or_default(),
            addresses: table.read("addresses", |node| ranges(node.some_items()?))?,
        })
    }

    fn method(&mut self, node: Node<'_>) -> Parsed<MethodSet> {
        let name = node.text("GET")?.trim().to_ascii_uppercase();
        if !is_token(&name) {
            return Err(node
                .expected("a list such as [\"GET\", \"POST\"], or leave it out for every method"));
        }
        if !Methods::STANDARD.contains(&name.as_str()) {
            let standard = Methods::STANDARD.map(str::to_ascii_lowercase);
            let help = match nearest(&name, standard.iter().map(String::as_str)) {
                Some(near) => format!("did you mean {:?}?", near.to_ascii_uppercase()),
                None => "it matches only requests that have that very method".into(),
            };
            self.warn(node.at, format_args!("{name:?} is not a standard method; {help}"));
        }
        let too_many =
            || node.error(format_args!("a policy has at most {} methods", bounds::METHODS));
        self.methods.add(&name).map(MethodSet::from).ok_or_else(too_many)
    }

    fn pattern(&mut self, node: Node<'_>) -> Parsed<Pattern> {
        self.patterns += 1;
        if self.patterns > bounds::PATTERNS {
            let most = bounds::PATTERNS;
            return Err(node.error(format_args!(
                "a policy has at most {most} paths; join some with {{name}} or *"
            )));
        }
        let text = node.text("/v1/*")?.trim();
        Pattern::parse(text, &self.routing, |doubt| self.warnings.push((node.at, doubt)))
            .map_err(|fault| node.error(format_args!("invalid path {}: {fault}", Quoted(text))))
    }

    fn condition(&mut self, node: Node<'_>) -> Parsed<Condition> {
        let attribute = self.attribute(node.field, true).map_err(|fault| node.error(fault))?;
        if attribute.is_built_in() {
            let instead = ["addresses", "methods", "paths"][attribute.index()];
            return Err(
                node.error(format_args!("\"when\" cannot test {:?}; use {instead:?}", node.field))
            );
        }
        if let Some(present) = node.value.as_bool() {
            return Ok(Condition { attribute, test: Test::Present(present) });
        }
        let mut values = node.some_items()?.into_iter().map(value).collect::<Parsed<Vec<_>>>()?;
        values.sort_unstable();
        values.dedup();
        Ok(Condition { attribute, test: Test::OneOf(values) })
    }
}

fn value(node: Node<'_>) -> Parsed<Box<[u8]>> {
    match (node.integer(), node.value.as_str()) {
        (Some(number), _) => Ok(number.to_string().into_bytes().into()),
        (_, Some(text)) if (1..=bounds::VALUE_BYTES).contains(&text.len()) => {
            Ok(text.as_bytes().into())
        }
        _ => Err(node.expected(format_args!(
            "a string of 1 to {} bytes, a list of them, or false for a request without it",
            bounds::VALUE_BYTES
        ))),
    }
}

pub(super) fn ranges(items: Vec<Node<'_>>) -> Parsed<Ranges> {
    let network = |node: Node<'_>| {
        let text = node.text("10.0.0.0/8")?.trim();
        let network = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
        network.ok_or_else(|| {
            node.expected("an address or a range, such as \"10.0.0.0/8\" or \"2001:db8::/32\"")
        })
    };
    items.into_iter().map(network).collect::<Parsed<Vec<_>>>().map(Ranges::new)
}
