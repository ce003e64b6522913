//! One reading of the clock that serves for a whole beat of the [`Pulse`].
//!
//! The first call in each beat reads the exact clock, and later ones reuse its reading. So a reading is never
//! ahead, and is behind by less than its beat has lasted. To the engine that is a call which stalled after it
//! read the clock, and every call may do that.
//!
//! The thread that starts the beats can be starved. So every 64th call of each thread reads the exact clock
//! too, and ends a beat that has lasted too long. Until the next one starts, all readings are exact.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::counters::Counters;
use crate::error::Error;
use crate::sync::{AtomicU64, BEAT, Pulse};
use crate::time::{Span, Timestamp};

const AUDIT_EVERY: u64 = if cfg!(tidegate_loom) { 2 } else { 64 };
const LONGEST_BEAT: Span = Span(2 * BEAT.0);

#[derive(Debug)]
pub(crate) struct Coarse {
    kept: CachePadded<Kept>,
    calls: Counters<1>,
}

#[derive(Debug, Default)]
struct Kept {
    /// A beat during or after which `time` was read, or zero.
    beat: AtomicU64,
    /// Relaxed: it only grows, and `beat` publishes it.
    time: AtomicU64,
}

impl Coarse {
    pub(crate) fn new() -> Result<Self, Error> {
        Ok(Self { kept: CachePadded::default(), calls: Counters::new()? })
    }

    /// The reading that is kept, if it will do. If not, the caller must [`refresh`](Self::refresh) it.
    #[inline(always)]
    pub(crate) fn kept(&self, pulse: &Pulse) -> Option<Timestamp> {
        // Acquire pairs with the release in `refresh`.
        let is_current = pulse.read().0 == self.kept.beat.load(Acquire);
        (is_current && !self.calls.add(0, 1).is_multiple_of(AUDIT_EVERY))
            .then(|| Timestamp(self.kept.time.load(Relaxed)))
    }

    /// Reads the `exact` clock, which it must do after all earlier loads.
    pub(crate) fn refresh(&self, pulse: &Pulse, exact: impl FnOnce() -> Timestamp) -> Timestamp {
        // Acquire, as in `kept`.
        let (beat, kept_beat) = (pulse.read(), self.kept.beat.load(Acquire));
        let now = exact();
        if beat.0 == kept_beat {
            if now - Timestamp(self.kept.time.load(Relaxed)) > LONGEST_BEAT {
                pulse.doubt(beat);
            }
        } else if beat.is_running() {
            self.kept.time.fetch_max(now.0, Relaxed);
            // Release pairs with the acquire in `kept`. A stalled call can store a beat that is over, which
            // only costs the next call a refresh.
            self.kept.beat.store(beat.0, Release);
        }
        now
    }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;

    fn read(coarse: &Coarse, pulse: &Pulse, exact: u64) -> u64 {
        coarse.kept(pulse).unwrap_or_else(|| coarse.refresh(pulse, || Timestamp(exact))).0
    }

    #[test]
    fn a_reading_serves_for_its_beat_and_no_longer() {
        let (coarse, pulse) = (Coarse::new().unwrap(), Pulse::by_hand());
        assert_eq!([1, 2].map(|exact| read(&coarse, &pulse, exact)), [1, 2], "before any beat");
        for start in [10, 20] {
            pulse.beat();
            assert_eq!([0, 1, 2].map(|later| read(&coarse, &pulse, start + later)), [start; 3]);
        }
    }

    #[test]
    fn a_call_that_stalls_after_reading_the_clock_keeps_nothing_for_the_next_beat() {
        let (coarse, pulse) = (Coarse::new().unwrap(), Pulse::by_hand());
        pulse.beat();
        coarse.refresh(&pulse, || {
            pulse.beat();
            Timestamp(1)
        });
        assert_eq!(read(&coarse, &pulse, 5), 5);
    }

    #[test]
    fn a_starved_thread_leaves_fewer_than_64_readings_stale() {
        let (coarse, pulse) = (Coarse::new().unwrap(), Pulse::by_hand());
        for start in [1, 2].map(|it| it * Span::DAY.0) {
            pulse.beat();
            assert_eq!(read(&coarse, &pulse, start), start);
            let later = (1..1000).map(|it| start + LONGEST_BEAT.0 + it);
            assert_eq!(later.filter(|&exact| read(&coarse, &pulse, exact) != exact).count(), 63);
        }
    }
}
