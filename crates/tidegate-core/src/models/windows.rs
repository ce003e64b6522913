//! Races to open a window or a slice, which write side words.

use std::time::Duration;

use super::{World, explore, key, race};
use crate::{Algorithm, KeyHash};

const KEY: KeyHash = key(1);

/// A slice is a second. One call may still be in the old slice while the other closes it.
#[test]
fn a_rolling_windows_slice_closes_under_a_charge() {
    explore(|| {
        let world = World::new("100/30s", Algorithm::RollingWindow, 1);
        assert!(world.allow(KEY, 1) && world.turn_to(1).allow(KEY, 2));
        let passed = race(&world, |w| w.allow(KEY, 4), |w| w.turn_to(2).allow(KEY, 8));
        assert_eq!((passed, world.remaining(KEY)), ((true, true), 85));
        assert_eq!(world.turn_to(31).remaining(KEY), 86);
        assert!([88, 92].contains(&world.turn_to(32).remaining(KEY)));
    });
}

/// They fill the same two cells, which lie in one word.
#[test]
fn two_calls_close_one_slice() {
    explore(|| {
        let world = World::new("100/30s", Algorithm::RollingWindow, 1);
        assert!(world.allow(KEY, 1));
        world.turn_to(1);
        assert_eq!(race(&world, |w| w.allow(KEY, 4), |w| w.allow(KEY, 8)), (true, true));
        assert_eq!((world.remaining(KEY), world.turn_to(31).remaining(KEY)), (87, 88));
    });
}

/// The counts are too large for the entry, so the exact end goes to the side word.
#[test]
fn two_calls_open_one_first_hit_window() {
    const UNIT: u64 = 1_000_000;
    explore(|| {
        let world = World::new(&format!("{}/hour", 9 * UNIT), Algorithm::FirstHitWindow, 1);
        assert!(world.allow(KEY, UNIT));
        world.turn_to(4000);
        let look = |w: &World| w.allow(KEY, 2 * UNIT).then(|| w.peek(KEY).reset_after());
        let (seen, _) = race(&world, look, |w| w.allow(KEY, 4 * UNIT));
        assert_eq!((seen, world.remaining(KEY)), (Some(Duration::from_secs(3600)), 3 * UNIT));
    });
}
