//! Races between calls that carry different limits.

use std::sync::Arc;

use super::{World, explore, key, race, takes_shortcuts, unprepared};
use crate::keyspace::{Allow, Keyspace, Peek};
use crate::table::Geometry;
use crate::{Algorithm, Catalog, KeyHash, Limits};

const KEY: KeyHash = key(1);

/// Counts that all round to one tag, so that only the side word tells them apart.
const COUNTS: [u64; 3] = [10_000, 10_100, 10_200];

struct Customers {
    world: Arc<World>,
    catalog: Catalog,
    plans: [Limits; 3],
}

impl Customers {
    /// `KEY` has spent 5,000 under the first plan.
    fn new() -> Arc<Self> {
        let (world, catalog) =
            (World::new("1/hour", Algorithm::Gcra, 1), Catalog::new(Algorithm::Gcra));
        let plans = COUNTS.map(|count| Limits::new(&format!("{count}/hour")).unwrap());
        let customers = Self { world, catalog, plans };
        customers.spend(0, 5000);
        Arc::new(customers)
    }

    fn spend(&self, plan: usize, cost: u64) {
        let limits = self.catalog.carry(&self.world.store, &self.plans[plan]).unwrap();
        let store = &self.world.store;
        let quick = || {
            store
                .try_check_under(limits, KEY, cost)
                .or_else(|| store.try_again_under(limits, KEY, cost))
        };
        let decision =
            takes_shortcuts().then(quick).flatten().or_else(|| store.check_lone(limits, KEY, cost));
        assert!(decision.unwrap().allowed());
    }

    fn spent(&self, plan: usize) -> u64 {
        let limits = self.catalog.carry(&self.world.store, &self.plans[plan]).unwrap();
        let (quota, keyspace) = limits.iter().next().unwrap();
        COUNTS[plan] - keyspace.update(quota, KEY, Peek(0), &mut self.world.now()).remaining()
    }
}

#[test]
fn two_changes_of_count_lose_no_unit() {
    explore(|| {
        let customers = Customers::new();
        race(&customers, |it| it.spend(1, 10), |it| it.spend(2, 200));
        assert_eq!([0, 1, 2].map(|plan| customers.spent(plan)), [5210; 3]);
    });
}

#[test]
fn a_charge_under_the_old_count_meets_a_change_of_count() {
    explore(|| {
        let customers = Customers::new();
        race(&customers, |it| it.spend(0, 10), |it| it.spend(2, 200));
        assert_eq!([0, 1, 2].map(|plan| customers.spent(plan)), [5210; 3]);
    });
}

#[test]
fn nobody_reads_a_time_at_another_counts_rate() {
    explore(|| {
        let customers = Customers::new();
        let (seen, ()) = race(&customers, |it| it.spent(0), |it| it.spend(2, 200));
        assert!([5000, 5200].contains(&seen), "{seen}");
    });
}

/// Each is the first limit of its size. Whichever comes first, the larger key has spent the smaller share.
#[test]
fn two_sizes_of_limit_arrive_at_once_and_keys_are_weighed_by_their_own() {
    explore(|| {
        let world = World::new("1/hour", Algorithm::FixedWindow, 1);
        let keyspace = Arc::new(unprepared(&world, Geometry::for_keys(1)));
        let bind = |text| {
            move |keyspace: &Keyspace| {
                let mut limits = Limits::new(text).unwrap();
                keyspace.prepare(&mut limits.quotas_mut()[0]).unwrap();
                limits
            }
        };
        let (small, large) = race(&keyspace, bind("5/hour"), bind("1000/hour"));
        let allow = |limits: &Limits, key, cost| {
            keyspace.update(&limits.quotas()[0], key, Allow(cost), &mut world.now())
        };
        assert!(allow(&small, key(1), 5) && allow(&large, key(2), 10) && allow(&large, key(3), 10));
        assert!(!allow(&small, key(1), 1));
    });
}
