//! What a user sees of leases, on a clock that stands still so that none ends by itself.

use std::time::Duration;

use futures_executor::block_on;
use tidegate::{Algorithm, Gate, Limiter, ManualClock, Outcome, Request};

use crate::support::{START, Server, clocked, eventually, in_child, left, ran_alone};

fn url(server: &Server) -> String {
    server.url() + "&lease=100ms&denial_cache=0"
}

fn leasing(limits: &str, algorithm: Algorithm, server: &Server) -> Limiter {
    clocked(limits, algorithm, &url(server), &ManualClock::new(START))
}

/// Makes the call until the server sees none of twenty, and gives how many were made.
fn until_leased(server: &Server, mut call: impl FnMut()) -> u64 {
    let mut calls = 0;
    eventually(|| {
        let before = server.script_calls();
        (0..20).for_each(|_| call());
        calls += 20;
        server.script_calls() == before
    });
    calls
}

#[test]
fn a_busy_key_needs_no_server_and_what_is_not_spent_goes_back() {
    for algorithm in [Algorithm::Gcra, Algorithm::FixedWindow, Algorithm::SlidingWindow] {
        let server = Server::start();
        let limits = "100000/hour; 200000/day";
        let limiter = leasing(limits, algorithm, &server);
        let (mut spent, mut decisions) = (0, Vec::new());
        spent += until_leased(&server, || assert!(limiter.allow("k")));
        spent += until_leased(&server, || assert!(block_on(limiter.check_async("k", 1)).allowed()));
        spent += 2 * until_leased(&server, || limiter.check_batch(["k", "k"], &mut decisions));
        assert!(decisions.iter().all(|it| it.allowed()));
        let each = limiter.check_each("k", 1);
        assert_eq!(Vec::from_iter(each.each().iter().map(|it| it.limit())), [100_000, 200_000]);
        assert!((1..100_000).contains(&left(each.decision())));
        drop(limiter);
        assert_eq!(left(leasing(limits, algorithm, &server).peek("k")), 100_000 - spent - 1);
    }
}

#[test]
fn cold_keys_small_bursts_and_other_algorithms_go_to_the_server() {
    let server = Server::start();
    let cases = [
        ("1000/day", Algorithm::Gcra, 3),
        ("1000/day burst 15", Algorithm::Gcra, 15),
        ("1000/day; 2000/day", Algorithm::FixedWindow, 50),
        ("1000/day", Algorithm::SlidingLog, 50),
        ("1000/day", Algorithm::RollingWindow, 50),
        ("1000/day", Algorithm::FirstHitWindow, 50),
    ];
    for (limits, algorithm, calls) in cases {
        let (limiter, before) = (leasing(limits, algorithm, &server), server.script_calls());
        assert!((0..calls).all(|_| limiter.allow(limits)));
        drop(limiter);
        assert_eq!(server.script_calls() - before, calls, "{limits} ({algorithm})");
    }
}

#[test]
fn a_key_that_has_run_dry_is_denied_here_with_the_servers_wait() {
    let (server, clock) = (Server::start(), ManualClock::new(START));
    let limiter = clocked("160/160s", Algorithm::Gcra, &url(&server), &clock);
    let mut admitted = 0;
    eventually(|| {
        admitted += (0..50).filter(|_| limiter.allow("k")).count();
        admitted >= 160
    });
    until_leased(&server, || {
        let decision = limiter.check("k");
        assert_eq!((left(decision), decision.retry_after()), (0, Some(Duration::from_secs(1))));
    });
    assert_eq!((admitted, limiter.check_n("k", 161).retry_after()), (160, None));
    limiter.reset("k");
    assert!(limiter.allow("k"));
}

#[test]
fn a_charge_a_clear_or_new_limits_count_at_once_in_their_own_process() {
    let server = Server::start();
    let limiter = leasing("100000/day", Algorithm::Gcra, &server);
    until_leased(&server, || assert!(limiter.allow("k")));
    limiter.charge("k", 100_000);
    assert!(!limiter.allow("k"));
    until_leased(&server, || assert!(!limiter.allow("k")));
    limiter.clear().unwrap();
    until_leased(&server, || assert!(limiter.allow("k")));
    limiter.set_limits("16/day").unwrap();
    assert!(!limiter.allow("k"));
}

#[test]
fn a_gate_sees_its_own_ban_at_once_and_anothers_within_a_lease() {
    let (server, clock) = (Server::start(), ManualClock::new(START));
    let policy = "version = 1
        ban.by = ['user', 'ip']
        rule = [{ name = 'each', key = 'user', limit = '100000/day' },
                { name = 'all', group = 'all', key = [], limit = '200000/day' }]";
    let [gate, other] = [(); 2]
        .map(|()| Gate::builder().store(&url(&server)).clock(clock.clone()).build(policy).unwrap());
    let send = |user| {
        let request = Request::new("GET", "/").peer([192, 0, 2, 1].into());
        gate.check(&request.attributes(&[("user", user)])).outcome()
    };
    for user in ["ada", "bob"] {
        until_leased(&server, || assert_eq!(send(user), Outcome::Allowed));
    }
    gate.ban("user", "ada", None).unwrap();
    assert_eq!([send("ada"), send("bob")], [Outcome::Banned, Outcome::Allowed]);
    other.ban("ip", "192.0.2.1", None).unwrap();
    clock.advance(Duration::from_millis(100));
    assert!((0..50).all(|_| send("bob") == Outcome::Banned));
}

#[test]
fn a_lease_outlasts_its_server_only_to_its_end() {
    let (mut server, clock) = (Server::start(), ManualClock::new(START));
    let limiter = clocked("100000000/day", Algorithm::Gcra, &url(&server), &clock);
    // The lease grows to thousands of units.
    until_leased(&server, || assert!((0..100).all(|_| limiter.allow("k"))));
    server.kill();
    assert!(!limiter.check("k").degraded());
    clock.advance(Duration::from_millis(100));
    assert!(limiter.check("k").degraded());
    server.launch();
    eventually(|| {
        clock.advance(Duration::from_millis(100));
        !limiter.check("k").degraded()
    });
    // A request that failed just now is not sent again at once.
    clock.advance(Duration::from_millis(100));
    until_leased(&server, || assert!(limiter.allow("k")));
}

#[test]
fn a_forked_child_drops_its_parents_leases_and_takes_its_own() {
    if ran_alone("a_forked_child_drops") {
        return;
    }
    let server = Server::start();
    let limiter = leasing("100000/day", Algorithm::Gcra, &server);
    until_leased(&server, || assert!(limiter.allow("k")));
    assert!(in_child(|| {
        let before = server.script_calls();
        assert!(limiter.allow("k") && server.script_calls() == before + 1);
        until_leased(&server, || assert!(limiter.allow("k")));
    }));
}
