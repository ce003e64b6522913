//! Compiles a policy file. Every error points at a line, and says what to write there.

mod attributes;
mod lint;
mod node;
mod rule;
mod sections;
mod selector;
mod source;

use std::fmt::Display;

use ahash::AHashMap;
use tidegate_core::{Algorithm, Bound, Limits, Store};
use toml::de::{DeTable, DeValue};

use node::{Node, Parsed, Table, check_name};
pub(super) use source::Source;

use super::error::{GateError, Quoted};
use super::notices::Notices;
use super::path::Routing;
use super::policy::{
    Attribute, Attributes, Index, Method, Methods, Policy, Routes, Rule, Selector,
};
use super::{RuleCounters, bounds};

const FIELDS: &[&str] =
    &["version", "rule", "exempt", "ban", "attributes", "address", "routing", "response"];
const MAX_WARNINGS: usize = 100;

/// What the parts of one file have in common while it is read.
struct Compiler<'a> {
    source: &'a Source,
    store: &'a Store,
    counters: &'a mut RuleCounters,
    /// The limits so far, each with its algorithm and the byte that it is written at.
    limits: Vec<(Limits, Algorithm, usize)>,
    /// The rules of the policy that this one replaces, whose counters carry over.
    previous: AHashMap<&'a str, &'a Rule>,
    attributes: Attributes,
    /// The names that `[attributes]` lists.
    listed: Vec<String>,
    routing: Routing,
    methods: Methods,
    groups: Vec<String>,
    /// The line of each rule so far.
    rule_lines: AHashMap<String, usize>,
    patterns: usize,
    overrides: usize,
    /// Each with the byte that it points at.
    warnings: Vec<(usize, String)>,
}

pub(super) fn compile(
    source: &Source,
    store: &Store,
    counters: &mut RuleCounters,
    previous: Option<&Policy>,
) -> Parsed<Policy> {
    let root = DeTable::parse(&source.text).map_err(|error| syntax(source, &error))?;
    let root = DeValue::Table(root.into_inner());
    let previous = previous.iter().flat_map(|policy| &policy.rules);
    let compiler = Compiler {
        source,
        store,
        counters,
        limits: Vec::new(),
        previous: previous.map(|rule| (rule.name.as_str(), rule)).collect(),
        attributes: Attributes::new(),
        listed: Vec::new(),
        routing: Routing::default(),
        methods: Methods::new(),
        groups: Vec::new(),
        rule_lines: AHashMap::new(),
        patterns: 0,
        overrides: 0,
        warnings: Vec::new(),
    };
    compiler.policy(Node::root(source, &root))
}

fn syntax(source: &Source, error: &toml::de::Error) -> GateError {
    let span = error.span().unwrap_or_default();
    let text = source.text.get(span.clone()).unwrap_or("");
    let rest = source.text.get(source.start_of(source.line(span.start))..).unwrap_or("");
    let line = rest.lines().next().unwrap_or("");
    let help = if error.message() == "duplicate key" {
        format!(" {}; give a field once, and start each rule with [[rule]]", Quoted(text))
    } else if line.contains(['“', '”', '‘', '’']) {
        "; use straight quotes".into()
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        "; this line has a no-break or other unusual space, so type its spaces again".into()
    } else {
        String::new()
    };
    source.error(span.start, format_args!("invalid TOML: {}{help}", error.message()))
}

