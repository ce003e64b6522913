//! Reads time off the CPU's time-stamp counter (TSC), without letting it drift.
//!
//! The counter's range is cut into stretches of a few milliseconds. The first caller in a stretch
//! asks a true clock for the time and publishes a line through that point, and everyone else
//! follows the line. An error in the counter's rate therefore lasts for one stretch.

use std::sync::atomic::Ordering::Relaxed;

use crate::memory::zeroable;
use crate::sync::AtomicWord;
use crate::time::Timestamp;

/// A stretch is 2^24 ticks: 6 ms at 2.8 GHz.
const STRETCH_BITS: u32 = 24;
pub(crate) const STRETCH: u64 = 1 << STRETCH_BITS;
/// The longest that a stretch can last, which is that of a 1 GHz counter.
pub(crate) const MAX_LENGTH: u64 = STRETCH - 1;

/// A line that starts this early shows that the counter has gone bad, as when cores stop agreeing.
const MAX_LEAD: u64 = 4 * MAX_LENGTH;
/// A stretch that no counter reaches. From then on, every call asks the true clock.
const RETIRED: u64 = u64::MAX >> STRETCH_BITS;
/// A stretch that every counter has left by the time a program runs.
const PAST: u64 = 0;
const LAST_START: u64 = Timestamp::LAST.0 - MAX_LENGTH;

/// A counter, and the clock to hold it to.
pub(crate) trait TscSource {
    /// The counter, read after all earlier loads.
    fn ticks(&self) -> u64;
    fn true_time(&self) -> Timestamp;
}

zeroable! {
    pub(crate) struct TscClock {
        /// A packed [`Line`]. Relaxed: it is complete in itself, and publishes nothing else.
        line: AtomicWord,
    }
}

impl TscClock {
    /// The time at `ticks`, unless that is outside the current stretch.
    #[inline(always)]
    pub(crate) fn at(&self, ticks: u64) -> Option<Timestamp> {
        // Each line has another stretch in its upper half. So if that is the same after the lower half
        // was read as before, the halves belong together.
        let (first, upper_half) = (self.line.optimistic_load(), self.line.upper_half());
        let line = Line::unpack(first);
        (line.stretch == ticks >> STRETCH_BITS && (first >> 64) as u64 == upper_half)
            .then(|| line.at(ticks))
    }

    /// The time now, on a new line if need be. `measured` is the nanoseconds in a stretch.
    #[cold]
    #[inline(never)]
    pub(crate) fn turn(&self, source: &impl TscSource, measured: u64) -> Timestamp {
        // A little under the truth, so that each line ends before the next one starts.
        let length = measured - measured / 1024;
        loop {
            let word = self.line.load(Relaxed);
            let old = Line::unpack(word);
            // In this order, a pause between the readings puts the line late, never early.
            let truth = source.true_time().0;
            let ticks = source.ticks();
            let stretch = ticks >> STRETCH_BITS;
            if old.stretch == RETIRED {
                return Timestamp(truth.max(old.end()));
            }
            if word != 0 && stretch == old.stretch {
                return old.at(ticks);
            }
            if word != 0 && stretch + 1 == old.stretch {
                // Another core's counter is a few ticks ahead of this one's.
                return Timestamp(old.start);
            }
            let true_start = truth.saturating_sub(share(length, ticks));
            let start = true_start.max(old.end()).min(LAST_START);
            // A line that has to start early runs slow, to give the lead back.
            let new = match start.saturating_sub(true_start) {
                lead if lead > MAX_LEAD => Line { stretch: RETIRED, start, length: 0 },
                lead => Line { stretch, start, length: length - lead.min(length * 3 / 4) },
            };
            if self.line.cas(word, new.pack(), Relaxed) {
                return new.at(ticks);
            }
        }
    }

    /// If the counter has been given up, a time that no reading of it had passed.
    pub(crate) fn retired(&self) -> Option<Timestamp> {
        // If it is torn, the start is that of a later line, which will do as well.
        let line = Line::unpack(self.line.optimistic_load());
        (line.stretch == RETIRED).then(|| Timestamp(line.end()))
    }

    /// Gives the counter up, for all who share this. Returns what [`retired`](Self::retired) does.
    pub(crate) fn retire(&self) -> Timestamp {
        loop {
            if let Some(floor) = self.retired() {
                return floor;
            }
            self.relabel(self.line.load(Relaxed), RETIRED);
        }
    }

    /// Gives the counter another chance, since whatever retired it may be gone.
    pub(crate) fn revive(&self) {
        let word = self.line.load(Relaxed);
        if Line::unpack(word).stretch == RETIRED {
            self.relabel(word, PAST);
        }
    }

