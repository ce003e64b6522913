//! `--json` and `--each`. Programs rely on these fields: add to them, but change none.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use serde::Serialize;
use tidegate::Verdict;

use super::{Caveats, Summary, formats};
use crate::decide::{Answer, Gap, Outcome, PolicyResults};
use crate::log::Entry;

#[derive(Serialize)]
struct Totals<'a> {
    requests: u64,
    allowed: u64,
    denied: u64,
    skipped: u64,
    late: u64,
    evictions: u64,
    most_limited: Vec<LimitedKey<'a>>,
    #[serde(flatten)]
    policy: Option<PolicyTotals<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    not_tried: Vec<NotTried<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cut_short: Option<u64>,
    formats: Vec<formats::Json<'a>>,
}

#[derive(Serialize)]
struct NotTried<'a> {
    feature: &'static str,
    field: &'a str,
    requests: u64,
}

impl<'a> NotTried<'a> {
    fn of(gap: &'a Gap) -> Self {
        let (feature, field) = gap.feature.names();
        Self { feature, field, requests: gap.requests }
    }
}

#[derive(Serialize)]
struct PolicyTotals<'a> {
    exempt: u64,
    unlimited: u64,
    banned: u64,
    refused: u64,
    rules: Vec<Rule<'a>>,
    bans_started: u64,
    bans: Vec<Ban<'a>>,
}

#[derive(Serialize)]
struct Rule<'a> {
    name: &'a str,
    shadow: bool,
    allowed: u64,
    denied: u64,
    would_deny: u64,
    missing_key: u64,
}

#[derive(Serialize)]
struct Ban<'a> {
    time_ns: u64,
    attribute: &'a str,
    value: &'a str,
    duration_ns: Option<u128>,
}

impl<'a> PolicyTotals<'a> {
    fn of(PolicyResults { stats, bans }: &'a PolicyResults<'_>) -> Self {
        let rules = stats.rules.iter().map(|rule| Rule {
            name: &rule.name,
            shadow: rule.shadow,
            allowed: rule.allowed,
            denied: rule.denied,
            would_deny: rule.would_deny,
            missing_key: rule.missing_key,
        });
        let bans = bans.iter().map(|ban| Ban {
            time_ns: ban.time.nanos(),
            attribute: &ban.attribute,
            value: &ban.value,
            duration_ns: ban.length.map(|length| length.as_nanos()),
        });
        Self {
            exempt: stats.requests(tidegate::Outcome::Exempt),
            unlimited: stats.requests(tidegate::Outcome::Unlimited),
            banned: stats.requests(tidegate::Outcome::Banned),
            refused: stats.requests(tidegate::Outcome::Refused),
            rules: rules.collect(),
            bans_started: stats.bans_started,
            bans: bans.collect(),
        }
    }
}

#[derive(Serialize)]
struct LimitedKey<'a> {
    key: &'a str,
    denied: u64,
    exact: bool,
}

#[derive(Serialize)]
struct Request<'a> {
    file: &'a str,
    line: u64,
    time_ns: u64,
    key: &'a str,
    allowed: bool,
    remaining: Option<u64>,
    retry_after_ns: Option<u128>,
    reset_after_ns: u128,
    #[serde(flatten)]
    response: Option<Response<'a>>,
}

#[derive(Serialize)]
struct Response<'a> {
    outcome: &'static str,
    rule: Option<&'a str>,
    status: u16,
    headers: BTreeMap<&'static str, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    body: Option<String>,
}

impl<'a> Response<'a> {
    fn of(verdict: &'a Verdict) -> Self {
        let mut headers = BTreeMap::new();
        verdict.headers(|name, value| _ = headers.insert(name, value.to_owned()));
        let body = (!verdict.allowed()).then(|| verdict.body().to_string());
        Self {
            outcome: verdict.outcome().name(),
            rule: verdict.rule(),
            status: verdict.status(),
            headers,
            body,
        }
    }
}

pub(crate) fn write_summary(
    out: &mut impl Write,
    summary: &Summary,
    policy: Option<&PolicyResults<'_>>,
    caveats: &Caveats<'_>,
) -> io::Result<()> {
    let rows = summary.most_limited.rows().into_iter();
    let totals = Totals {
        requests: summary.total.requests(),
        allowed: summary.total.allowed,
        denied: summary.total.denied,
        skipped: caveats.skipped.count,
        late: caveats.late_count(),
        evictions: caveats.evictions,
        most_limited: rows
            .map(|row| LimitedKey { key: row.key, denied: row.denied, exact: row.exact })
            .collect(),
        policy: policy.map(PolicyTotals::of),
        not_tried: caveats.shortfalls.gaps.iter().map(NotTried::of).collect(),
        cut_short: Some(caveats.shortfalls.cut_short).filter(|&requests| requests > 0),
        formats: formats::json(caveats.notes),
    };
    write_line(out, &totals)
}

/// Writes one object a request.
pub(crate) struct Each {
    files: Vec<String>,
}

impl Each {
    pub(crate) fn new(files: &[PathBuf]) -> Self {
        Self { files: files.iter().map(|path| path.display().to_string()).collect() }
    }

    pub(crate) fn write(
        &self,
        out: &mut impl Write,
        entry: &Entry,
        outcome: &Outcome<'_>,
    ) -> io::Result<()> {
        let (remaining, retry_after, reset_after, response) = match outcome.answer {
            Answer::Limit(it) => (Some(it.remaining()), it.retry_after(), it.reset_after(), None),
            Answer::Policy(it) => {
                (it.remaining(), it.retry_after(), it.reset_after(), Some(Response::of(it)))
            }
        };
        let request = Request {
            file: &self.files[entry.place.file],
            line: entry.place.line,
            time_ns: entry.record.time.nanos(),
            key: outcome.key,
            allowed: outcome.allowed(),
            remaining,
            retry_after_ns: retry_after.map(|wait| wait.as_nanos()),
            reset_after_ns: reset_after.as_nanos(),
            response,
        };
        write_line(out, &request)
    }
}

pub(crate) fn write_line(out: &mut impl Write, object: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, object)?;
    out.write_all(b"\n")
}
