//! Races for the front, which keys of different homes share.

use std::sync::Arc;

use super::{World, explore, key, race, unprepared};
use crate::table::Geometry;
use crate::{Algorithm, KeyHash};

const KEY: KeyHash = key(1);

/// Two buckets behind a front of one, which has these keys.
fn fronted(keys: &[KeyHash]) -> Arc<World> {
    let mut world = World::new("10/10s", Algorithm::Gcra, 2);
    let keyspace = unprepared(&world, Geometry::for_keys(2).fronted(true));
    let World { store, limits, shortcut, .. } = Arc::get_mut(&mut world).unwrap();
    keyspace.prepare(&mut limits.limits.quotas_mut()[0]).unwrap();
    limits.keyspaces[0] = Arc::new(keyspace);
    *shortcut = store.shortcut(limits.clone());
    assert!(keys.iter().all(|&key| world.allow(key, 1)));
    world
}

/// One thread finds the front full and goes home. The other has made room there.
#[test]
fn a_key_is_not_both_in_the_front_and_at_home() {
    explore(|| {
        let world = fronted(&[key(2), key(3)]);
        let after_a_reset = |w: &World| {
            w.keyspace().reset(key(2));
            w.allow(KEY, 10)
        };
        let (first, second) = race(&world, |w| w.allow(KEY, 10), after_a_reset);
        assert_ne!(first, second);
    });
}

/// No bucket header stands between them, since each has its own home's.
#[test]
fn keys_of_two_homes_race_for_the_last_slot_and_both_are_kept() {
    const ELSEWHERE: KeyHash = KeyHash { place: u64::MAX, ..key(2) };
    explore(|| {
        let world = fronted(&[key(3)]);
        assert_eq!(race(&world, |w| w.allow(KEY, 4), |w| w.allow(ELSEWHERE, 7)), (true, true));
        assert_eq!((world.remaining(KEY), world.remaining(ELSEWHERE)), (6, 3));
    });
}
