//! The host's counters, and the overrides that a file keeps.

use std::thread;
use std::time::Duration;

use tidegate::{Gate, GateErrorKind, ManualClock, Outcome};

use crate::{BANNING, Place, START, send};

fn write(place: &Place) {
    let gate = place.gate(&ManualClock::new(START));
    let limits = "1234567/week burst 99; 89/day";
    gate.store_override("all", &[("user", "ada")], limits, Some(Duration::from_secs(60))).unwrap();
    gate.store_override("all", &[("user", "bob")], "unlimited", None).unwrap();
    ["eve"; 6].into_iter().chain(["bob"]).for_each(|user| _ = send(&gate, user));
}

fn verify(place: &Place) {
    let clock = ManualClock::new(START);
    let gate = place.gate(&clock);
    let host = gate.host_stats().unwrap();
    let outcomes = [Outcome::Allowed, Outcome::Denied, Outcome::Banned, Outcome::Unlimited];
    assert_eq!(outcomes.map(|it| host.requests(it)), [2, 3, 1, 1]);
    assert_eq!((host.rules[0].allowed, host.rules[0].denied, host.bans_started), (3, 3, 1));
    assert_eq!(gate.stats().requests(Outcome::Allowed), 0);

    assert_eq!(send(&gate, "ada").limit(), Some(89));
    clock.advance(Duration::from_secs(60));
    assert_eq!(["ada", "bob"].map(|user| send(&gate, user).limit()), [Some(2), None]);
}

#[test]
fn the_fixture_opens_whole() {
    verify(&Place::unpacking(include_bytes!("version-1-operator.gz")));
}

#[test]
fn a_file_that_this_release_wrote_opens_whole() {
    let place = Place::new();
    write(&place);
    verify(&place);
}

/// There are more threads than rows, and more rules than one sheet has columns for.
#[test]
fn totals_are_exact_over_many_threads_and_rules_and_take_in_evictions() {
    let rule =
        |n| format!("[[rule]]\nname = 'r{n}'\nwhen.user = 'u{n}'\nkey = 'user'\nlimit = '1/day'\n");
    let (place, policy) =
        (Place::new(), format!("version = 1\n{}", (0..300).map(rule).collect::<String>()));
    let open =
        |policy: &str| Gate::builder().store(&place.store()).max_keys(40).build(policy).unwrap();
    let gates = [open(&policy), open(&policy)];
    thread::scope(|scope| {
        for gate in gates.iter().cycle().take(150) {
            scope.spawn(|| (0..300).for_each(|n| _ = send(gate, &format!("u{n}"))));
        }
    });
    let host = open(&policy).host_stats().unwrap();
    assert!(host.rules.iter().all(|rule| rule.allowed + rule.denied == 150));
    assert_eq!(host.requests(Outcome::Allowed) + host.requests(Outcome::Denied), 45_000);
    assert_eq!(host.evictions, gates.iter().map(|it| it.stats().evictions).sum::<u64>());
    assert!(host.evictions > 0 && Gate::new(&policy).unwrap().host_stats().is_none());
}

#[test]
fn a_file_with_no_options_keeps_other_limits_for_each_of_100_000_keys() {
    let place = Place::new();
    let open = || Gate::builder().store(&place.store()).build(BANNING).unwrap();
    let store = |gate: &Gate, n: u64| {
        gate.store_override("all", &[("user", n.to_string())], &format!("{n}/hour"), None)
    };
    let operator = open();
    (1..=100_000).try_for_each(|n| store(&operator, n)).unwrap();
    let refusal = (100_001..200_000).find_map(|n| store(&operator, n).err()).unwrap();
    assert_eq!(refusal.kind(), GateErrorKind::NoRoom);
    drop(operator);

    let worker = open();
    assert!((1..=100_000).all(|n| send(&worker, &n.to_string()).limit() == Some(n)));
}
