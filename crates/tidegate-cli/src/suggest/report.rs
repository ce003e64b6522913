//! What `suggest` prints. Programs rely on the fields of the JSON: add to them, but change none.

use std::io::{self, Write};

use serde::Serialize;
use tidegate::Algorithm;

use super::Findings;
use super::peaks::PERIODS;
use crate::report::{Caveats, formats, json};
use crate::text::{Printable, TO_THE_SECOND, count, counted, percent, utc};

#[derive(Serialize)]
struct Totals<'a> {
    requests: u64,
    clients: u64,
    skipped: u64,
    late: u64,
    evictions: u64,
    peaks: Vec<Peaks<'a>>,
    algorithm: &'static str,
    limits: Vec<Limit<'a>>,
    formats: Vec<formats::Json<'a>>,
}

#[derive(Serialize)]
struct Peaks<'a> {
    period: &'static str,
    median: u64,
    p99: u64,
    busiest: u64,
    busiest_key: &'a str,
}

#[derive(Serialize)]
struct Limit<'a> {
    limit: &'a str,
    allowed: u64,
    denied: u64,
    clients_denied: u64,
}

fn peaks(findings: &Findings) -> impl Iterator<Item = Peaks<'_>> {
    PERIODS.iter().zip(&findings.census.peaks).map(|((period, _), peaks)| Peaks {
        period,
        median: peaks.percentile(50),
        p99: peaks.percentile(99),
        busiest: peaks.highest,
        busiest_key: peaks.busiest.as_deref().unwrap_or_default(),
    })
}

pub(super) fn write_json(
    mut out: &mut dyn Write,
    findings: &Findings,
    algorithm: Algorithm,
    caveats: &Caveats<'_>,
) -> io::Result<()> {
    let limits = findings.trials.iter().map(|trial| Limit {
        limit: &trial.limit,
        allowed: findings.requests - trial.denied,
        denied: trial.denied,
        clients_denied: trial.clients_denied,
    });
    let totals = Totals {
        requests: findings.requests,
        clients: findings.census.clients,
        skipped: caveats.skipped.count,
        late: caveats.late_count(),
        evictions: caveats.evictions,
        peaks: peaks(findings).collect(),
        algorithm: algorithm.name(),
        limits: limits.collect(),
        formats: formats::json(caveats.notes),
    };
    json::write_line(&mut out, &totals)
}

pub(super) fn write_human(
    mut out: &mut dyn Write,
    findings: &Findings,
    algorithm: Algorithm,
    caveats: &Caveats<'_>,
) -> io::Result<()> {
    let (requests, clients) = (findings.requests, findings.census.clients);
    let [first, last] =
        <[u64; 2]>::from(findings.span).map(|it| utc(it / 1_000_000_000, TO_THE_SECOND));
    let (how_many, whose) = (counted(requests, "request"), counted(clients, "client"));
    writeln!(out, "{how_many} of {whose}, from {first} to {last} UTC")?;

    writeln!(out, "\nThe most that a client sent")?;
    let rows = peaks(findings).map(|it| {
        let key = Printable(it.busiest_key).to_string();
        [it.period.into(), count(it.median), count(it.p99), count(it.busiest), key]
    });
    write_table(out, ["in one", "median", "99th percentile", "busiest", "which is"], rows)?;

    writeln!(out, "\nWhat each limit would have denied ({algorithm})")?;
    let share = |part, whole| format!("{}  {:>6}", count(part), percent(part, whole));
    let rows = findings.trials.iter().map(|it| {
        [
            it.limit.clone(),
            share(it.clients_denied, clients),
            share(it.denied, requests),
            String::new(),
        ]
    });
    write_table(out, ["limit", "clients", "requests", ""], rows)?;
    formats::write(&mut out, caveats.notes)
}

/// The first column and the last are text, and those between are figures.
fn write_table<const N: usize>(
    out: &mut dyn Write,
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> io::Result<()> {
    let rows: Vec<_> = [headings.map(String::from)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].len()).fold(0, usize::max);
    for row in &rows {
        let cells = row.iter().enumerate().map(|(column, cell)| match width(column) {
            _ if column == N - 1 => format!("  {cell}"),
            width if column == 0 => format!("  {cell:<width$}"),
            width => format!("  {cell:>width$}"),
        });
        writeln!(out, "{}", cells.collect::<String>().trim_end())?;
    }
    Ok(())
}
