//! Joins the system's two clocks into one that is both monotonic and true to Unix time.
//!
//! The time is `63/64 × uptime + offset`, and the offset only grows. Left alone, that falls
//! behind the wall clock, and each millisecond the offset is raised to catch up. So a step
//! forwards, or a suspend, is followed at once. After a step back, time runs 1/64 slow until the
//! wall clock has caught up with it.
//!
//! A reboot takes the uptime back to zero, and so only ever calls for a greater offset.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::AtomicU64;
use crate::time::{Span, Timestamp};

/// Between two looks at the wall clock, time falls behind it by up to 1/64 of this.
const SYNC_EVERY: Span = Span(1_000_000);

/// The operating system's clocks.
pub(crate) trait Os {
    /// Monotonic time since some fixed start.
    fn uptime(&self) -> Span;
    fn wall(&self) -> Timestamp;
}

#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct Steady {
    /// Relaxed: it only grows, and a single location is coherent.
    offset: AtomicU64,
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
        if uptime.0 < self.synced_until.load(Acquire) {
            time(uptime, self.offset.load(Relaxed))
        } else {
            self.sync(os)
        }
    }

    /// Looks at the wall clock now.
    pub(crate) fn sync(&self, os: &impl Os) -> Timestamp {
        self.catch_up(os.wall(), os)
    }

    /// Goes on from where an earlier boot left off, even if the wall clock is now behind that. Within
    /// one boot it is only a [`sync`](Self::sync).
    pub(crate) fn resume(&self, os: &impl Os) {
        self.catch_up(os.wall().max(Timestamp(self.latest.load(Relaxed))), os);
    }

    fn catch_up(&self, target: Timestamp, os: &impl Os) -> Timestamp {
        // A pause since the target was read makes the offset too low, which is harmless.
        let uptime = os.uptime();
        let wanted = target.0.saturating_sub(time(uptime, 0).0);
        let now = time(uptime, self.offset.fetch_max(wanted, Relaxed).max(wanted));
        self.latest.fetch_max(now.0, Relaxed);
        // Release pairs with the acquire in `now`.
        self.synced_until.store(uptime.0.saturating_add(SYNC_EVERY.0), Release);
        now
    }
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
        uptime: Cell<u64>,
        wall: Cell<u64>,
    }

    impl Os for Fake {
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
            os: Fake { uptime: Cell::new(0), wall: Cell::new(START) },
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
            let clock = steady();
            assert_eq!(after(&clock, 64 * SECOND, 0), START);
            clock.os.uptime.set(SECOND);
            clock.os.wall.set(wall);
            for _ in 0..2 {
                clock.steady.resume(&clock.os);
                assert_eq!(after(&clock, 0, 0), expected);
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
