//! The dialects with a header for each figure, such as `X-RateLimit-Remaining`.
//!
//! After the prefix, one word of a header's name says which figure it holds, and any others name
//! the quota: `x-ratelimit-remaining-tokens`, `anthropic-ratelimit-input-tokens-reset`.

use std::collections::BTreeMap;

use super::{Fields, MAX_QUOTAS, Moment, Reading, Unit, values};

const PREFIXES: [&str; 5] =
    ["x-ratelimit", "x-rate-limit", "ratelimit", "rate-limit", "anthropic-ratelimit"];

/// The headers of one quota, or of a list of quotas.
#[derive(Default)]
struct Family<'a> {
    limit: &'a str,
    used: &'a str,
    remaining: &'a str,
    reset: &'a str,
    reset_after: &'a str,
}

/// What follows the prefix, if `name` has one.
pub(super) fn suffix(name: &str) -> Option<&str> {
    PREFIXES.iter().find_map(|prefix| name.strip_prefix(prefix))
}

/// In a refusal, a quota that names only its reset is taken to be used up.
pub(super) fn readings(fields: &Fields, refused: bool) -> Vec<Reading> {
    let mut families = BTreeMap::<String, Family<'_>>::new();
    for (name, value) in fields {
        let Some(suffix) = suffix(name) else { continue };
        let (figure, quota): (Vec<_>, Vec<_>) = suffix
            .split('-')
            .filter(|word| !word.is_empty())
            .partition(|word| matches!(*word, "limit" | "used" | "remaining" | "reset" | "after"));
        let family = families.entry(quota.join("-")).or_default();
        match figure[..] {
            ["limit"] => family.limit = value,
            ["used"] => family.used = value,
            [] if name == "x-ratelimit" => family.used = value,
            ["remaining"] => family.remaining = value,
            ["reset"] => family.reset = value,
            ["reset", "after"] => family.reset_after = value,
            _ => {}
        }
    }
    // GitHub and Discord say which of their quotas a route draws on.
    let scope = fields.get("x-ratelimit-resource").or_else(|| fields.get("x-ratelimit-bucket"));
    let scope = scope.map_or("", String::as_str);
    let mut readings = Vec::new();
    for (quota, family) in &families {
        let places = 0..family.remaining.split(',').count().min(MAX_QUOTAS);
        readings.extend(places.filter_map(|place| family.reading(scope, quota, place, refused)));
    }
    readings
}

impl Family<'_> {
    fn reading(&self, scope: &str, quota: &str, place: usize, refused: bool) -> Option<Reading> {
        let count = |list| member(list, place).and_then(values::count);
        let reset = member(self.reset_after, place)
            .and_then(values::seconds)
            .map(Moment::After)
            .or_else(|| member(self.reset, place).and_then(values::reset))
            // An HTTP date has a comma of its own.
            .or_else(|| values::http_date(self.reset).map(Moment::At));
        let remaining = count(self.remaining)
            .or_else(|| Some(count(self.limit)?.saturating_sub(count(self.used)?)))
            .or_else(|| (refused && reset.is_some()).then_some(0))?;
        let unit = match quota {
            _ if quota.contains("tokens") => Unit::Cost,
            _ if quota.contains("requests") => Unit::Calls,
            _ => Unit::Unsaid,
        };
        let limit = count(self.limit).or_else(|| count(self.used)?.checked_add(remaining));
        Some(Reading { name: format!("{scope}/{quota}/{place}"), unit, limit, remaining, reset })
    }
}

/// One member of a list, without its parameters.
fn member(list: &str, place: usize) -> Option<&str> {
    list.split(',').nth(place)?.split(';').next().map(str::trim)
}
