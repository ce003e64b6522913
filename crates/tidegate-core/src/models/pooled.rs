//! Races in a pooled log. Under loom the pool has three words.

use std::sync::Arc;

use super::{World, explore_long, key, race};
use crate::{Algorithm, KeyHash};

const KEY: KeyHash = key(1);
const OTHER: KeyHash = key(2);

/// The key has spent 1 at each of these seconds.
fn world(seconds: &[u64]) -> Arc<World> {
    let world = World::new("10/10s", Algorithm::PooledLog, 1);
    assert!(seconds.iter().all(|&second| spend(world.turn_to(second), KEY, 1)));
    world
}

fn spend(world: &World, key: KeyHash, cost: u64) -> bool {
    world.check(0, key, cost, &mut world.now()).allowed()
}

/// Both move the first hit to the pool, and add a second.
#[test]
fn two_calls_start_one_list() {
    explore_long(|| {
        let world = world(&[0]);
        world.turn_to(1);
        assert_eq!(race(&world, |w| spend(w, KEY, 2), |w| spend(w, KEY, 4)), (true, true));
        assert_eq!([9, 10, 11].map(|second| world.turn_to(second).remaining(KEY)), [3, 4, 10]);
    });
}

#[test]
fn only_one_of_two_calls_gets_the_last_units() {
    explore_long(|| {
        let world = world(&[0, 1]);
        world.turn_to(2);
        let (first, second) = race(&world, |w| spend(w, KEY, 8), |w| spend(w.turn_to(3), KEY, 8));
        assert!(first != second);
        assert_eq!([9, 11, 13].map(|second| world.turn_to(second).remaining(KEY)), [0, 2, 10]);
    });
}

/// The second to come finds the pool full, and joins the first's hit.
#[test]
fn a_full_pool_loses_no_units() {
    explore_long(|| {
        let world = world(&[0, 1]);
        world.turn_to(2);
        let passed = race(&world, |w| spend(w, KEY, 2), |w| spend(w.turn_to(3), KEY, 4));
        assert_eq!((passed, world.remaining(KEY)), ((true, true), 2));
        assert_eq!([11, 13].map(|second| world.turn_to(second).remaining(KEY)), [4, 10]);
    });
}

/// A call that read the clock at 9 may find a hit gone that was to last until 10, since another key has taken its
/// word. If that lets it pass, its own hit must count from 10 or later.
#[test]
fn a_hit_is_never_dated_before_the_end_of_one_that_made_room_for_it() {
    explore_long(|| {
        let world = world(&[0, 5]);
        assert!(spend(world.turn_to(9), OTHER, 1));
        let (passed, _) = race(&world, |w| spend(w, KEY, 9), |w| spend(w.turn_to(10), OTHER, 1));
        assert_eq!(world.turn_to(19).remaining(KEY) <= 1, passed);
    });
}
