//! The time that all who share a clock agree on, and that never runs backwards.
//!
//! It is `63/64 × uptime + offset`, and the offset only grows. Left alone that runs a little slow, and each
//! millisecond the offset is raised to catch up with the [`Anchor`]. This form is part of the file's format:
//! processes of format 1 that have no anchor raise the same offset to the wall clock, and the anchor then
//! follows them.
//!
//! An offset holds for one boot of one machine.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::anchor::Anchor;
use super::host::Os;
use crate::memory::zeroable;
use crate::sync::{AtomicU64, AtomicWord};
use crate::time::{Span, Timestamp};

/// Between two looks at the anchor, time falls behind it by up to 1/64 of this.
const SYNC_EVERY: Span = Span(1_000_000);

zeroable! {
    pub(crate) struct Steady {
        /// A boot in the upper half, and its offset in the lower. Relaxed: under one boot it only grows,
        /// and a single location is coherent.
        origin: AtomicWord,
        /// The uptime until which the offset is recent enough.
        synced_until: AtomicU64,
        /// The time at the last look at the anchor. Relaxed, as the offset is.
        latest: AtomicU64,
    }
}

impl Steady {
    #[inline(never)]
    pub(crate) fn now(&self, anchor: &Anchor, os: &impl Os) -> Timestamp {
        let uptime = os.uptime();
        // Acquire pairs with the release in `sync`, which publishes the offset.
        let is_recent = uptime.0 < self.synced_until.load(Acquire);
        match offset_under(self.origin.load(Relaxed), os) {
            Some(offset) if is_recent => time(uptime, offset),
            _ => self.sync(anchor, os),
        }
    }

    /// Catches up with the anchor now.
    pub(crate) fn sync(&self, anchor: &Anchor, os: &impl Os) -> Timestamp {
        let (uptime, offset) = loop {
            let origin = self.origin.load(Relaxed);
            let known = offset_under(origin, os).filter(|_| origin != 0);
            let shown = known.map_or(Timestamp(0), |offset| time(os.uptime(), offset));
            let floor = shown.max(Timestamp(self.latest.load(Relaxed)));
            // In this order, a pause between the readings makes the offset too low, which is harmless.
            let (target, uptime) = (anchor.now(os, floor), os.uptime());
            let offset = target.0.saturating_sub(time(uptime, 0).0).max(known.unwrap_or(0));
            let new = u128::from(os.boot()) << 64 | u128::from(offset);
            if new == origin || self.origin.cas(origin, new, Relaxed) {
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
        suspended: Cell<u64>,
        wall: Cell<u64>,
    }

    impl Os for Fake {
        fn boot(&self) -> u64 {
            self.boot.get()
        }

        fn uptime(&self) -> Span {
            Span(self.uptime.get())
        }

        fn since_boot(&self) -> Span {
            Span(self.uptime.get() + self.suspended.get())
        }

        fn wall(&self) -> Timestamp {
            Timestamp(self.wall.get())
        }
    }

    struct Clock {
        steady: Steady,
        anchor: Anchor,
        os: Fake,
    }

    fn steady() -> Clock {
        Clock {
            steady: Steady::default(),
            anchor: Anchor::default(),
            os: Fake {
                boot: Cell::new(1),
                uptime: Cell::new(0),
                suspended: Cell::new(0),
                wall: Cell::new(START),
            },
        }
    }

    /// The engine's time.
    fn after(Clock { steady, anchor, os }: &Clock, uptime: u64, wall: i64) -> u64 {
        os.uptime.update(|now| now + uptime);
        os.wall.update(|now| now.saturating_add_signed(wall));
        steady.now(anchor, os).0
    }

    /// The Unix time that windows and headers go by.
    fn unix_after(clock: &Clock, uptime: u64, wall: i64) -> u64 {
        after(clock, uptime, wall).saturating_add_signed(clock.anchor.skew())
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
                assert_eq!(
                    [after(&clock, 0, 0), clock.steady.sync(&clock.anchor, &clock.os).0],
                    [expected; 2]
                );
            }
        }
    }

    #[test]
    fn follows_a_wall_clock_that_drifts_for_weeks() {
        for drift in [-500_000, 500_000] {
            let steady = steady();
            for _ in 0..4 * 7 * 24 * 60 {
                let now = unix_after(&steady, 60 * SECOND, 60 * (SECOND as i64 + drift));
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
        assert_eq!(unix_after(&steady, 0, 0), START);
        assert_eq!(unix_after(&steady, SECOND, 3600 * SECOND as i64), START + 3600 * SECOND);
    }

    #[test]
    fn keeps_its_pace_wherever_the_wall_clock_is_set() {
        const YEAR: i64 = 365 * 86_400 * SECOND as i64;
        let steady = steady();
        assert_eq!(after(&steady, 0, 0), START);
        for (lap, step) in
            (1..).zip([YEAR, -YEAR, -10 * SECOND as i64, -YEAR, 10 * SECOND as i64, YEAR])
        {
            let now = after(&steady, 64 * SECOND, 64 * SECOND as i64 + step);
            assert_eq!(now, START + lap * 64 * SECOND);
            assert_eq!(unix_after(&steady, 0, 0), steady.os.wall.get());
        }
        assert_eq!(steady.anchor.skew(), 0);
    }

    #[test]
    fn counts_a_suspend() {
        let steady = steady();
        assert_eq!(after(&steady, 0, 0), START);
        steady.os.suspended.set(3599 * SECOND);
        assert_eq!(after(&steady, SECOND, 3600 * SECOND as i64), START + 3600 * SECOND);
    }

    #[test]
    fn a_reboot_counts_the_time_that_passed_whether_or_not_it_puts_the_wall_clock_right() {
        const YEAR: i64 = 365 * 86_400 * SECOND as i64;
        for (error, correction) in [(YEAR, 0), (YEAR, -YEAR), (-YEAR, YEAR)] {
            let clock = steady();
            after(&clock, 0, 0);
            assert_eq!(after(&clock, 64 * SECOND, 64 * SECOND as i64 + error), START + 64 * SECOND);
            clock.os.boot.set(2);
            clock.os.uptime.set(0);
            let now = after(&clock, SECOND, 100 * SECOND as i64 + correction);
            assert_eq!(now, START + 164 * SECOND, "{error}, {correction}");
        }
    }

    #[test]
    fn goes_on_at_full_pace_from_where_a_process_with_no_anchor_has_put_the_time() {
        let (clock, ahead) = (steady(), START + 3600 * SECOND);
        after(&clock, 0, 0);
        let origin = &clock.steady.origin;
        assert!(origin.cas(origin.load(Relaxed), 1 << 64 | u128::from(ahead), Relaxed));
        assert_eq!(clock.steady.sync(&clock.anchor, &clock.os).0, ahead);
        assert_eq!(after(&clock, 64 * SECOND, 64 * SECOND as i64), ahead + 64 * SECOND);
        assert_eq!(unix_after(&clock, 0, 0), START + 64 * SECOND);
    }
}