impl Compiler<'_> {
    fn policy(mut self, root: Node<'_>) -> Parsed<Policy> {
        // First, since a later version may have fields that this one does not know.
        let version = root.fields()?.into_iter().find(|node| node.field == "version");
        if let Some(version) = version.filter(|version| version.integer() != Some(1)) {
            return Err(version.expected("version = 1, the only one that this Tidegate reads"));
        }
        let file = root.table("the policy", FIELDS)?;
        file.require("version", "1")?;

        // Before the paths, which it changes.
        self.routing = file.read("routing", sections::routing)?.unwrap_or_default();
        let rule_nodes = list(&file, "rule", bounds::RULES)?;
        let mut rules: Vec<_> =
            rule_nodes.iter().map(|&node| self.rule(node)).collect::<Parsed<_>>()?;
        let exemptions = list(&file, "exempt", bounds::EXEMPTIONS)?.into_iter();
        let mut exemptions: Vec<_> =
            exemptions.map(|node| self.exemption(node)).collect::<Parsed<_>>()?;
        let ban = file.read("ban", |node| self.ban(node))?.unwrap_or_default();
        let addressing = file.read("address", |node| self.addressing(node))?.unwrap_or_default();
        let empty = DeValue::Table(DeTable::new());
        let response =
            self.response(file.get("response").unwrap_or(Node::root(self.source, &empty)))?;
        // Last, when it is known which attributes are used.
        file.read("attributes", |node| self.attribute_sources(node))?;
        self.finish_attributes(&mut rules, &mut exemptions);
        self.lint(&rule_nodes, &rules, &exemptions);
        let limits = self.bind(root)?;
        self.make_room_to_follow(&rule_nodes, &rules)?;

        let selectors = rules.iter().map(|it| &it.selector);
        let mut selectors = selectors.chain(exemptions.iter().map(|it| &it.selector));
        let is_keyed_by_path =
            |rule: &Rule| rule.has_parameters || rule.key_parts().any(|it| it == Attribute::PATH);

        Ok(Policy {
            text: self.source.text.clone(),
            rule_index: Index::new(rules.iter().map(|rule| &rule.selector)),
            exemption_index: Index::new(exemptions.iter().map(|exemption| &exemption.selector)),
            rule_ids: (0..).zip(&rules).map(|(id, rule)| (rule.name.clone(), id)).collect(),
            reads_paths: selectors.any(Selector::names_paths) || rules.iter().any(is_keyed_by_path),
            routes: (self.groups.len() == 1 && !self.store.is_remote())
                .then(|| Routes::new(&exemptions, &rules))
                .flatten(),
            names_head: rules.iter().any(|rule| rule.selector.names(Method::HEAD)),
            warnings: self.remarks(),
            notices: Notices::default(),
            routing: self.routing,
            groups: self.groups,
            attributes: self.attributes,
            methods: self.methods,
            rules,
            limits,
            exemptions,
            ban,
            addressing,
            response,
        })
    }

    /// Makes room for all limits at once, so that no table's size depends on the order of the rules.
    fn bind(&mut self, root: Node<'_>) -> Parsed<Vec<Bound>> {
        let sets = std::mem::take(&mut self.limits).into_iter();
        let (sets, places): (_, Vec<_>) =
            sets.map(|(limits, algorithm, at)| ((limits, algorithm), at)).unzip();
        let bound = self
            .store
            .bind(sets)
            .map_err(|(set, error)| root.pointing_at(places[set]).engine_error(error))?;
        for table in self.store.usage(&bound.iter().map(Bound::binding).collect::<Vec<_>>()) {
            table.shortfall().into_iter().for_each(|it| self.warn(places[table.binding], it));
        }
        Ok(bound)
    }

    /// Makes room for permits and refunds, if any rule has a use for them.
    fn make_room_to_follow(&self, nodes: &[Node<'_>], rules: &[Rule]) -> Parsed<()> {
        for (node, rule) in nodes.iter().zip(rules) {
            if rule.in_flight.is_some() || rule.overrides.iter().any(|it| it.in_flight.is_some()) {
                self.store.open_permits().map_err(|error| node.engine_error(error))?;
            }
            if rule.is_settled() {
                self.store.open_refunds().map_err(|error| node.engine_error(error))?;
            }
        }
        Ok(())
    }

    /// The attribute of this name. `decides` is false if it is only shown in a body.
    fn attribute(&mut self, name: &str, decides: bool) -> Result<Attribute, String> {
        check_name(name)?;
        let is_alike = |known: &&str| *known != name && known.eq_ignore_ascii_case(name);
        if let Some(known) = self.attributes.names().find(is_alike) {
            return Err(format!("{name:?} and {known:?} differ only in case; spell them alike"));
        }
        let too_many = || {
            format!(
                "a policy has at most {} attributes, with ip, method and path",
                bounds::ATTRIBUTES
            )
        };
        self.attributes.add(name, decides).ok_or_else(too_many)
    }

    /// A list of attributes' names.
    fn attribute_list<'n>(&mut self, items: Vec<Node<'n>>) -> Parsed<Vec<(&'n str, Attribute)>> {
        let mut list = Vec::new();
        for item in items {
            let name = item.text("user")?;
            let entry = (name, self.attribute(name, true).map_err(|fault| item.error(fault))?);
            if list.contains(&entry) {
                return Err(item.error(format_args!("{name:?} is listed twice; drop one")));
            }
            list.push(entry);
        }
        Ok(list)
    }

    fn warn(&mut self, at: usize, message: impl Display) {
        self.warnings.push((at, message.to_string()));
    }

    fn remarks(&mut self) -> Vec<String> {
        self.warnings.sort();
        let listed = self.warnings.iter().take(MAX_WARNINGS);
        let more = self
            .warnings
            .len()
            .checked_sub(MAX_WARNINGS + 1)
            .map(|n| format!("and {} more", n + 1));
        listed.map(|(at, message)| self.source.remark(*at, message)).chain(more).collect()
    }
}

/// The tables of a `[[field]]`.
fn list<'a>(file: &Table<'a>, field: &str, most: usize) -> Parsed<Vec<Node<'a>>> {
    let items = file.get(field).map(Node::items).unwrap_or_default();
    match items.get(most) {
        Some(extra) => Err(extra.error(format_args!("a policy has at most {most} of [[{field}]]"))),
        None => Ok(items),
    }
}
