//! The engine's time, which starts as Unix time and never goes back. [`anchor`] says how it stands to the
//! wall clock.

pub(crate) mod anchor;
pub(crate) mod coarse;
mod every;
pub(crate) mod host;
mod manual;
pub(crate) mod steady;
mod system;
pub(crate) mod tsc;

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use anchor::Anchor;
use coarse::Coarse;
pub use every::Every;
pub use manual::ManualClock;
use system::{ClockState, SystemClock};

use crate::error::{Error, ErrorKind, error};
use crate::memory::{Arena, Handle, Part, misshapen};
use crate::sync::{AtomicU64, Heartbeat, cold, tsc as counter};
use crate::time::{Moment, Span, Timestamp};

/// The engine's clock.
#[derive(Debug)]
pub struct Clock {
    source: Source,
    /// The short way to the system's clock, where there is one.
    tsc_state: Option<Handle<ClockState>>,
    /// The same, unless there is a coarse clock, which is shorter still.
    tsc_for_checks: Option<Handle<ClockState>>,
    coarse: Option<Box<(Coarse, Heartbeat)>>,
    /// A manual clock's never has any skew.
    anchor: Handle<Anchor>,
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

    /// The real clock, as all who share the arena read it.
    pub(crate) fn in_arena(arena: &Arena) -> io::Result<Self> {
        if matches!(arena, Arena::Private) {
            return Ok(Self::system());
        }
        let state = Handle::first_of(arena.array(Part::OWN, 1)?).ok_or_else(misshapen)?;
        let anchor = Handle::first_of(arena.array(Part::CLOCK_ANCHOR, 1)?).ok_or_else(misshapen)?;
        Ok(Self::on(SystemClock::shared(state, anchor)))
    }

    fn on(system: SystemClock) -> Self {
        let (tsc_state, anchor) = (system.tsc_state(), system.anchor.clone());
        let (source, tsc_for_checks) = (Source::System(system), tsc_state.clone());
        Self { source, tsc_state, tsc_for_checks, coarse: None, anchor }
    }

    /// The same clock, with [coarse] readings for checks.
    pub(crate) fn coarse(self) -> Result<Self, Error> {
        let heartbeat = Heartbeat::start().map_err(|cause| {
            error(
                ErrorKind::Unsupported,
                format!("cannot start the coarse clock's thread: {cause}"),
            )
        })?;
        Ok(Self {
            coarse: Some(Box::new((Coarse::new()?, heartbeat))),
            tsc_for_checks: None,
            ..self
        })
    }

    /// A clock that follows `clock` forwards only.
    pub fn manual(clock: ManualClock) -> Self {
        Self {
            source: Source::Manual { clock, latest: AtomicU64::new(0) },
            tsc_state: None,
            tsc_for_checks: None,
            coarse: None,
            anchor: Handle::default(),
        }
    }

    /// The time, if this is a manual clock.
    pub fn manual_time(&self) -> Option<Timestamp> {
        matches!(self.source, Source::Manual { .. }).then(|| self.now().at())
    }

    /// Reads the clock.
    #[inline(always)]
    pub fn now(&self) -> Now<'_> {
        let at = self.tsc_state.as_ref().and_then(|state| state.tsc.at(counter::read()));
        Now { clock: self, at: at.unwrap_or_else(|| self.read_in_order()) }
    }

    /// Reads the clock, no earlier than any write that this thread has seen.
    #[inline(always)]
    pub(crate) fn now_in_order(&self) -> Now<'_> {
        let at = self.tsc_state.as_ref().and_then(|state| state.tsc.at(counter::read_in_order()));
        Now { clock: self, at: at.unwrap_or_else(|| self.read_in_order()) }
    }

    /// Reads the clock for a check. If it [is coarse](Self::is_coarse), only a pass may be believed.
    #[inline(always)]
    pub(crate) fn now_for_check(&self) -> Now<'_> {
        let at = match &self.tsc_for_checks {
            Some(state) => state.tsc.at(counter::read()),
            None => self.coarse.as_deref().and_then(|(coarse, heartbeat)| coarse.kept(heartbeat)),
        };
        let slowly = || {
            cold();
            self.read_for_check()
        };
        Now { clock: self, at: at.unwrap_or_else(slowly) }
    }

    #[inline(always)]
    pub(crate) fn is_coarse(&self) -> bool {
        self.coarse.is_some()
    }

    #[inline(never)]
    fn read_for_check(&self) -> Timestamp {
        let Some((coarse, heartbeat)) = self.coarse.as_deref() else { return self.read_in_order() };
        if heartbeat.read().is_stopped() {
            heartbeat.restart();
        }
        coarse.refresh(heartbeat, || self.read_in_order())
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
    // already acquired that caller's CAS of an entry.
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

    /// What the wall clock showed.
    #[inline(always)]
    pub fn unix_time(&self) -> Timestamp {
        self.moment(true).wall()
    }

    /// The reading, with the wall clock's skew if that is wanted.
    #[inline(always)]
    pub(crate) fn moment(&self, with_skew: bool) -> Moment {
        Moment { at: self.at, skew: if with_skew { self.clock.anchor.skew() } else { 0 } }
    }

    /// Reads the clock again, no earlier than any write that this thread has seen.
    #[inline]
    pub(crate) fn renew(&mut self) -> Timestamp {
        self.at = self.at.max(self.clock.read_in_order());
        self.at
    }
}
