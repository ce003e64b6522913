//! How a caller stands, for a person.

use std::time::Duration;

use tidegate::__private::usage::{BanUsage, LimitUsage, QuotaUsage, Source, Usage};

use crate::text::{Printable, count, duration};

pub(super) fn usage(usage: &Usage) -> String {
    let bans = usage.bans.iter().map(|it| match it.denials {
        Some((denials @ 1.., most)) => {
            format!("{}, with {denials} of the {most} denials that start a ban\n", ban(it))
        }
        _ => ban(it) + "\n",
    });
    bans.collect::<String>() + &quotas(&usage.quotas)
}

pub(super) fn suspect(ban: &BanUsage) -> String {
    pair(&ban.attribute, &ban.value)
}

pub(super) fn ban(ban: &BanUsage) -> String {
    match ban.is_running() {
        true => format!("{} is banned {}", suspect(ban), lasting(ban.left)),
        false => format!("{} is not banned", suspect(ban)),
    }
}

pub(super) fn quotas(quotas: &[QuotaUsage]) -> String {
    let mut lines = Vec::new();
    for quota in quotas {
        lines.push(match quota.source {
            Source::Rule => heading(quota),
            Source::Store(left) => {
                format!("{}, by a stored override {}", heading(quota), lasting(left))
            }
            source => format!("{}, {source}", heading(quota)),
        });
        lines.extend(quota.limits.iter().map(|it| format!("  {}", limit(it))));
        match quota.permits {
            Some((most, free)) => lines.push(format!("  in flight: {} of {most}", most - free)),
            None if quota.limits.is_empty() => lines.push("  unlimited".into()),
            None => {}
        }
    }
    lines.into_iter().map(|line| line + "\n").collect()
}

/// Takes the quotas as they stood before.
pub(super) fn reset(quotas: &[QuotaUsage]) -> String {
    let line = |quota: &QuotaUsage| {
        let used = quota.limits.iter().map(LimitUsage::used).max().unwrap_or(0);
        format!("{} is reset; it had used {}\n", heading(quota), count(used))
    };
    quotas.iter().map(line).collect()
}

fn heading(quota: &QuotaUsage) -> String {
    let parts: Vec<_> = quota.key.iter().map(|(name, value)| pair(name, value)).collect();
    let key = if parts.is_empty() { "all callers".into() } else { parts.join(" and ") };
    format!("{}{} for {key}", quota.rule, if quota.shadow { " (a shadow)" } else { "" })
}

fn limit(it: &LimitUsage) -> String {
    let figures = format!("{}: {} used, {} left", it.limit, count(it.used()), count(it.remaining));
    match it.retry_after {
        Some(Duration::ZERO) if it.used() == 0 => figures,
        Some(Duration::ZERO) => format!("{figures}, resets in {}", in_seconds(it.reset_after)),
        wait => format!("{figures}, denied {}", lasting(wait)),
    }
}

fn pair(name: &str, value: &str) -> String {
    format!("{name} \"{}\"", Printable(value))
}

fn lasting(time: Option<Duration>) -> String {
    time.map_or("for ever".into(), |time| format!("for {}", in_seconds(time)))
}

/// Rounds up.
fn in_seconds(time: Duration) -> String {
    duration(Duration::from_secs(time.as_secs().saturating_add((time.subsec_nanos() > 0).into())))
}
