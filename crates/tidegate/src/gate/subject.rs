//! A caller as an operator names one: by some attributes, and with no request.

use tidegate_core::Limits;

use super::error::{GateError, Quoted, suggest};
use super::facts::Facts;
use super::policy::{Attribute, Id, Keying, Policy, Rule};
use super::request::{Fields, Request};

/// Whom an order is about.
pub(super) struct Subject<'a> {
    pub(super) facts: &'a Facts<'a>,
    /// A bit for each attribute that was named.
    pub(super) named: u32,
}

impl Subject<'_> {
    /// Runs `run` on the caller with these attributes, of which `method` and `path` may be two, and whose requests carry
    /// these limits.
    pub(super) fn read<R>(
        policy: &Policy,
        (attributes, carried): (&dyn Fields, &[(&str, &Limits)]),
        run: impl FnOnce(&Subject<'_>) -> Result<R, GateError>,
    ) -> Result<R, GateError> {
        let mut given = Vec::new();
        attributes.each(&mut |name, value| {
            given.push((String::from_utf8_lossy(name).into_owned(), value));
        });
        let (mut named, mut method, mut path, mut rest) = (0, &b"GET"[..], &b"/"[..], Vec::new());
        for (name, value) in given {
            let attribute = find_attribute(policy, &name)?;
            named |= attribute.bit();
            match attribute {
                _ if value.is_empty() => {
                    return Err(GateError::argument(format_args!("{name} has no value")));
                }
                Attribute::METHOD => method = value,
                Attribute::PATH => path = value,
                Attribute::IP => {
                    let prefix = format!("/{}", policy.addressing.ipv6_prefix);
                    let network =
                        value.strip_suffix(prefix.as_bytes()).filter(|it| it.contains(&b':'));
                    rest.push((name, network.unwrap_or(value)));
                }
                _ => rest.push((name, value)),
            }
        }
        let request = Request::new(method, path).attributes(&rest).limits(carried);
        let ran = Facts::read(policy, &request, |facts| run(&Subject { facts, named }));
        ran.map_err(|refusal| GateError::argument(refusal.describe(policy)))?
    }

    /// Whether each part of the key was named.
    pub(super) fn has(&self, keying: &Keying) -> bool {
        keying.needs & !self.named == 0 && self.facts.has_all(keying.needs)
    }
}

pub(super) fn find_rule(policy: &Policy, name: &str) -> Result<Id, GateError> {
    policy.rule_ids.get(name).copied().ok_or_else(|| {
        let help = suggest(name, policy.rules.iter().map(|rule| rule.name.as_str()));
        GateError::argument(format_args!("no rule is named {}; {help}", Quoted(name)))
    })
}

pub(super) fn find_attribute(policy: &Policy, name: &str) -> Result<Attribute, GateError> {
    policy.attributes.find(name).ok_or_else(|| {
        GateError::argument(format_args!(
            "the policy has no attribute {}; list it under [attributes], or {}",
            Quoted(name),
            suggest(name, policy.attributes.names())
        ))
    })
}

/// Such as `rule "api" counts by tenant and user, or by ip`.
pub(super) fn describe_keys(policy: &Policy, rule: &Rule) -> String {
    let describe = |(_, keying): (_, &Keying)| {
        let names: Vec<_> = keying.parts.iter().map(|&it| &*policy.attributes[it].name).collect();
        if names.is_empty() {
            "all callers together".into()
        } else {
            format!("by {}", names.join(" and "))
        }
    };
    let keys: Vec<String> = rule.own_keyings().map(describe).collect();
    format!("rule {} counts {}", Quoted(&rule.name), keys.join(", or "))
}
