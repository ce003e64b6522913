//! Races for one key under two limits.

use std::sync::Arc;

use super::{World, explore, explore_long, key, race, takes_shortcuts};
use crate::{Algorithm, Answer, Ask, Binding, KeyHash, Operation, Verb};

const KEY: KeyHash = key(1);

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
    let Binding { quotas, keyspaces } = world.limits.binding();
    let ask = |place: usize, cost| {
        let limits =
            Binding { quotas: &quotas[place..=place], keyspaces: &keyspaces[place..=place] };
        Ask { limits, key: KEY, cost }
    };
    run(world, &[ask(0, 10), ask(1, 1)])
}

fn run(world: &World, asks: &[Ask<'_>]) -> bool {
    let mut passed = true;
    world.store.local.run(Operation::apply(Verb::Check, asks), &mut world.now(), |answer| {
        passed &= matches!(answer, Answer::Reading { reading, .. } if reading.decision.allowed());
    });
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
        explore_long(move || {
            let world = two_limits(algorithm);
            let spend_later = |w: &World| {
                drain_second(w) && w.turn_to(20).check(0, KEY, 6, &mut w.now()).allowed()
            };
            if race(&world, charge_both, spend_later).1 {
                assert_eq!(world.remaining(KEY), 4);
            }
        });
    }
}

/// One check under both limits, as a limiter makes it.
fn check(world: &World, cost: u64) -> bool {
    if let Some(decision) = takes_shortcuts().then(|| world.try_shortcuts(KEY, cost)).flatten() {
        return decision.allowed();
    }
    run(world, &[Ask { limits: world.limits.binding(), key: KEY, cost }])
}

const WITH_SHORTCUTS: [Algorithm; 4] =
    [Algorithm::Gcra, Algorithm::SlidingWindow, Algorithm::FixedWindow, Algorithm::FirstHitWindow];

/// The check may have stored its first limit when it loses the second.
#[test]
fn a_check_that_loses_its_second_limit_leaves_no_charge_on_the_first() {
    for algorithm in WITH_SHORTCUTS {
        explore(move || {
            let world = two_limits(algorithm);
            let (both, second) = race(&world, |w| check(w, 1), drain_second);
            assert_ne!(both, second);
            assert_eq!(world.remaining(KEY), 10 - u64::from(both));
        });
    }
}

/// Whoever loses a race goes on from where it was, and charges no limit twice.
#[test]
fn two_checks_are_each_charged_once_under_both_limits() {
    explore(|| {
        let world = two_limits(Algorithm::Gcra);
        assert_eq!(race(&world, |w| check(w, 1), |w| check(w, 1)), (true, true));
        assert_eq!((world.remaining(KEY), check(&world, 1)), (8, false));
    });
}

#[test]
fn two_checks_of_a_key_that_is_new_to_one_limit_share_each_quota() {
    explore_long(|| {
        let world = World::new("10/10s; 2/hour", Algorithm::Gcra, 1);
        world.charge(0, KEY, 1);
        let (first, second) = race(&world, |w| check(w, 2), |w| check(w, 2));
        assert_ne!(first, second);
        assert_eq!(world.remaining(KEY), 7);
    });
}
