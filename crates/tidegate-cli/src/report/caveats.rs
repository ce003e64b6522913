//! The ways in which a replay can differ from the truth, and the warnings that say so.

use std::io::{self, Write};
use std::path::PathBuf;

use crate::decide::{Crowd, Feature, Gap, MAX_IN_PROGRESS, Sharing, Shortfalls};
use crate::log::{Doubt, Late, Log, Notes, Place, Skipped, display_name};
use crate::text::{self, Printable, count, counted};

pub(crate) struct Caveats<'a> {
    pub(crate) skipped: &'a Skipped,
    pub(crate) empty: &'a [String],
    pub(crate) late: Option<&'a Late>,
    pub(crate) notes: &'a Notes,
    pub(crate) sharing: &'a Sharing,
    pub(crate) evictions: u64,
    pub(crate) shortfalls: Shortfalls,
}

impl<'a> Caveats<'a> {
    pub(crate) fn new(
        log: &'a Log,
        sharing: &'a Sharing,
        evictions: u64,
        shortfalls: Shortfalls,
    ) -> Self {
        let (skipped, empty, late, notes) = (log.skipped(), log.empty(), log.late(), log.notes());
        Self { skipped, empty, late, notes, sharing, evictions, shortfalls }
    }

    pub(crate) fn late_count(&self) -> u64 {
        self.late.map_or(0, |late| late.count)
    }

    pub(crate) fn warn(&self, err: &mut dyn Write, files: &[PathBuf]) -> io::Result<()> {
        let locate = |place: Place| {
            format!("{}:{}", Printable(&display_name(&files[place.file])), place.line)
        };

        for file in self.empty {
            writeln!(err, "warning: {} is empty", Printable(file))?;
        }
        for (place, cause) in &self.skipped.listed {
            writeln!(err, "warning: skipped {}: {cause}", locate(*place))?;
        }
        let unlisted = self.skipped.count - self.skipped.listed.len() as u64;
        if unlisted > 0 {
            writeln!(err, "warning: skipped {}", counted(unlisted, "more line"))?;
        }

        for (&doubt, &(lines, first)) in &self.notes.doubts {
            let (lines, first) = (counted(lines, "line"), locate(first));
            writeln!(err, "warning: on {lines} (first {first}), {}", explain(doubt))?;
        }
        warn_of_proxies(err, self.sharing)?;

        if let Some(late) = self.late {
            writeln!(
                err,
                "warning: {} came too far out of order to sort (first {}) and got decided up to \
                 {} late, so the answers are approximate; raise {}",
                counted(late.count, "line"),
                locate(late.first),
                text::duration(late.worst),
                if late.overflowed { "--sort-lines and --sort-window" } else { "--sort-window" },
            )?;
        }

        if self.evictions > 0 {
            writeln!(
                err,
                "warning: the limiter was full and forgot a key {}, so the answers are \
                 approximate; raise --max-keys",
                counted(self.evictions, "time"),
            )?;
        }

        let Shortfalls { gaps, cut_short, built_ins } = &self.shortfalls;
        for gap in gaps {
            writeln!(err, "warning: {}", describe(gap))?;
        }
        if *cut_short > 0 {
            writeln!(
                err,
                "warning: over {} requests were in progress at once and {} ended early, so the \
                 answers are approximate; check that `duration` is in seconds",
                count(MAX_IN_PROGRESS as u64),
                count(*cut_short),
            )?;
        }
        if *built_ins > 0 {
            writeln!(
                err,
                "warning: `ip`, `method` or `path` was left out of the `attrs` of {}; each is a \
                 field of the line itself",
                counted(*built_ins, "line"),
            )?;
        }
        Ok(())
    }
}

fn explain(doubt: Doubt) -> &'static str {
    match doubt {
        Doubt::SmallTime => {
            "`time` is too small to be a date, and was read as seconds since 1970; if it is a \
             duration, name the real time with --field time=NAME, and if not, pass --field time=time"
        }
        Doubt::TwoAddresses => {
            "two addresses come first, and the second was taken for the client; \
             if it is not, give the log's --format"
        }
        Doubt::NoClient => {
            "nothing names the client, so all such requests share one quota; \
             name the field with --field ip=NAME"
        }
        Doubt::NoPath => {
            "nothing gives the path, so the request was taken to be for `/`; \
             name the field with --field path=NAME"
        }
    }
}

fn warn_of_proxies(err: &mut dyn Write, sharing: &Sharing) -> io::Result<()> {
    if let Some((requests, peer)) = &sharing.ignored {
        writeln!(
            err,
            "warning: X-Forwarded-For was ignored on {} (first from {}); to believe it, list your \
             proxies in --trusted-proxies, or under a policy in `trusted_proxies`",
            counted(*requests, "request"),
            Printable(peer),
        )?;
    }
    if let Some(Crowd { key, at_least, of }) = sharing.crowd() {
        writeln!(
            err,
            "warning: nearly all requests share one key, {} (at least {} of {}); if that is a proxy, \
             log X-Forwarded-For and trust it, or name the client with --field or --format",
            Printable(key),
            count(at_least),
            count(of),
        )?;
    }
    Ok(())
}

/// What could not be tried, why, and what was done in its place.
pub(super) fn describe(gap: &Gap) -> String {
    let instead = match &gap.feature {
        Feature::CountIfStatus => "every charge was kept",
        Feature::InFlight => "no permit was held",
        Feature::Cost(_) => "the estimate was charged",
    };
    let (feature, field) = gap.feature.names();
    let field = Printable(field);
    if gap.is_partial {
        let requests = counted(gap.requests, "request");
        format!("{feature} could not be tried on {requests} with no `{field}`, where {instead}")
    } else {
        format!("{feature} could not be tried: the log gives no `{field}`, so {instead}")
    }
}
