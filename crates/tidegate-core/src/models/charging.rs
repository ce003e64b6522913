//! Races for one key's state.

use std::sync::Arc;

use super::{World, explore, explore_long, key, race};
use crate::{Algorithm, Current, KeyHash, Limits, Shortcut};

const KEY: KeyHash = key(1);

/// The stale call belongs to the old window or to the new, and must not bring the old one back.
#[test]
fn a_fixed_window_rolls_over_under_a_charge() {
    explore(|| {
        let world = World::new("4/10s", Algorithm::FixedWindow, 1);
        assert!(world.turn_to(9).allow(KEY, 1));
        let (early, late) = race(&world, |w| w.allow(KEY, 1), |w| w.turn_to(10).allow(KEY, 2));
        assert!(early && late);
        assert!((1..=2).contains(&world.remaining(KEY)));
    });
}

/// At the boundary both windows weigh in full, so no unit may go missing. With the larger
/// unit, the previous count travels through a side word.
#[test]
fn a_sliding_window_rolls_over_under_a_charge() {
    for unit in [1, 100_000_000] {
        explore(move || {
            let world = World::new(&format!("{}/10s", 9 * unit), Algorithm::SlidingWindow, 1);
            assert!(world.turn_to(9).allow(KEY, unit));
            let early = move |w: &World| w.allow(KEY, 2 * unit) && w.allow(KEY, unit);
            assert_eq!(race(&world, early, |w| w.turn_to(10).allow(KEY, 4 * unit)), (true, true));
            assert_eq!(world.remaining(KEY), unit);
        });
    }
}

#[test]
fn whoever_sees_a_state_sees_its_side_word() {
    const UNIT: u64 = 100_000_000;
    explore(|| {
        let world = World::new(&format!("{}/10s", 9 * UNIT), Algorithm::SlidingWindow, 1);
        assert!(world.allow(KEY, 4 * UNIT));
        world.turn_to(10);
        let (seen, _) = race(&world, |w| w.remaining(KEY), |w| w.allow(KEY, UNIT));
        assert!([5 * UNIT, 4 * UNIT].contains(&seen));
    });
}

/// One thread stalls while it writes a side word, and the other goes on until that word is used again.
#[test]
fn a_stalled_writer_does_not_spoil_a_side_word() {
    const UNIT: u64 = 100_000_000;
    explore(|| {
        let world = World::new(&format!("{}/10s", 100 * UNIT), Algorithm::SlidingWindow, 1);
        assert!(world.allow(KEY, UNIT));
        world.turn_to(10);
        let onwards =
            |w: &World| w.turn_to(20).allow(KEY, 50 * UNIT) && w.turn_to(30).allow(KEY, UNIT);
        assert_eq!(race(&world, |w| w.allow(KEY, 1), onwards), (true, true));
        assert!((49 * UNIT - 1..=49 * UNIT).contains(&world.remaining(KEY)));
    });
}

/// The ring is full, so the race is also one to move it.
#[test]
fn two_hits_both_reach_a_log() {
    explore(|| {
        let world = World::new("8/10s", Algorithm::SlidingLog, 1);
        assert!((0..4).all(|second| world.turn_to(second).allow(KEY, 1)));
        assert_eq!(race(&world, |w| w.allow(KEY, 1), |w| w.allow(KEY, 2)), (true, true));
        assert_eq!(world.remaining(KEY), 1);
        assert_eq!(world.turn_to(11).remaining(KEY), 3);
    });
}

/// The old owner's charge does not write to the entry, so only a load ties it to the slot.
#[test]
fn a_charge_that_leaves_the_summary_alone_meets_a_new_owner() {
    explore_long(|| {
        let world = World::new("1000/10s", Algorithm::RollingWindow, 1);
        assert!(world.allow(KEY, 512) && world.allow(key(2), 1000));
        race(&world, |w| w.allow(KEY, 1), |w| w.allow(key(3), 512));
        // The old owner may in turn have evicted the new one.
        assert!([488, 1000].contains(&world.remaining(key(3))));
    });
}

/// Equal to another with its limits.
struct Plan(Shortcut);

impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.0.bound().limits() == other.0.bound().limits()
    }
}

#[test]
fn a_reload_meets_a_charge() {
    explore(|| {
        let world = World::new("4/minute", Algorithm::Gcra, 1);
        let plan = |world: &World, text| {
            let bound = world.store.bind(vec![(Limits::new(text).unwrap(), Algorithm::Gcra)]);
            Plan(world.store.shortcut(bound.unwrap().remove(0)))
        };
        assert!(world.allow(KEY, 1));
        let shared = Arc::new((Current::new(plan(&world, "4/minute")), world));
        let check = |(current, world): &(Current<Plan>, Arc<World>)| {
            let (plan, store) = (&current.load().0, &world.store);
            let quick = store.try_check(plan, KEY, 1).or_else(|| store.try_again(plan, KEY, 1));
            quick.or_else(|| store.check_lone(plan.bound().binding(), KEY, 1)).unwrap()
        };
        let reload = |shared: &(Current<Plan>, Arc<World>)| {
            shared.0.replace(plan(&shared.1, "10/minute"), true);
            shared.1.store.adopt_keys(shared.0.load().0.bound().binding());
            check(shared)
        };
        let (old, new) = race(&shared, check, reload);
        assert!(old.allowed() && new.allowed());
        assert_eq!(check(&shared).remaining(), 6);
    });
}
