//! The report for a person.

use std::io::{self, Write};
use std::time::Duration;

use tidegate::{GateStats, Outcome, RuleStats};

use super::caveats::describe;
use super::most_limited::Row;
use super::timeline::Timeline;
use super::{Caveats, Summary, Tally, formats};
use crate::decide::{Gap, PolicyResults, StartedBan};
use crate::text::{self, Printable, TO_THE_SECOND, count, percent, utc};

const BAR_CELLS: u64 = 36;
const ALLOWED_CELL: &str = "░";
const DENIED_CELL: &str = "█";

const TO_THE_MINUTE: &str = "%Y-%m-%d %H:%M";

pub(crate) fn write_summary(
    out: &mut impl Write,
    title: &str,
    summary: &Summary,
    policy: Option<&PolicyResults<'_>>,
    caveats: &Caveats<'_>,
) -> io::Result<()> {
    let (first, last) = summary.timeline.span();
    let (first, last) = (utc(first, TO_THE_SECOND), utc(last, TO_THE_SECOND));
    writeln!(out, "{}, from {first} to {last} UTC\n", Printable(title))?;
    write_totals(out, summary.total, caveats)?;
    if let Some(policy) = policy {
        write_rules(out, &policy.stats)?;
        write_gaps(out, &caveats.shortfalls.gaps)?;
        write_bans(out, policy.bans, policy.stats.bans_started)?;
    }
    write_most_limited(out, &summary.most_limited.rows())?;
    write_timeline(out, &summary.timeline)?;
    formats::write(out, caveats.notes)
}

fn write_totals(out: &mut impl Write, total: Tally, caveats: &Caveats<'_>) -> io::Result<()> {
    let requests = total.requests();
    let width = count(requests.max(caveats.skipped.count)).len();
    writeln!(out, "  requests   {:>width$}", count(requests))?;
    for (name, n) in [("allowed", total.allowed), ("denied", total.denied)] {
        writeln!(out, "  {name:<9}  {:>width$}  {:>6}", count(n), percent(n, requests))?;
    }
    for (name, n) in [
        ("skipped", caveats.skipped.count),
        ("late", caveats.late_count()),
        ("evictions", caveats.evictions),
        ("cut short", caveats.shortfalls.cut_short),
    ] {
        if n > 0 {
            writeln!(out, "  {name:<9}  {:>width$}", count(n))?;
        }
    }
    Ok(())
}

/// A row for each rule, and for each way of being decided by none.
fn write_rules(out: &mut impl Write, stats: &GateStats) -> io::Result<()> {
    let rules = stats.rules.iter().map(|rule| (rule.allowed, rule.denied, label(rule)));
    let others = [
        (stats.requests(Outcome::Exempt), 0, "(exempt)"),
        (stats.requests(Outcome::Unlimited), 0, "(no limit applies)"),
        (0, stats.requests(Outcome::Banned), "(banned)"),
        (0, stats.requests(Outcome::Refused), "(refused: too long, or ambiguous)"),
    ];
    let others = others.into_iter().filter(|row| row.0 + row.1 > 0);
    let rows: Vec<_> = rules
        .chain(others.map(|(allowed, denied, label)| (allowed, denied, label.into())))
        .collect();
    let width = column_width("allowed", rows.iter().map(|row| row.0.max(row.1)).fold(0, u64::max));
    writeln!(out, "\nRules\n  {:>width$}  {:>width$}  rule", "allowed", "denied")?;
    rows.into_iter().try_for_each(|(allowed, denied, label)| {
        writeln!(out, "  {:>width$}  {:>width$}  {label}", count(allowed), count(denied))
    })
}

fn label(rule: &RuleStats) -> String {
    let mut label = rule.name.clone();
    if rule.shadow {
        label += &format!(" (a shadow, which would deny {})", count(rule.would_deny));
    }
    if rule.missing_key > 0 {
        label += &format!(" ({} lacked its key)", count(rule.missing_key));
    }
    label
}

