//! How a caller stands, as JSON. Times are nanoseconds, and null is for ever.

use std::time::Duration;

use serde_json::{Map, Value, json};
use tidegate::__private::usage::{self, BanUsage, LimitUsage, QuotaUsage, Source, Usage};
use tidegate::{Gate, GateStats, Outcome, Request, RuleStats};

use crate::error::Error;

pub(super) fn usage(usage: &Usage) -> Value {
    json!({ "bans": bans(&usage.bans), "quotas": quotas(&usage.quotas) })
}

pub(crate) fn explanation(gate: &Gate, request: &Request<'_>) -> Result<Value, Error> {
    let (usage, verdict, mut headers) =
        (usage::of_request(gate, request)?, gate.peek(request), Map::new());
    verdict.headers(|name, value| _ = headers.insert(name.into(), value.into()));
    Ok(json!({
        "outcome": verdict.outcome().name(),
        "allowed": verdict.allowed(),
        "status": verdict.status(),
        "rule": verdict.rule(),
        "remaining": verdict.remaining(),
        "retry_after_ns": nanoseconds(verdict.retry_after()),
        "headers": headers,
        "bans": bans(&usage.bans),
        "quotas": quotas(&usage.quotas),
        "text": gate.explain(request),
    }))
}

pub(super) fn bans(bans: &[BanUsage]) -> Value {
    let ban = |it: &BanUsage| {
        json!({
            "attribute": it.attribute,
            "value": it.value,
            "banned": it.is_running(),
            "left_ns": nanoseconds(it.left),
            "denials": it.denials.map_or(0, |(denials, _)| denials),
        })
    };
    bans.iter().map(ban).collect()
}

pub(super) fn lifted(ban: &BanUsage, was_banned: bool) -> Value {
    json!({ "attribute": ban.attribute, "value": ban.value, "was_banned": was_banned })
}

pub(super) fn quotas(quotas: &[QuotaUsage]) -> Value {
    let limit = |it: &LimitUsage| {
        json!({
            "limit": it.limit.to_string(),
            "used": it.used(),
            "remaining": it.remaining,
            "retry_after_ns": nanoseconds(it.retry_after),
            "reset_after_ns": nanoseconds(Some(it.reset_after)),
        })
    };
    let quota = |it: &QuotaUsage| {
        let (source, left) = match it.source {
            Source::Store(left) => ("store", left),
            Source::Request => ("request", None),
            Source::Line(_) => ("override", None),
            Source::Rule | Source::Process => ("rule", None),
        };
        let key = it.key.iter().map(|(name, value)| (name.clone(), value.as_str().into()));
        json!({
            "rule": it.rule,
            "shadow": it.shadow,
            "algorithm": it.algorithm.name(),
            "key": key.collect::<Map<_, _>>(),
            "source": source,
            "source_left_ns": nanoseconds(left),
            "limits": it.limits.iter().map(limit).collect::<Value>(),
            "in_flight": it.permits.map(|(most, free)| json!({ "limit": most, "used": most - free })),
        })
    };
    quotas.iter().map(quota).collect()
}

/// With no `stats`, as on Redis, it has only the overrides.
pub(super) fn metrics(stats: Option<&GateStats>, overrides: u64) -> Value {
    let Some(stats) = stats else { return json!({ "overrides_stored": overrides }) };
    let rule = |it: &RuleStats| {
        json!({
            "name": it.name,
            "shadow": it.shadow,
            "allowed": it.allowed,
            "denied": it.denied,
            "would_deny": it.would_deny,
            "missing_key": it.missing_key,
        })
    };
    json!({
        "allowed": stats.requests(Outcome::Allowed),
        "unlimited": stats.requests(Outcome::Unlimited),
        "exempt": stats.requests(Outcome::Exempt),
        "denied": stats.requests(Outcome::Denied),
        "banned": stats.requests(Outcome::Banned),
        "refused": stats.requests(Outcome::Refused),
        "rules": stats.rules.iter().map(rule).collect::<Value>(),
        "bans_started": stats.bans_started,
        "bans_dropped": stats.bans_dropped,
        "bans_running": stats.bans_running,
        "evictions": stats.evictions,
        "reloads": stats.reloads,
        "failed_reloads": stats.failed_reloads,
        "overrides_stored": overrides,
    })
}

fn nanoseconds(time: Option<Duration>) -> Option<u64> {
    time.and_then(|time| time.as_nanos().try_into().ok())
}
