//! `tidegate replay`: read, decide, report.

use std::io::{self, BufWriter, Write};

use crate::args::Replay;
use crate::decide::{Decider, Outcome};
use crate::error::Error;
use crate::log::{Entry, Log};
use crate::progress;
use crate::report::{self, Caveats, Summary};

pub(crate) fn run(args: &Replay, out: &mut dyn Write, err: &mut dyn Write) -> Result<(), Error> {
    let mut out = BufWriter::with_capacity(64 * 1024, out);
    let mut decider = Decider::new(args, err)?;
    let progress = progress::bar(&args.input.files, args.each);
    let mut log = Log::open(&args.input, decider.need(), &progress)?;

    let mut summary = Summary::default();
    let replayed = if args.each {
        let each = report::json::Each::new(&args.input.files);
        replay(&mut log, &mut decider, |entry, outcome| each.write(&mut out, entry, outcome))
    } else {
        replay(&mut log, &mut decider, |entry, outcome| {
            summary.add(entry.record.time, outcome.key, outcome.allowed());
            Ok(())
        })
    };
    progress.finish_and_clear();

    let caveats = Caveats::new(&log, decider.sharing(), decider.evictions(), decider.shortfalls());
    let result = replayed.and_then(|()| {
        conclude(args, &decider, &summary, &caveats, &mut out).map_err(Error::Write)
    });
    // The warnings bear on whatever was read of the output, even if that was not all of it.
    if result.as_ref().err().is_none_or(Error::is_closed_pipe) {
        let _ = caveats.warn(err, &args.input.files);
    }
    result
}

fn replay(
    log: &mut Log,
    decider: &mut Decider,
    mut report: impl FnMut(&Entry, &Outcome<'_>) -> io::Result<()>,
) -> Result<(), Error> {
    while let Some(entry) = log.next()? {
        report(&entry, &decider.decide(&entry.record)).map_err(Error::Write)?;
    }
    Ok(())
}

fn conclude(
    args: &Replay,
    decider: &Decider,
    summary: &Summary,
    caveats: &Caveats<'_>,
    out: &mut impl Write,
) -> io::Result<()> {
    let policy = decider.policy_results();
    if args.json {
        report::json::write_summary(out, summary, policy.as_ref(), caveats)?;
    } else if !args.each {
        report::human::write_summary(out, decider.title(), summary, policy.as_ref(), caveats)?;
    }
    out.flush()
}
