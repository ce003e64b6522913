//! The ways in which a replay can differ from the truth, and the warnings that say so.

use std::io::{self, Write};
use std::path::PathBuf;

use crate::decide::{Feature, Gap, MAX_IN_PROGRESS, Shortfalls};
use crate::log::{Late, Place, Skipped, display_name};
use crate::text::{self, Printable, count, counted};

pub(crate) struct Caveats<'a> {
    pub(crate) skipped: &'a Skipped,
    pub(crate) empty: &'a [String],
    pub(crate) late: Option<&'a Late>,
    pub(crate) evictions: u64,
    pub(crate) shortfalls: Shortfalls,
}

impl Caveats<'_> {
    pub(super) fn late_count(&self) -> u64 {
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
