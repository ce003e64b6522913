//! The `Pacer`, used as a client uses it, on the manual clock.

mod buckets;
mod dialects;
mod families;
mod http;
mod learning;
mod pauses;
mod retries;
mod sets;
mod simulation;
mod throughput;
mod told;
mod waiting;

use std::ops::Deref;
use std::time::Duration;

use tidegate::{ManualClock, Pacer, PacerBuilder, ReplyFacts};

/// Saturday, 16 January 2027, 00:00:00 UTC, in Unix seconds.
const START: u64 = 1_800_057_600;
const NANOSECOND: Duration = Duration::from_nanos(1);

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn millis(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn clock() -> ManualClock {
    ManualClock::new(START * 1_000_000_000)
}

/// Headers written one to a line, as `Name: value`.
fn headers(lines: &str) -> impl Iterator<Item = (&str, &str)> {
    lines.lines().filter_map(|line| line.split_once(':'))
}

/// The headers of a quota with `remaining` of `limit` left for `reset` seconds.
fn quota(limit: u64, remaining: u64, reset: u64) -> String {
    format!("RateLimit: limit={limit}, remaining={remaining}, reset={reset}")
}

#[track_caller]
fn assert_between(wait: Duration, least: Duration, most: Duration) {
    assert!((least..=most).contains(&wait), "{wait:?} is not from {least:?} to {most:?}");
}

/// What a new pacer makes of a reply.
fn facts(status: u16, lines: &str) -> ReplyFacts {
    let rig = Rig::with(Pacer::builder().limits("1/day"));
    rig.exchange(status, lines);
    *rig.wait(1, Duration::ZERO).unwrap_err().last_reply().unwrap()
}

/// A pacer and its clock.
struct Rig {
    pacer: Pacer,
    clock: ManualClock,
}

impl Rig {
    fn new() -> Self {
        Self::with(Pacer::builder())
    }

    #[track_caller]
    fn with(builder: PacerBuilder) -> Self {
        let clock = clock();
        Self { pacer: builder.clock(clock.clone()).build().unwrap(), clock }
    }

    /// Whether a call may go now. If so, it is in flight.
    fn goes(&self) -> bool {
        self.wait(1, Duration::ZERO).is_ok()
    }

    /// Sends all the calls that may go now, up to a thousand, and counts them.
    fn burst(&self) -> usize {
        (0..1000).take_while(|_| self.goes()).count()
    }

    fn reply(&self, status: u16, lines: &str) {
        self.observe(status, headers(lines));
    }

    /// Makes a call when its turn comes, and has it answered at once.
    #[track_caller]
    fn exchange(&self, status: u16, lines: &str) {
        self.pass(self.next());
        assert!(self.goes());
        self.reply(status, lines);
    }

    /// How long until the next call may go.
    #[track_caller]
    fn next(&self) -> Duration {
        self.delay(1).unwrap()
    }

    fn pass(&self, time: Duration) {
        self.clock.advance(time);
    }
}

impl Deref for Rig {
    type Target = Pacer;

    fn deref(&self) -> &Pacer {
        &self.pacer
    }
}
