//! Races between the tiers of a table in memory: a small one of two buckets, and a main one of two.

use std::sync::Arc;

use super::{World, explore, key, race};
use crate::{Algorithm, KeyHash};

const KEY: KeyHash = key(1);
const OTHER: KeyHash = key(9);

/// Keys from 2 on, which all have the same homes. Two fill the first, and two more the second.
fn holding(keys: u64) -> Arc<World> {
    let world = World::new("10/10s", Algorithm::Gcra, 5);
    assert!((2..2 + keys).all(|number| world.allow(key(number), 10)));
    world
}

fn after_a_reset(world: &World, new: KeyHash) -> bool {
    world.keyspace().reset(key(2));
    world.allow(new, 10)
}

/// One thread finds the first tier full, and goes on to the next, which may not be open yet. The other has made
/// room in the first.
#[test]
fn a_key_is_never_in_two_tiers() {
    for keys in [2, 3, 4] {
        explore(move || {
            let world = holding(keys);
            let (first, second) = race(&world, |w| w.allow(KEY, 10), |w| after_a_reset(w, KEY));
            assert_ne!(first, second);
        });
    }
}

#[test]
fn two_keys_open_a_tier_at_once_and_both_are_kept() {
    explore(|| {
        let world = holding(2);
        assert_eq!(race(&world, |w| w.allow(KEY, 4), |w| w.allow(OTHER, 7)), (true, true));
        assert_eq!((world.remaining(KEY), world.remaining(OTHER)), (6, 3));
        assert_eq!(world.store.pressure().evictions, 0);
    });
}

/// A key that has gone has left the main tier's reach too long. One thread needs that reach, and the other
/// may find it idle.
#[test]
fn a_reach_is_not_shortened_past_a_new_key() {
    explore(|| {
        let world = holding(5);
        world.keyspace().reset(key(6));
        let general = |w: &World| {
            w.keyspace().reset(key(2));
            let (now, table) = (w.now().at(), w.keyspace().table());
            table.insert(OTHER, now, |_| 1, |_| now).is_ok()
        };
        assert_eq!(race(&world, |w| w.allow(KEY, 4), general), (true, true));
        assert_eq!(world.remaining(KEY), 6);
    });
}