fn write_gaps(out: &mut impl Write, gaps: &[Gap]) -> io::Result<()> {
    if !gaps.is_empty() {
        writeln!(out, "\nNot tried")?;
    }
    gaps.iter().try_for_each(|gap| writeln!(out, "  {}", describe(gap)))
}

fn write_bans(out: &mut impl Write, bans: &[StartedBan], total: u64) -> io::Result<()> {
    const SHOWN: usize = 10;
    if !bans.is_empty() {
        writeln!(out, "\nBans")?;
    }
    for ban in bans.iter().take(SHOWN) {
        let (from, length) = (
            utc(ban.time.seconds(), TO_THE_SECOND),
            ban.length.map_or("ever".into(), text::duration),
        );
        writeln!(out, "  {from}  for {length}  {} {}", ban.attribute, Printable(&ban.value))?;
    }
    match total.saturating_sub(SHOWN as u64) {
        0 => Ok(()),
        more => writeln!(out, "  and {} more", count(more)),
    }
}

fn write_most_limited(out: &mut impl Write, rows: &[Row<'_>]) -> io::Result<()> {
    let Some(top) = rows.first() else {
        return Ok(());
    };
    let width = column_width("denied", top.denied);
    writeln!(out, "\nMost limited keys\n  {:>width$}  key", "denied")?;
    for row in rows {
        let mark = if row.exact { ' ' } else { '+' };
        writeln!(out, "  {:>width$}{mark} {}", count(row.denied), Printable(row.key))?;
    }
    if rows.iter().any(|row| !row.exact) {
        writeln!(out, "  + at least: too many keys were denied to count them all exactly")?;
    }
    Ok(())
}

fn write_timeline(out: &mut impl Write, timeline: &Timeline) -> io::Result<()> {
    let step = text::duration(Duration::from_secs(timeline.width()));
    writeln!(out, "\nTimeline, {step} a row ({ALLOWED_CELL} allowed, {DENIED_CELL} denied)")?;

    let format = if timeline.width() < 60 { TO_THE_SECOND } else { TO_THE_MINUTE };
    let indent = utc(0, format).len();
    let peak = timeline.bins().map(|(_, tally)| tally.requests()).fold(1, u64::max);
    let width = column_width("allowed", peak);
    writeln!(out, "  {:indent$}  {:>width$}  {:>width$}", "from", "allowed", "denied")?;
    for (start, tally) in timeline.bins() {
        let (allowed, denied) = (count(tally.allowed), count(tally.denied));
        let (start, bar) = (utc(start, format), bar(tally, peak));
        let row = format!("  {start}  {allowed:>width$}  {denied:>width$}  {bar}");
        writeln!(out, "{}", row.trim_end())?;
    }
    Ok(())
}

/// Rounds up, so that a single denial shows.
fn bar(tally: Tally, peak: u64) -> String {
    let cells = |n: u64| (n * BAR_CELLS).div_ceil(peak) as usize;
    ALLOWED_CELL.repeat(cells(tally.allowed)) + &DENIED_CELL.repeat(cells(tally.denied))
}

fn column_width(heading: &str, greatest: u64) -> usize {
    heading.len().max(count(greatest).len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_denial_in_a_million_is_visible() {
        let tally = Tally { allowed: 999_999, denied: 1 };
        assert!(bar(tally, 1_000_000).ends_with("░█"));
        assert_eq!(percent(tally.denied, 1_000_000), "<0.1%");
        assert_eq!(percent(tally.allowed, 1_000_000), ">99.9%");
        assert_eq!([percent(0, 5), percent(5, 5)], ["0.0%", "100.0%"]);
    }

    #[test]
    fn a_lower_bound_is_marked_and_explained() {
        let mut out = Vec::new();
        write_most_limited(&mut out, &[Row { key: "a", denied: 1200, exact: false }]).unwrap();
        let out = String::from_utf8(out).unwrap();
        assert!(out.contains("   1,200+ a\n  + at least"), "{out}");
    }
}
