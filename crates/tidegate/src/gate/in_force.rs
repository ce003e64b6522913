//! The policy in force, with the overrides that were set while running. A change makes a new one.

use std::sync::Arc;

use ahash::AHashMap;
use tidegate_core::{Binding, Bound, KeyHash, Store};

use super::error::{GateError, GateErrorKind, Quoted, suggest};
use super::facts::{Facts, Value};
use super::path::Buffer;
use super::policy::{Attribute, Id, Policy, Rule, read_limits};
use super::{address, bounds, text};
use crate::__private::Override;

#[derive(Debug)]
pub(super) struct InForce {
    pub(super) policy: Arc<Policy>,
    pub(super) overrides: Overrides,
}

impl InForce {
    /// Every set of limits that a key may have spent from under the rule, but those that requests have carried.
    pub(super) fn bindings_of<'a>(&'a self, rule: &'a Rule) -> impl Iterator<Item = Binding<'a>> {
        let quotas = rule.overrides.iter().map(|it| it.quota).chain([rule.quota]);
        let set = self.overrides.entries.values().filter(|entry| entry.rule == rule.name);
        let in_file = quotas.filter_map(|quota| self.policy.limits_of(quota));
        in_file.chain(set.filter_map(|entry| entry.bound.as_ref())).map(Bound::binding)
    }

    /// Every set of limits: the file's, and those that were set while running.
    pub(super) fn bindings(&self) -> Vec<Binding<'_>> {
        let set = self.overrides.entries.values().filter_map(|entry| entry.bound.as_ref());
        self.policy.limits.iter().chain(set).map(Bound::binding).collect()
    }
}

/// An override, as it was asked for. A reload finds its rule and attribute again by their names.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub(super) rule: &'a str,
    pub(super) attribute: &'a str,
    pub(super) value: &'a [u8],
}

struct Entry {
    rule: String,
    attribute: String,
    value: Vec<u8>,
    limits: String,
    /// `None` is unlimited.
    bound: Option<Bound>,
}

/// Leaves out the value, which may be a credential.
impl std::fmt::Debug for Entry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} by {}: {}", self.rule, self.attribute, self.limits)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Overrides {
    entries: AHashMap<KeyHash, Arc<Entry>>,
    /// The attributes that each rule has had an override by, those of its key first.
    attributes: AHashMap<Id, Vec<Attribute>>,
}

impl Overrides {
    /// The limits that were set for the request under this rule, if any were. They may be none.
    #[inline(always)]
    pub(super) fn find(
        &self,
        rule: Id,
        facts: &Facts<'_>,
        store: &Store,
    ) -> Option<Option<&Bound>> {
        if self.entries.is_empty() { None } else { self.search(rule, facts, store) }
    }

    #[inline(never)]
    fn search(&self, rule: Id, facts: &Facts<'_>, store: &Store) -> Option<Option<&Bound>> {
        self.attributes.get(&rule)?.iter().find_map(|&attribute| {
            let entry = self.entries.get(&key(store, rule, attribute, facts.value(attribute)?))?;
            Some(entry.bound.as_ref())
        })
    }

    pub(super) fn set(
        &mut self,
        policy: &Policy,
        store: &Store,
        setting: Setting<'_>,
        limits: &str,
    ) -> Result<(), GateError> {
        let (id, attribute, key) = locate(policy, store, setting)?;
        if self.entries.len() == bounds::OVERRIDES && !self.entries.contains_key(&key) {
            let message = format!(
                "{} overrides are set already, which is the most; give keys a plan instead",
                bounds::OVERRIDES
            );
            return Err(GateError::new(GateErrorKind::NoRoom, message));
        }
        let rule = policy.rule(id);
        let sets = read_limits(limits, rule.algorithm).map_err(GateError::engine)?;
        let bound = store.bind(sets.map(|it| (it, rule.algorithm)).into_iter().collect());
        let entry = Entry {
            rule: setting.rule.into(),
            attribute: setting.attribute.into(),
            value: setting.value.into(),
            limits: limits.into(),
            bound: bound.map_err(|(_, error)| GateError::engine(error))?.pop(),
        };
        self.entries.insert(key, Arc::new(entry));
        let attributes = self.attributes.entry(id).or_default();
        if !attributes.contains(&attribute) {
            attributes.push(attribute);
            let in_key = |attribute| rule.keyings[0].parts.contains(&attribute);
            attributes.sort_by_key(|&it| (!in_key(it), &policy.attributes[it].name));
        }
        Ok(())
    }

