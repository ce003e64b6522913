//! Unix time that never runs backwards.

mod host;
mod manual;
pub(crate) mod paced;
pub(crate) mod steady;
mod system;

use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

pub use manual::ManualClock;
pub(crate) use system::Dial;
use system::SystemClock;

use crate::sync::{AtomicU64, Held, counter};
use crate::time::{Span, Timestamp};

/// The engine's clock.
#[derive(Debug)]
pub struct Clock {
    source: Source,
    /// The short way to the system's clock, where there is one.
    dial: Option<Held<Dial>>,
}

#[derive(Debug)]
enum Source {
    System(SystemClock),
    Manual {
        clock: ManualClock,
        /// The latest reading so far, at which time stands while the clock is set back.
        latest: AtomicU64,
    },
}

impl Clock {
    /// The real clock.
    pub fn system() -> Self {
        Self::on(SystemClock::private())
    }

    /// The real clock, as all who share `dial` read it.
    pub(crate) fn shared(dial: Held<Dial>) -> Self {
        Self::on(SystemClock::shared(dial))
    }

    fn on(system: SystemClock) -> Self {
        Self { dial: system.paced_dial(), source: Source::System(system) }
    }

    /// A clock that follows `clock` forwards only.
    pub fn manual(clock: ManualClock) -> Self {
        Self { source: Source::Manual { clock, latest: AtomicU64::new(0) }, dial: None }
    }

    pub(crate) fn manual_time(&self) -> Option<Timestamp> {
        matches!(self.source, Source::Manual { .. }).then(|| self.now().at())
    }

    /// Reads the clock.
    #[inline(always)]
    pub fn now(&self) -> Now<'_> {
        self.now_quickly().unwrap_or_else(|| Now { clock: self, at: self.read_in_order() })
    }

    /// Reads the clock, if the CPU's counter is all it takes.
    #[inline(always)]
    pub(crate) fn now_quickly(&self) -> Option<Now<'_>> {
        Some(Now { clock: self, at: self.dial.as_ref()?.paced.at(counter::read())? })
    }

    #[inline(never)]
    fn read_in_order(&self) -> Timestamp {
        match &self.source {
            Source::System(system) => system.now(),
            Source::Manual { clock, latest } => follow(clock, latest),
        }
    }

    /// Prepares to sleep until `deadline`. The real clock says for how long. A manual clock says
    /// `None`, and wakes `waker` itself once it gets there.
    pub fn sleep_until(&self, deadline: Timestamp, waker: &Waker) -> Option<Span> {
        match &self.source {
            Source::System(system) => Some(deadline - system.now()),
            Source::Manual { clock, .. } => {
                clock.wake_at(deadline, waker);
                None
            }
        }
    }
}

fn follow(clock: &ManualClock, latest: &AtomicU64) -> Timestamp {
    let shown = clock.now_ns().min(Timestamp::LAST.0);
    // Relaxed: the one location is coherent, and a caller that must see another's reading has
    // already acquired that caller's swap of a cell.
    match latest.load(Relaxed) {
        seen if seen >= shown => Timestamp(seen),
        _ => Timestamp(latest.fetch_max(shown, Relaxed).max(shown)),
    }
}

/// One call's reading of the clock, which the engine renews if it proves stale.
#[derive(Clone, Copy, Debug)]
pub struct Now<'a> {
    clock: &'a Clock,
    at: Timestamp,
}

impl Now<'_> {
    /// The reading.
    #[inline(always)]
    pub fn at(&self) -> Timestamp {
        self.at
    }

    /// Reads the clock again, no earlier than any write that this thread has seen.
    #[inline]
    pub(crate) fn renew(&mut self) -> Timestamp {
        self.at = self.at.max(self.clock.read_in_order());
        self.at
    }
}
