//! A late refund meets another, under GCRA. A unit comes back each second.

use std::sync::Arc;

use super::{World, explore_long, key, race};
use crate::{Admission, Algorithm, Answer, Ask, Operation, Verb, Voucher};

fn world() -> Arc<World> {
    let world = World::new("30/30s", Algorithm::Gcra, 1);
    world.store.open_refunds().unwrap();
    world
}

fn ten(world: &World) -> Ask<'_> {
    Ask { limits: world.limits.binding(), key: key(1), cost: 10 }
}

fn charge(world: &World) -> Voucher {
    let (asks, mut kept) = (&[ten(world)], None);
    let admission = Admission {
        verb: Verb::Check,
        asks,
        unless_banned: &[],
        permits: &[],
        wants_vouchers: true,
    };
    world.store.local.run(Operation::Admit(admission), &mut world.now(), |answer| {
        if let Answer::Voucher { voucher, .. } = answer {
            kept = Some(voucher);
        }
    });
    kept.unwrap()
}

fn give_back(world: &World, voucher: Voucher) {
    let operation = Operation::GiveBack { ask: ten(world), charged: 10, vouchers: &[voucher] };
    world.store.local.run(operation, &mut world.now(), |_| {});
}

/// Whichever came first, the second charge has drained after ten seconds.
#[test]
fn a_charge_does_not_take_a_refund_in_progress_for_an_earlier_one() {
    explore_long(|| {
        let world = world();
        let first = charge(&world);
        let (_, second) = race(&world, move |it| give_back(it, first), charge);
        world.turn_to(10).charge(0, key(1), 7);
        give_back(&world, second);
        assert_eq!(world.remaining(key(1)), 23);
    });
}

#[test]
fn a_stalled_refund_sees_one_that_has_overtaken_it() {
    explore_long(|| {
        let world = world();
        let (first, second) = (charge(&world), charge(&world));
        let overtake = |it: &World| {
            give_back(it, first);
            it.turn_to(10).charge(0, key(1), 7);
        };
        race(&world, move |it| give_back(it, second), overtake);
        assert_eq!(world.remaining(key(1)), 23);
    });
}
