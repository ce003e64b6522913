//! Races for one key's state.

use std::sync::Arc;

use super::{World, explore, key, race};
use crate::{Algorithm, Answer, Ask, Binding, Bound, Current, KeyHash, Limits, Operation, Verb};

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

/// The key has its slots already, which keeps the models small.
fn two_limits(algorithm: Algorithm) -> Arc<World> {
    let world = World::new("10/10s; 2/hour", algorithm, 1);
    for place in 0..2 {
        world.charge(place, KEY, 1);
        world.refund(place, KEY, 1);
    }
    world
}

/// Takes all of the first limit, which is therefore charged first, and half of the second.
fn charge_both(world: &World) -> bool {
    let (Binding { quotas, keyspaces }, mut passed) = (world.limits.binding(), true);
    let ask = |place: usize, cost| {
        let limits =
            Binding { quotas: &quotas[place..=place], keyspaces: &keyspaces[place..=place] };
        Ask { limits, key: KEY, cost }
    };
    world.store.local.run(
        Operation::apply(Verb::Check, &[ask(0, 10), ask(1, 1)]),
        &mut world.now(),
        |answer| {
            passed &=
                matches!(answer, Answer::Reading { reading, .. } if reading.decision.allowed());
        },
    );
    passed
}

fn drain_second(world: &World) -> bool {
    world.check(1, KEY, 2, &mut world.now()).allowed()
}

#[test]
fn a_denied_call_leaves_no_charge() {
    for &algorithm in Algorithm::ALL {
        explore(move || {
            let world = two_limits(algorithm);
            let (both, second) = race(&world, charge_both, drain_second);
            assert_ne!(both, second);
            assert_eq!(world.remaining(KEY), if both { 0 } else { 10 });
        });
    }
}

/// The charge to be undone has refilled, and someone else has spent the refill.
#[test]
fn a_rollback_does_not_take_back_what_was_spent_after_a_refill() {
    for &algorithm in Algorithm::ALL {
        explore(move || {
            let world = two_limits(algorithm);
            let spend_later = |w: &World| drain_second(w) && w.turn_to(20).allow(KEY, 6);
            if race(&world, charge_both, spend_later).1 {
                assert_eq!(world.remaining(KEY), 4);
            }
        });
    }
}

/// Equal to another with its limits.
struct Plan(Bound);

impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.0.limits() == other.0.limits()
    }
}

#[test]
fn a_reload_meets_a_charge() {
    explore(|| {
        let world = World::new("4/minute", Algorithm::Gcra, 1);
        let plan = |world: &World, text| {
            let bound = world.store.bind(vec![(Limits::new(text).unwrap(), Algorithm::Gcra)]);
            Plan(bound.unwrap().remove(0))
        };
        assert!(world.allow(KEY, 1));
        let shared = Arc::new((Current::new(plan(&world, "4/minute")), world));
        let check = |(current, world): &(Current<Plan>, Arc<World>)| {
            world.store.check_lone(current.load().0.binding(), KEY, 1).unwrap()
        };
        let reload = |shared: &(Current<Plan>, Arc<World>)| {
            shared.0.replace(plan(&shared.1, "10/minute"));
            shared.1.store.adopt_keys(shared.0.load().0.binding());
            check(shared)
        };
        let (old, new) = race(&shared, check, reload);
        assert!(old.allowed() && new.allowed());
        assert_eq!(check(&shared).remaining(), 6);
    });
}
