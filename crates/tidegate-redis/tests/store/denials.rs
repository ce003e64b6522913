//! Denials that are answered without the server.
//!
//! A refund anywhere in a process can make it forget a denial, so tests that count on one run alone.

use std::time::Duration;

use tidegate::{Algorithm, ManualClock};
use tidegate_core::{BanSchedule, BanStatus, Job, Span, Verb};

use crate::support::{
    Jobs, SECOND, START, Server, at, clocked, eventually, left, limiter, ran_alone,
};

#[test]
fn a_flood_stays_here_with_the_servers_figures() {
    if ran_alone("a_flood_stays") {
        return;
    }
    let server = Server::start();
    for &algorithm in Algorithm::ALL {
        let clock = ManualClock::new(START);
        let [cached, direct] = ["3600s", "0"].map(|lifetime| {
            let url = format!("{}&denial_cache={lifetime}", server.url());
            clocked("5/10s; 100/hour", algorithm, &url, &clock)
        });
        assert!(cached.check_n("k", 4).allowed());
        let calls_in = |body: &dyn Fn()| {
            let before = server.script_calls();
            body();
            server.script_calls() - before
        };
        let flood = |it: &tidegate::Limiter| (0..50).for_each(|_| assert!(!it.allow_n("k", 3)));
        assert_eq!([calls_in(&|| flood(&cached)), calls_in(&|| flood(&direct))], [1, 50]);
        let until_it_passes = || loop {
            clock.advance(Duration::from_millis(250));
            let expected = direct.peek_each("k", 3);
            if expected.decision().allowed() {
                return assert!(cached.allow_n("k", 3));
            }
            assert_eq!(cached.check_each("k", 3).each(), expected.each(), "{algorithm}");
        };
        let calls = calls_in(&until_it_passes);
        let peeks = (clock.now_ns() - START) / (SECOND / 4);
        assert!(calls <= peeks + 2, "{algorithm}: {calls} calls");
    }
}

#[test]
fn what_this_process_changes_is_seen_at_once() {
    let server = Server::start();
    let url = format!("{}&denial_cache=3600s", server.url());
    let (limiter, neighbour) = (limiter("1/day", &url), limiter("1/day", &url));
    let raise = || limiter.set_limits("2/day").unwrap();
    let changes: [&dyn Fn(); 4] =
        [&|| limiter.refund("k", 1), &|| limiter.reset("k"), &|| neighbour.refund("k", 1), &raise];
    assert!(limiter.allow("k"));
    for change in changes {
        assert!(!limiter.allow("k"));
        change();
        assert!(limiter.allow("k"));
    }

    assert_eq!(left(limiter.check("batch")), 1);
    assert_eq!(left(limiter.check_n("batch", 2)), 1);
    let mut decisions = Vec::new();
    limiter.check_batch_n([("batch", 1), ("batch", 2)], &mut decisions);
    assert_eq!(decisions.into_iter().map(left).collect::<Vec<_>>(), [0, 0]);
}

#[test]
fn what_others_change_is_seen_within_the_bound() {
    if ran_alone("what_others_change") {
        return;
    }
    let server = Server::start();
    let (url, clock) = (format!("{}&denial_cache=60s", server.url()), ManualClock::new(START));
    let manual = clocked("1/day", Algorithm::Gcra, &url, &clock);
    let real = limiter("1/week", &server.url());
    assert!([&manual, &real].iter().all(|it| it.allow("k") && !it.allow("k")));
    server.tell("FLUSHALL");
    clock.advance(Duration::from_secs(59));
    assert!(!manual.allow("k"));
    clock.advance(Duration::from_secs(1));
    assert!(manual.allow("k"));
    eventually(|| real.allow("k"));
}

#[test]
fn a_ban_is_answered_here_until_it_ends_or_is_lifted() {
    if ran_alone("a_ban_is_answered") {
        return;
    }
    let server = Server::start();
    let jobs = Jobs::on(&format!("{}&denial_cache=3600s", server.url()));
    let key = jobs.key("k");
    let impose = || Job::Ban { key, length: Span(10 * SECOND), schedule: BanSchedule::default() };
    let ban = |second| jobs.run(jobs.job(Verb::Check, &[], &["k"]), at(second)).bans[0];
    jobs.run(impose(), at(0));
    for second in 0..10 {
        assert_eq!(ban(second), Some(BanStatus::Running(Span((10 - second) * SECOND))));
    }
    assert_eq!((server.script_calls(), ban(10)), (2, None));
    jobs.run(impose(), at(10));
    assert!(ban(11).is_some());
    jobs.run(Job::Unban { key, log: None }, at(11));
    assert_eq!(ban(11), None);
}