    pub(super) fn list(&self) -> Vec<Override> {
        let parts = |it: &Arc<Entry>| {
            (it.rule.clone(), it.attribute.clone(), it.value.clone(), it.limits.clone())
        };
        self.entries.values().map(parts).collect()
    }

    pub(super) fn remove(
        &mut self,
        policy: &Policy,
        store: &Store,
        setting: Setting<'_>,
    ) -> Result<bool, GateError> {
        let (.., key) = locate(policy, store, setting)?;
        Ok(self.entries.remove(&key).is_some())
    }

    /// The same overrides under a new policy. Those that no longer fit are dropped, with a warning.
    pub(super) fn carry_over(&self, policy: &mut Policy, store: &Store) -> Self {
        let (mut kept, mut dropped) = (Self::default(), Vec::new());
        for Entry { rule, attribute, value, limits, .. } in self.entries.values().map(Arc::as_ref) {
            if let Err(cause) = kept.set(policy, store, Setting { rule, attribute, value }, limits)
            {
                dropped
                    .push(format!("an override that was set on rule {rule:?} is dropped: {cause}"));
            }
        }
        dropped.sort_unstable();
        dropped.dedup();
        policy.warnings.splice(..0, dropped);
        kept
    }
}

#[inline]
fn key(store: &Store, rule: Id, attribute: Attribute, value: Value<'_>) -> KeyHash {
    store.hash(&(rule, attribute.index(), value))
}

fn locate(
    policy: &Policy,
    store: &Store,
    setting: Setting<'_>,
) -> Result<(Id, Attribute, KeyHash), GateError> {
    let Setting { rule, attribute, value } = setting;
    let names = || policy.rules.iter().map(|rule| rule.name.as_str());
    let Some(&id) = policy.rule_ids.get(rule) else {
        let help = suggest(rule, names());
        return Err(GateError::argument(format_args!("no rule is named {}; {help}", Quoted(rule))));
    };
    let Some(attribute) = policy.attributes.find(attribute) else {
        return Err(GateError::argument(format_args!(
            "the policy has no attribute {}; list it under [attributes], or {}",
            Quoted(attribute),
            suggest(attribute, policy.attributes.names())
        )));
    };
    let mut folded = Buffer::new();
    let value = read_value(policy, attribute, value, &mut folded)?;
    Ok((id, attribute, key(store, id, attribute, value)))
}

/// A value that an operator gave, as a request would have it.
pub(super) fn read_value<'a>(
    policy: &Policy,
    attribute: Attribute,
    value: &'a [u8],
    folded: &'a mut Buffer,
) -> Result<Value<'a>, GateError> {
    if !(1..=bounds::VALUE_BYTES).contains(&value.len()) {
        let (length, most) = (value.len(), bounds::VALUE_BYTES);
        let message = format!("the value is {length} bytes long, and must be from 1 to {most}");
        return Err(GateError::argument(message));
    }
    if policy.attributes[attribute].ignores_case {
        text::push_folded(text::trim(value), folded);
        return Ok(Value::Text(folded));
    }
    if attribute != Attribute::IP {
        return Ok(Value::Text(value));
    }
    let (text, prefix) = (String::from_utf8_lossy(value), policy.addressing.ipv6_prefix);
    let client = match text.strip_suffix(&format!("/{prefix}")) {
        Some(network) => address::parse(network).filter(|address| address.is_ipv6()),
        None => address::parse(&text),
    };
    client.map(|client| Value::Network(policy.addressing.network(client))).ok_or_else(|| {
        GateError::argument(format_args!(
            "{} is not one client; write an address such as 192.0.2.1, or an IPv6 /{prefix}",
            Quoted(&text)
        ))
    })
}
