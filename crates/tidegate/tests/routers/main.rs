//! No spelling of a path dodges a rule: the gate against real routers.
//!
//! Each of the [`servers`] has the same [`routes`] and no gate, and answers with the route that it chose. All are
//! sent the same [`spellings`]. Whatever reaches a limited route, the gate must charge to that route's rule and
//! key, or refuse with 400.
//!
//! `scripts/test-routers` installs the servers and runs this. `TIDEGATE_TEST_SEED` gives other spellings.

#![cfg(all(feature = "gate", unix))]

mod axum_app;
mod routes;
mod servers;
mod spellings;

use std::collections::BTreeSet;
use std::{env, thread};

use tidegate::{Outcome, Request};

use routes::{Judge, ROUTES};
use servers::{ROOT, Server};

const SPELLINGS: usize = 2500;
/// Of those, the fewest that must take each server to a limited route by another spelling than the plain one.
const FEWEST_ODD: usize = SPELLINGS / 20;
/// And the most that may be refused, since a gate that refused them all would have no holes.
const MOST_REFUSED: usize = SPELLINGS / 50;

/// What came of the spellings on one server.
#[derive(Default)]
struct Tally {
    sent: usize,
    reached: usize,
    odd: usize,
    refused: usize,
    exempt: usize,
    routes: BTreeSet<&'static str>,
    holes: Vec<String>,
}

fn compare(server: &Server, seed: u64) -> Tally {
    // Under a root, rules may be written with it or without it.
    let prefixes = BTreeSet::from(["", server.root]);
    let judges: Vec<_> = prefixes.iter().map(|prefix| Judge::new(prefix, server.root)).collect();
    let mut tally = Tally::default();
    let generated = spellings::generate(seed, SPELLINGS, server.prefixes);
    for target in spellings::ordinary(server.prefixes).into_iter().chain(generated) {
        let outcome = judges[0].outcome(&target);
        tally.sent += 1;
        tally.refused += usize::from(outcome == Outcome::Refused);
        tally.exempt += usize::from(outcome == Outcome::Exempt);

        let Some((route, value)) = server.ask(&target) else { continue };
        let is_plain = |prefix: &&str| target == route.spell(prefix, &value);
        tally.reached += 1;
        tally.odd += usize::from(!server.prefixes.iter().any(is_plain));
        tally.routes.insert(route.name);
        if let Some(outcome) = judges.iter().find_map(|it| it.dodge(&target, route, &value)) {
            let (target, value, name) = (target.escape_ascii(), value.escape_ascii(), route.name);
            tally.holes.push(format!("{target} reaches {name} \"{value}\", and is {outcome:?}"));
        }
    }
    tally
}

#[test]
#[ignore = "needs the servers that scripts/test-routers installs"]
fn what_reaches_a_limited_route_is_charged_there_or_refused() {
    let seed = env::var("TIDEGATE_TEST_SEED")
        .map_or(1, |seed| seed.parse().expect("TIDEGATE_TEST_SEED must be a whole number"));
    let folder = tempfile::tempdir().unwrap();
    let servers = servers::start_all(folder.path());
    let tallies: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> =
            servers.iter().map(|server| scope.spawn(move || compare(server, seed))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });

    println!("\nseed {seed:<29} sent  reached  oddly  refused  exempt  holes");
    for (Server { name, .. }, tally) in servers.iter().zip(&tallies) {
        let Tally { sent, reached, odd, refused, exempt, holes, .. } = tally;
        let count = holes.len();
        println!("{name:<33} {sent:>5} {reached:>8} {odd:>6} {refused:>8} {exempt:>7} {count:>6}");
        holes.iter().take(10).for_each(|hole| println!("    {hole}"));
    }
    for (server @ Server { name, .. }, tally) in servers.iter().zip(&tallies) {
        assert!(tally.holes.is_empty(), "{name}: the spellings above were not charged as routed");
        assert!(tally.odd >= FEWEST_ODD, "{name}: few odd spellings reached a limited route");
        assert!(tally.refused <= MOST_REFUSED, "{name}: too many spellings were refused");
        assert!(tally.exempt > 0, "{name}: nothing was exempt");
        let routes = ROUTES.iter().filter(|route| server.has_files || !route.is_file);
        assert_eq!(tally.routes, routes.map(|route| route.name).collect(), "{name}");
    }
}

#[test]
fn ordinary_paths_are_never_refused() {
    for root in ["", ROOT] {
        let gate = routes::gate("");
        for target in spellings::ordinary(&["", root]) {
            let verdict = gate.peek(&Request::new("GET", &target).root(root));
            assert!(verdict.allowed(), "{} under {root:?}: {verdict:?}", target.escape_ascii());
        }
    }
}
