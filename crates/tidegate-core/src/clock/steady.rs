//! Joins the system's two clocks into one that is both monotonic and true to Unix time.
//!
//! The time is `63/64 × uptime + offset`, and the offset only grows. Left alone, that falls
//! behind the wall clock, and each millisecond the offset is raised to catch up. So a step
//! forwards, or a suspend, is followed at once. After a step back, time runs 1/64 slow until the
//! wall clock has caught up with it.
//!
//! An offset holds for one boot of one machine. Under another, the time starts again from the wall
//! clock, or from where it was if that is later.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{AtomicU64, AtomicWord};
use crate::time::{Span, Timestamp};

/// Between two looks at the wall clock, time falls behind it by up to 1/64 of this.
const SYNC_EVERY: Span = Span(1_000_000);

/// The operating system's clocks.
pub(crate) trait Os {
    /// Tells apart the starts that uptimes are counted from.
    fn boot(&self) -> u64;
    /// Monotonic time since some fixed start.
    fn uptime(&self) -> Span;
    fn wall(&self) -> Timestamp;
}

#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct Steady {
    /// A boot in the upper half, and its offset in the lower. Relaxed: under one boot it only grows,
    /// and a single location is coherent.
    origin: AtomicWord,
    /// The uptime until which the offset is recent enough.
    synced_until: AtomicU64,
    /// The time at the last look at the wall clock. Relaxed, as the offset is.
    latest: AtomicU64,
}

impl Steady {
    #[inline(never)]
    pub(crate) fn now(&self, os: &impl Os) -> Timestamp {
        let uptime = os.uptime();
        // Acquire pairs with the release in `sync`, which publishes the offset.
        let is_recent = uptime.0 < self.synced_until.load(Acquire);
        match offset_under(self.origin.load(Relaxed), os) {
            Some(offset) if is_recent => time(uptime, offset),
            _ => self.sync(os),
        }
    }

    /// Looks at the wall clock now.
    pub(crate) fn sync(&self, os: &impl Os) -> Timestamp {
        let (uptime, offset) = loop {
            let origin = self.origin.load(Relaxed);
            let known = offset_under(origin, os);
            let floor = Timestamp(if known.is_some() { 0 } else { self.latest.load(Relaxed) });
            // In this order, a pause between the readings makes the offset too low, which is harmless.
            let (target, uptime) = (os.wall().max(floor), os.uptime());
            let offset = target.0.saturating_sub(time(uptime, 0).0).max(known.unwrap_or(0));
            let new = u128::from(os.boot()) << 64 | u128::from(offset);
            if new == origin || self.origin.replace(origin, new, Relaxed) {
                break (uptime, offset);
            }
        };
        let now = time(uptime, offset);
        self.latest.fetch_max(now.0, Relaxed);
        // Release pairs with the acquire in `now`.
        self.synced_until.store(uptime.0.saturating_add(SYNC_EVERY.0), Release);
        now
    }
}

fn offset_under(origin: u128, os: &impl Os) -> Option<u64> {
    ((origin >> 64) as u64 == os.boot()).then_some(origin as u64)
}

fn time(uptime: Span, offset: u64) -> Timestamp {
    (Timestamp(offset) + Span(uptime.0 - uptime.0 / 64)).min(Timestamp::LAST)
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use std::cell::Cell;

    use super::*;

    const SECOND: u64 = Span::SECOND.0;
    const START: u64 = 1_800_000_000 * SECOND;

    struct Fake {
        boot: Cell<u64>,
        uptime: Cell<u64>,
        wall: Cell<u64>,
    }

    impl Os for Fake {
        fn boot(&self) -> u64 {
            self.boot.get()
        }

        fn uptime(&self) -> Span {
            Span(self.uptime.get())
        }

        fn wall(&self) -> Timestamp {
            Timestamp(self.wall.get())
        }
    }

    struct Clock {
        steady: Steady,
        os: Fake,
    }

    fn steady() -> Clock {
        Clock {
            steady: Steady::default(),
            os: Fake { boot: Cell::new(1), uptime: Cell::new(0), wall: Cell::new(START) },
        }
    }

    fn after(Clock { steady, os }: &Clock, uptime: u64, wall: i64) -> u64 {
        os.uptime.update(|now| now + uptime);
        os.wall.update(|now| now.saturating_add_signed(wall));
        steady.now(os).0
    }

    #[test]
    fn after_a_reboot_it_shows_the_wall_clock_or_else_goes_on_where_it_was() {
        for (wall, expected) in [(START + 900 * SECOND, START + 900 * SECOND), (0, START)] {
            // The file may also have moved to a machine that has been up for far longer.
            for uptime in [SECOND, 200 * 86_400 * SECOND] {
                let clock = steady();
                assert_eq!(after(&clock, 64 * SECOND, 0), START);
                clock.os.boot.set(2);
                clock.os.uptime.set(uptime);
                clock.os.wall.set(wall);
                assert_eq!([after(&clock, 0, 0), clock.steady.sync(&clock.os).0], [expected; 2]);
            }
        }
    }

    #[test]
    fn follows_a_wall_clock_that_drifts_for_weeks() {
        for drift in [-500_000, 500_000] {
            let steady = steady();
            for _ in 0..4 * 7 * 24 * 60 {
                let now = after(&steady, 60 * SECOND, 60 * (SECOND as i64 + drift));
                assert_eq!(now, steady.os.wall.get());
            }
        }
    }

    #[test]
    fn stays_close_between_looks_at_the_wall_clock() {
        let steady = steady();
        for _ in 0..1000 {
            let now = after(&steady, 7_000, 7_000);
            assert!(steady.os.wall.get() - now <= SYNC_EVERY.0 / 64);
        }
    }

    #[test]
    fn follows_a_step_forwards_at_once() {
        let steady = steady();
        assert_eq!(after(&steady, 0, 0), START);
        assert_eq!(after(&steady, SECOND, 3600 * SECOND as i64), START + 3600 * SECOND);
    }

    #[test]
    fn keeps_running_after_a_step_back_and_then_agrees_again() {
        let steady = steady();
        assert_eq!(after(&steady, 0, 0), START);
        assert_eq!(after(&steady, 64 * SECOND, 54 * SECOND as i64), START + 63 * SECOND);
        let later = after(&steady, 576 * SECOND, 576 * SECOND as i64);
        assert_eq!(later, steady.os.wall.get());
    }
}
