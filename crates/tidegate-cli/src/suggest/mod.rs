//! `tidegate suggest`: how fast clients go, and what a few limits would have done to them.
//!
//! The log is read once, into a [`spool`]. One pass over that finds the [`peaks`], and one more tries each limit.

mod peaks;
mod report;
mod spool;

use std::io::Write;

use tidegate::{ErrorKind, ManualClock};

use self::peaks::{ByClient, Census, PERIODS, Peaks};
use self::spool::{Spool, Writer};
use crate::args::Suggest;
use crate::decide::{Keys, Shortfalls, limiter};
use crate::error::Error;
use crate::log::{Log, Need};
use crate::progress;
use crate::report::Caveats;

/// The most clients that are followed at once. Each takes about 130 bytes.
const MAX_CLIENTS: usize = 450_000;

/// What one limit would have done.
struct Trial {
    limit: String,
    denied: u64,
    clients_denied: u64,
    evictions: u64,
}

struct Findings {
    requests: u64,
    /// The first time and the last, in Unix nanoseconds.
    span: (u64, u64),
    census: Census,
    trials: Vec<Trial>,
}

pub(crate) fn run(args: &Suggest, out: &mut dyn Write, err: &mut dyn Write) -> Result<(), Error> {
    let progress = progress::bar(&args.input.files, false);
    let mut log = Log::open(&args.input, Need::Client, &progress)?;
    let mut keys = Keys::new(&args.terms);
    let findings = record(&mut log, &mut keys).and_then(|spool| study(&spool, args));
    progress.finish_and_clear();
    let findings = findings?;

    let evictions = findings.trials.iter().map(|trial| trial.evictions).sum();
    let caveats = Caveats::new(&log, &keys.sharing, evictions, Shortfalls::default());
    let written = if args.json {
        report::write_json(out, &findings, args.terms.algorithm, &caveats)
    } else {
        report::write_human(out, &findings, args.terms.algorithm, &caveats)
    };
    let _ = caveats.warn(err, &args.input.files);
    written.and_then(|()| out.flush()).map_err(Error::Write)
}

fn record(log: &mut Log, keys: &mut Keys) -> Result<Spool, Error> {
    let (mut spool, mut key) = (Writer::new().map_err(Error::Spool)?, String::new());
    while let Some(entry) = log.next()? {
        key.clear();
        keys.spell(&entry.record, &mut key);
        spool.push(entry.record.time.nanos(), &key, entry.record.cost).map_err(Error::Spool)?;
    }
    spool.finish().map_err(Error::Spool)
}

fn study(spool: &Spool, args: &Suggest) -> Result<Findings, Error> {
    let room = args.terms.max_keys.map_or(MAX_CLIENTS, |keys| keys.get().min(MAX_CLIENTS));
    let census = Census::take(spool, room).map_err(Error::Spool)?;
    let mut trials = Vec::new();
    for (index, ((name, period), peaks)) in PERIODS.iter().zip(&census.peaks).enumerate() {
        // A log that is not half an hour long says nothing of hours, but any says something of minutes.
        if index > 1 && spool.span.1 - spool.span.0 < period / 2 {
            break;
        }
        for count in candidates(peaks) {
            trials.extend(try_limit(format!("{count}/{name}"), spool, &census, args)?);
        }
    }
    Ok(Findings { requests: spool.requests, span: spool.span, census, trials })
}

/// A round count that leaves room for 99 clients in 100, and a tighter one if most need less.
fn candidates(peaks: &Peaks) -> impl Iterator<Item = u64> {
    let [median, most, nearly_all] =
        [50, 90, 99].map(|percent| round_up(peaks.percentile(percent)));
    [most, median].into_iter().find(|&count| count < nearly_all).into_iter().chain([nearly_all])
}

/// The next of 1, 2, 3, 5, 10, 15, 20, 30, 50, 100 and so on.
fn round_up(count: u64) -> u64 {
    let scale = 10_u64.pow(count.max(1).ilog10());
    let steps = [scale, scale + scale / 2].into_iter();
    let mut steps = steps.chain([2, 3, 5, 10].map(|times| scale.saturating_mul(times)));
    steps.find(|&step| step >= count).unwrap_or(count)
}

/// Runs the engine as `replay` does. Returns `None` for a count that the algorithm does not take.
fn try_limit(
    limit: String,
    spool: &Spool,
    census: &Census,
    args: &Suggest,
) -> Result<Option<Trial>, Error> {
    let mut trial = Trial { limit, denied: 0, clients_denied: 0, evictions: 0 };
    for share in &census.shares {
        let clock = ManualClock::new(0);
        let limiter = match limiter(&trial.limit, &args.terms, &clock) {
            Err(error) if error.kind() == ErrorKind::InvalidLimit => return Ok(None),
            built => built?,
        };
        let (mut reader, mut denied) = (spool.reader(share), ByClient::<()>::default());
        while let Some(request) = reader.next().map_err(Error::Spool)? {
            clock.set(request.time);
            if !limiter.check_n(reader.key(), request.cost).allowed() {
                trial.denied += 1;
                denied.insert(request.client, ());
            }
        }
        trial.clients_denied += denied.len() as u64;
        trial.evictions += limiter.stats().evictions;
    }
    Ok(Some(trial))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_rounded_up_to_what_people_write() {
        let counts = [0, 1, 2, 4, 6, 11, 31, 150, 151, u64::MAX];
        assert_eq!(counts.map(round_up), [1, 1, 2, 5, 10, 15, 50, 150, 200, u64::MAX]);
    }
}