    /// Replaces the line in `word`, if it still stands, with an empty one at its end.
    fn relabel(&self, word: u128, stretch: u64) {
        let empty = Line { stretch, start: Line::unpack(word).end(), length: 0 };
        self.line.cas(word, empty.pack(), Relaxed);
    }
}

/// Time as a linear function of the counter, over one stretch.
#[derive(Clone, Copy)]
struct Line {
    /// 40 bits: all of the counter above a stretch, so it does not wrap.
    stretch: u64,
    /// 64 bits: the time at the start.
    start: u64,
    /// 24 bits: the nanoseconds from start to end.
    length: u64,
}

impl Line {
    fn pack(self) -> u128 {
        let high = self.stretch << STRETCH_BITS | self.length;
        u128::from(high) << 64 | u128::from(self.start)
    }

    #[inline(always)]
    fn unpack(word: u128) -> Self {
        Self {
            stretch: (word >> 64) as u64 >> STRETCH_BITS,
            start: word as u64,
            length: (word >> 64) as u64 & MAX_LENGTH,
        }
    }

    /// In range even if the line comes from a damaged file.
    fn end(self) -> u64 {
        self.start.min(LAST_START) + self.length
    }

    #[inline(always)]
    fn at(self, ticks: u64) -> Timestamp {
        Timestamp(self.start + share(self.length, ticks))
    }
}

/// The part of `length` that has passed at `ticks`.
#[inline(always)]
fn share(length: u64, ticks: u64) -> u64 {
    (length * (ticks % STRETCH)) >> STRETCH_BITS
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use std::cell::Cell;

    use super::*;

    const START: u64 = 1_800_000_000_000_000_000;

    /// A counter of two ticks to the nanosecond.
    struct Fake {
        ticks: Cell<u64>,
        time: Cell<u64>,
    }

    impl TscSource for Fake {
        fn ticks(&self) -> u64 {
            self.ticks.get()
        }

        fn true_time(&self) -> Timestamp {
            Timestamp(self.time.get())
        }
    }

    /// Reads the clock every 0.1 ms, and returns its worst error. `upset` may move the counter.
    fn worst_error(measured_length: u64, upset: impl Fn(u64, u64) -> u64) -> u64 {
        let tsc = TscClock::default();
        let fake = Fake { ticks: Cell::new(1 << 40), time: Cell::new(START) };
        let (mut last, mut worst) = (Timestamp(0), 0);
        for reading in 0..200_000 {
            fake.ticks.update(|ticks| upset(reading, ticks + 200_000));
            fake.time.update(|time| time + 100_000);
            let now = tsc.at(fake.ticks()).unwrap_or_else(|| tsc.turn(&fake, measured_length));
            assert!(now >= last, "time ran backwards at reading {reading}");
            (last, worst) = (now, worst.max(now.0.abs_diff(fake.time.get())));
        }
        worst
    }

    #[test]
    fn stays_within_microseconds_of_the_true_clock() {
        assert!(worst_error(STRETCH / 2, |_, ticks| ticks) < 10_000);
    }

    #[test]
    fn a_wrong_rate_does_not_add_up() {
        for percent in [50, 99, 101, 150] {
            let worst = worst_error(STRETCH / 2 * percent / 100, |_, ticks| ticks);
            assert!(worst <= STRETCH / 2 * percent.abs_diff(100) / 100 + 100_000, "{percent}%");
        }
    }

    #[test]
    fn gives_up_a_counter_on_which_cores_disagree() {
        let hop = |reading, ticks| {
            if reading % 2 == 0 { ticks + 9 * STRETCH } else { ticks - 9 * STRETCH }
        };
        assert!(worst_error(STRETCH / 2, hop) < 2 * MAX_LEAD);
    }

    #[test]
    fn time_holds_when_a_process_without_the_counter_comes_and_goes() {
        let tsc = TscClock::default();
        let fake = Fake { ticks: Cell::new(1 << 40), time: Cell::new(START) };
        tsc.turn(&fake, STRETCH / 2);
        let last_on_line = tsc.at((1 << 40) + STRETCH - 1).unwrap();

        let floor = tsc.retire();
        assert!(floor >= last_on_line);
        assert_eq!((tsc.at(fake.ticks()), tsc.retired()), (None, Some(floor)));

        tsc.revive();
        assert_eq!((tsc.turn(&fake, STRETCH / 2), tsc.retired()), (floor, None));
    }

    #[test]
    fn survives_a_counter_that_jumps() {
        for target in [STRETCH, u64::MAX / 2] {
            let jump = |reading, ticks| if reading == 1000 { target } else { ticks };
            assert!(worst_error(STRETCH / 2, jump) < STRETCH);
        }
    }
}
