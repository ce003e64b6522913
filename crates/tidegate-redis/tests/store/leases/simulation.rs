//! The guarantee and the yield of leases, in a simulated [fleet](super::world). `TIDEGATE_TEST_SEED` gives other runs.

use tidegate::Algorithm::{self, FixedWindow, Gcra, SlidingWindow};

use super::world::{Scene, World};
use crate::support::{Server, in_lua_54};

fn first_seed() -> u64 {
    std::env::var("TIDEGATE_TEST_SEED").map_or(0, |seed| 100 * seed.parse::<u64>().unwrap())
}

fn rough(limits: &'static str, algorithm: Algorithm, nodes: usize, calls_a_second: u64) -> Scene {
    Scene { limits, algorithm, nodes, calls_a_second, seconds: 4, is_rough: true }
}

fn nothing_is_admitted_that_an_exact_limiter_would_deny(scenes: &[Scene]) {
    let server = Server::start();
    for (seed, &scene) in (first_seed()..).zip(scenes) {
        let tally = World::run(&server.url(), scene, seed);
        println!("{scene:?} {tally:?}");
        let is_telling = tally.from_leases > tally.admitted / 20 && tally.admitted < tally.calls;
        assert!(is_telling, "{scene:?} hardly tried leases at the limit: {tally:?}");
    }
}

#[test]
fn under_gcra() {
    nothing_is_admitted_that_an_exact_limiter_would_deny(&[
        rough("1000/second burst 160", Gcra, 1, 1500),
        rough("2000/second burst 400", Gcra, 3, 2000),
        rough("3000/second; 7000/3 seconds", Gcra, 10, 5000),
        rough("100000000/year burst 2000", Gcra, 4, 2000),
        Scene { seconds: 12, ..rough("300/second burst 600", Gcra, 2, 1000) },
        rough("6000/second burst 8000", Gcra, 100, 10_000),
    ]);
}

#[test]
fn under_the_aligned_windows() {
    for algorithm in [FixedWindow, SlidingWindow] {
        nothing_is_admitted_that_an_exact_limiter_would_deny(&[
            rough("160/130ms", algorithm, 1, 1500),
            rough("400/250ms", algorithm, 3, 2000),
            rough("300/70ms; 2500/second", algorithm, 10, 5000),
            rough("8000/second", algorithm, 100, 10_000),
        ]);
    }
}

#[test]
fn in_lua_five_four() {
    let server = Server::start();
    let url = in_lua_54(&server) + "timeout=20s";
    for (seed, algorithm) in (0..).zip([Gcra, FixedWindow, SlidingWindow]) {
        let scene = Scene { seconds: 2, ..rough("400/250ms", algorithm, 2, 2000) };
        assert!(World::run(&url, scene, seed).from_leases > 100);
    }
}

#[test]
fn ten_nodes_admit_nearly_all_that_they_may_in_few_trips() {
    let (server, mut seeds) = (Server::start(), first_seed()..);
    for algorithm in [Gcra, FixedWindow, SlidingWindow] {
        for calls_a_second in [5000, 10_000, 20_000] {
            let scene = rough("10000/second", algorithm, 10, calls_a_second);
            let scene = Scene { seconds: 10, is_rough: false, ..scene };
            let tally = World::run(&server.url(), scene, seeds.next().unwrap());
            let share = tally.admitted as f64 / tally.exactly as f64;
            let for_each_trip = tally.calls / tally.trips;
            println!(
                "{algorithm} at {calls_a_second}: {share:.4} admitted, {for_each_trip} a trip"
            );
            assert!(share >= 0.98 && for_each_trip >= 20, "{scene:?}: {tally:?}");
        }
    }
}
