//! The structured fields of the IETF's drafts 7 and 10.

use sfv::{BareItem, Dictionary, Item, List, ListEntry, Parser};
use tidegate_core::Span;

use super::{Moment, Reading, Unit};

/// The quotas in a `RateLimit` field, with what `RateLimit-Policy` adds to them.
pub(super) fn readings(field: &str, policy: &str) -> Vec<Reading> {
    if let Some(reading) = draft_7(field) {
        return vec![reading];
    }
    let policies = items(policy);
    items(field).iter().filter_map(|item| draft_10(item, &policies)).collect()
}

/// `limit=100, remaining=50, reset=5`
fn draft_7(field: &str) -> Option<Reading> {
    let members: Dictionary = Parser::new(field).parse().ok()?;
    let member = |name: &str| match members.iter().find(|(key, _)| key.as_str() == name)? {
        (_, ListEntry::Item(item)) => count(&item.bare_item),
        _ => None,
    };
    Some(Reading {
        name: String::new(),
        unit: Unit::Unsaid,
        limit: member("limit"),
        remaining: member("remaining")?,
        reset: member("reset").map(span).map(Moment::After),
        window: None,
    })
}

/// `"burst";r=50;t=30`, under `"burst";q=100;w=60`
fn draft_10(item: &Item, policies: &[Item]) -> Option<Reading> {
    let quota = text(&item.bare_item)?;
    let policy = policies.iter().find(|policy| text(&policy.bare_item) == Some(quota));
    let stated = |name| parameter(policy?, name);
    Some(Reading {
        name: quota.to_owned(),
        unit: match stated("qu").and_then(text) {
            None => Unit::Unsaid,
            Some("requests" | "concurrent-requests") => Unit::Calls,
            Some(_) => Unit::Cost,
        },
        limit: stated("q").and_then(count),
        remaining: parameter(item, "r").and_then(count)?,
        reset: parameter(item, "t").and_then(count).map(span).map(Moment::After),
        window: stated("w").and_then(count).map(span),
    })
}

fn items(field: &str) -> Vec<Item> {
    let entries: List = Parser::new(field).parse().unwrap_or_default();
    let item = |entry| if let ListEntry::Item(item) = entry { Some(item) } else { None };
    entries.into_iter().filter_map(item).collect()
}

fn parameter<'a>(item: &'a Item, name: &str) -> Option<&'a BareItem> {
    item.params.iter().find(|(key, _)| key.as_str() == name).map(|(_, value)| value)
}

fn text(value: &BareItem) -> Option<&str> {
    let token = || value.as_token().map(|token| token.as_str());
    value.as_string().map(|string| string.as_str()).or_else(token)
}

fn count(value: &BareItem) -> Option<u64> {
    i64::from(value.as_integer()?).try_into().ok()
}

fn span(seconds: u64) -> Span {
    Span(seconds.saturating_mul(1_000_000_000))
}
