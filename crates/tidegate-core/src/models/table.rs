//! Races for slots.

use super::{World, explore, explore_long, key, race};
use crate::{Algorithm, KeyHash};

const KEY: KeyHash = key(1);
const BRIEF: KeyHash = key(2);
const HEAVY: KeyHash = key(3);
const OTHER: KeyHash = key(4);

/// A home bucket that is full until `BRIEF` recovers, at one second.
fn crowded_home() -> std::sync::Arc<World> {
    let world = World::new("10/10s", Algorithm::Gcra, 2);
    assert!(world.allow(BRIEF, 1) && world.allow(HEAVY, 10));
    world
}

/// One thread finds the home full and goes on. The other, a second later, finds a slot there.
#[test]
fn two_threads_that_insert_one_key_share_its_quota() {
    explore(|| {
        let world = crowded_home();
        let (early, late) = race(&world, |w| w.allow(KEY, 10), |w| w.turn_to(1).allow(KEY, 10));
        assert_ne!(early, late);
        assert_eq!(world.live_keys(), 2);
    });
}

#[test]
fn a_charge_does_not_land_on_a_slot_that_has_changed_hands() {
    explore(|| {
        let world = crowded_home();
        let passed = race(&world, |w| w.allow(BRIEF, 5), |w| w.turn_to(1).allow(KEY, 8));
        assert_eq!(passed, (true, true));
        assert_eq!((world.remaining(BRIEF), world.remaining(KEY)), (5, 2));
    });
}

/// Each announces its own reach, and neither may undo the other's.
#[test]
fn two_new_keys_with_one_home_are_both_kept() {
    explore(|| {
        let world = crowded_home();
        let passed = race(&world, |w| w.allow(KEY, 10), |w| w.turn_to(1).allow(OTHER, 8));
        assert_eq!(passed, (true, true));
        assert!(world.remaining(KEY) <= 1);
        assert_eq!(world.remaining(OTHER), 2);
    });
}

/// A call that read the clock at 0 must not date its charge before the slot was taken, at 1.
#[test]
fn a_stale_reading_does_not_rewind_a_key_that_lost_its_slot() {
    explore(|| {
        let world = crowded_home();
        race(&world, |w| assert!(w.allow(BRIEF, 1)), |w| assert!(w.turn_to(1).allow(KEY, 1)));
        assert_eq!(world.remaining(BRIEF), 9);
    });
}

/// The reader may get the upper half of its own key's entry and the lower half of the next owner's.
#[test]
fn a_torn_read_is_never_an_answer() {
    explore(|| {
        let world = crowded_home();
        let (seen, _) = race(&world, |w| w.remaining(BRIEF), |w| w.turn_to(1).allow(KEY, 5));
        assert!(seen >= 9);
    });
}

/// The old owner's log is still in view when its slot is taken, and it may be adding to it.
#[test]
fn a_new_owner_does_not_inherit_a_log() {
    explore_long(|| {
        let world = World::new("4/10s", Algorithm::SlidingLog, 1);
        assert!(world.allow(BRIEF, 1) && world.allow(HEAVY, 4));
        race(&world, |w| w.allow(BRIEF, 2), |w| w.allow(KEY, 1));
        // The old owner may in turn have evicted the new one.
        assert!(world.remaining(KEY) >= 3);
    });
}

/// The table has one free slot, and the key that takes it is the lightest there.
#[test]
fn a_new_key_is_not_evicted_for_itself() {
    explore(|| {
        let world = World::new("10/10s", Algorithm::Gcra, 1);
        assert!(world.allow(HEAVY, 10));
        let (first, second) = race(&world, |w| w.allow(KEY, 6), |w| w.allow(KEY, 6));
        assert_ne!(first, second);
    });
}

/// Other keys have come and gone while the call stalled.
#[test]
fn a_stale_reading_does_not_make_the_table_full() {
    explore(|| {
        let world = World::new("10/10s", Algorithm::Gcra, 1);
        let mut stale = world.now();
        assert!(world.turn_to(1).allow(BRIEF, 1) && world.allow(OTHER, 1));
        assert!(world.turn_to(2).check(0, KEY, 1, &mut stale).allowed());
        assert_eq!(world.store.pressure().evictions, 0);
    });
}

#[test]
fn an_emptied_log_does_not_free_its_slot_under_a_new_hit() {
    explore(|| {
        let world = World::new("4/10s", Algorithm::SlidingLog, 1);
        assert!(world.allow(KEY, 1));
        let refund = |w: &World| w.refund(0, KEY, 1);
        race(&world, refund, |w| assert!(w.allow(KEY, 1)));
        assert_eq!((world.remaining(KEY), world.live_keys()), (3, 1));
    });
}

/// The charge comes before the clearing or after it. It never keeps what was spent before alive.
#[test]
fn a_clear_meets_a_charge() {
    explore(|| {
        let world = World::new("10/10s", Algorithm::Gcra, 1);
        assert!(world.allow(KEY, 6));
        race(&world, |w| w.keyspace().clear(), |w| assert!(w.allow(KEY, 1)));
        assert!(world.remaining(KEY) >= 9);
    });
}
