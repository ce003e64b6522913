//! Whoever has seen a time never sees an earlier one, on any thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{SECOND, explore, race};
use crate::clock::anchor::Anchor;
use crate::clock::host::Os;
use crate::clock::steady::Steady;
use crate::clock::tsc::{STRETCH, TscClock, TscSource};
use crate::sync::AtomicU64;
use crate::{Span, Timestamp};

/// Hardware that every thread reads alike. loom does not see it.
#[derive(Default)]
struct Counter(std::sync::atomic::AtomicU64);

impl Counter {
    fn get(&self) -> u64 {
        // Relaxed: loom runs one thread at a time.
        self.0.load(Relaxed)
    }

    fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }
}

/// A counter that runs four times too fast for its clock, so that each line must start late.
impl TscSource for Counter {
    fn ticks(&self) -> u64 {
        self.get()
    }

    fn true_time(&self) -> Timestamp {
        Timestamp(SECOND + self.get() / 8)
    }
}

#[test]
fn the_counters_line_turns_under_a_reader() {
    explore(|| {
        let shared = Arc::new((TscClock::default(), Counter::default()));
        let read = |(tsc, counter): &(TscClock, Counter)| {
            tsc.at(counter.ticks()).unwrap_or_else(|| tsc.turn(counter, STRETCH / 2))
        };
        shared.1.set(2 * STRETCH - 1);
        let first = read(&shared);
        let turn = |shared: &(TscClock, Counter)| {
            shared.1.set(2 * STRETCH);
            read(shared)
        };
        let stale = |(tsc, _): &(TscClock, Counter)| tsc.at(2 * STRETCH - 1);
        let (racing, turned) = race(&shared, stale, turn);
        assert!(racing.is_none_or(|racing| racing == first));
        assert!(first <= turned && turned <= read(&shared));
    });
}

#[test]
fn the_counter_is_retired_while_its_line_turns() {
    explore(|| {
        let shared = Arc::new((TscClock::default(), Counter::default()));
        shared.1.set(2 * STRETCH);
        let turn = |(tsc, counter): &(TscClock, Counter)| tsc.turn(counter, STRETCH / 2);
        let (turned, floor) = race(&shared, turn, |(tsc, _)| tsc.retire());
        assert_eq!(shared.0.retired(), Some(floor));
        assert!(turned <= floor.max(shared.1.true_time()));
    });
}

/// The later boot has the lower uptime.
impl Os for Counter {
    fn boot(&self) -> u64 {
        if self.get() == 0 { 2 } else { 1 }
    }

    fn uptime(&self) -> Span {
        Span(self.get())
    }

    fn since_boot(&self) -> Span {
        self.uptime()
    }

    fn wall(&self) -> Timestamp {
        Timestamp(1000 * SECOND + self.get())
    }
}

/// One thread finds the offset fresh only once it can see the offset.
#[test]
fn the_offset_is_published_before_it_is_called_fresh() {
    explore(|| {
        let steady = Arc::new((Steady::default(), Anchor::default()));
        let now = |(steady, anchor): &(Steady, Anchor)| steady.now(anchor, &Counter::default());
        let wall = Timestamp(1000 * SECOND);
        assert_eq!(race(&steady, now, now), (wall, wall));
    });
}

/// The wall clock has lost all that the last boot added to it.
#[test]
fn two_processes_resume_after_a_reboot() {
    explore(|| {
        let steady = Arc::new((Steady::default(), Anchor::default()));
        let last_boot = Counter::default();
        last_boot.set(640 * SECOND);
        let left_off = steady.0.now(&steady.1, &last_boot);
        let open = |(steady, anchor): &(Steady, Anchor)| steady.now(anchor, &Counter::default());
        assert_eq!(race(&steady, open, open), (left_off, left_off));
    });
}

/// A machine that has just booted, and whose wall clock shows so many seconds.
struct Wall(u64);

impl Os for Wall {
    fn boot(&self) -> u64 {
        1
    }

    fn uptime(&self) -> Span {
        Span::ZERO
    }

    fn since_boot(&self) -> Span {
        Span::ZERO
    }

    fn wall(&self) -> Timestamp {
        Timestamp(self.0 * SECOND)
    }
}

/// Whichever of the two sets the time going, the other follows it, and does not move it.
#[test]
fn the_wall_clock_jumps_between_two_processes_first_readings() {
    explore(|| {
        let clock = Arc::new((Steady::default(), Anchor::default()));
        let at = |wall| move |(steady, anchor): &(Steady, Anchor)| steady.sync(anchor, &Wall(wall));
        let (before, after) = race(&clock, at(1000), at(9000));
        assert_eq!(before, after);
    });
}

#[test]
fn a_manual_clock_that_is_set_back_holds_on_every_thread() {
    explore(|| {
        let world = super::World::new("1/s", crate::Algorithm::Gcra, 1);
        let shared = Arc::new((world, AtomicU64::new(0)));
        let read_and_rewind = |(world, seen): &(Arc<super::World>, AtomicU64)| {
            // Release and acquire stand for an entry, which carries a reading between threads.
            seen.store(world.turn_to(5).now().at().0, Release);
            world.turn_to(1);
        };
        race(&shared, read_and_rewind, |(world, seen)| {
            let seen = seen.load(Acquire);
            assert!(world.now().at().0 >= seen);
        });
    });
}
