//! Servers that go away, hang, forget and refuse.

use std::thread;
use std::time::{Duration, Instant};

use futures_executor::block_on;
use tidegate::{Algorithm, Limiter};
use tidegate_core::Verb;

use crate::support::{Fault, Jobs, Proxy, Server, eventually, left, limiter};

fn recovers(limiter: &Limiter) {
    eventually(|| !limiter.peek("probe").degraded() && limiter.store_fault().is_none());
}

#[test]
fn a_lost_script_is_sent_again() {
    let server = Server::start();
    let limiter = limiter("10/day", &server.url());
    for expected in [9, 7, 5] {
        server.tell("SCRIPT FLUSH");
        assert_eq!(left(limiter.check("k")), expected);
        server.tell("SCRIPT FLUSH");
        assert_eq!(left(block_on(limiter.check_async("k", 1))), expected - 1);
    }
}

#[test]
fn a_restart_between_calls_goes_unnoticed() {
    let mut server = Server::start();
    let limiter = limiter("10/day", &server.url());
    assert_eq!(left(limiter.check("k")), 9);
    server.tell("SAVE");
    server.kill();
    server.launch();
    eventually(|| server.statistic("\nloading:") == 0);
    assert_eq!(left(limiter.check("k")), 8);
}

#[test]
fn an_absent_server_is_an_outage_with_the_chosen_answer() {
    let mut server = Server::start();
    server.kill();
    let limiters = [("local", 2), ("allow", 5), ("deny", 0)].map(|(outage, passes)| {
        let limiter = limiter("2/day", &server.url_with(&format!("outage={outage}&timeout=20s")));
        let decisions = [(); 5].map(|()| limiter.check("k"));
        assert!(decisions.iter().all(|it| it.degraded()));
        assert_eq!(decisions.iter().filter(|it| it.allowed()).count(), passes);
        assert!(limiter.store_fault().unwrap().contains("refused"));
        limiter
    });
    server.launch();
    // With no call to prompt it.
    eventually(|| limiters.iter().all(|it| it.store_fault().is_none()));
    assert_eq!(left(limiters[2].check("k")), 1);
}

#[test]
fn a_hung_server_costs_one_timeout() {
    let (server, timeout) = (Server::start(), Duration::from_secs(1));
    let url = server.url_with("timeout=1s");
    let [threads, tasks] = [(); 2].map(|()| limiter("1000/day", &url));
    server.signal(libc::SIGSTOP);
    let twenty_calls = |call: &(dyn Fn() -> bool + Sync)| {
        let start = Instant::now();
        assert!((0..20).all(|_| call()));
        assert!((timeout..4 * timeout).contains(&start.elapsed()), "{:?}", start.elapsed());
    };
    thread::scope(|scope| {
        scope.spawn(|| twenty_calls(&|| threads.check("a").degraded()));
        scope.spawn(|| twenty_calls(&|| block_on(tasks.check_async("b", 1)).degraded()));
        scope.spawn(|| assert!(limiter("1/day", &url).store_fault().unwrap().contains("no reply")));
    });
    server.signal(libc::SIGCONT);
    for (limiter, key) in [(&threads, "a"), (&tasks, "b")] {
        recovers(limiter);
        assert!(left(limiter.peek(key)) >= 999);
    }
}

#[test]
fn a_lost_reply_is_charged_once() {
    let server = Server::start();
    let proxy = Proxy::before(&server);
    let limiter = limiter("10/day", &format!("redis://127.0.0.1:{}?timeout=500ms", proxy.port));
    for (spent, fault) in (1..).zip([Fault::HangUp, Fault::Swallow, Fault::Trickle]) {
        recovers(&limiter);
        proxy.spoil_next(fault);
        assert!(limiter.check("k").degraded(), "{fault:?}");
        recovers(&limiter);
        assert_eq!(left(limiter.peek("k")), 10 - spent, "{fault:?}");
    }
}

#[test]
fn a_server_that_cannot_write_is_an_outage() {
    let (server, primary) = (Server::start(), Server::start());
    let limiter = limiter("10/day", &server.url());
    let follow = format!("REPLICAOF 127.0.0.1 {}", primary.port);
    let faults = [
        ("CONFIG SET maxmemory 1", "OOM", "CONFIG SET maxmemory 0"),
        (follow.as_str(), "READONLY", "REPLICAOF NO ONE"),
    ];
    for (harm, cause, cure) in faults {
        server.tell(harm);
        assert!(limiter.check(cause).degraded());
        assert!(limiter.store_fault().unwrap().contains(cause), "{:?}", limiter.store_fault());
        server.tell(cure);
        recovers(&limiter);
        assert_eq!((left(limiter.check(cause)), limiter.store_fault()), (9, None));
    }
}

#[test]
fn a_task_does_not_wait_on_its_own_thread() {
    let server = Server::start();
    let jobs = Jobs::on(&server.url());
    let ask = jobs.ask("k", "1000/day", Algorithm::Gcra, 1);
    let check = jobs.job(Verb::Check, &[&ask], &[]);
    server.signal(libc::SIGSTOP);
    let tasks: Vec<_> = (0..200).map(|_| jobs.remote.submit(vec![check.clone()], None)).collect();
    server.signal(libc::SIGCONT);
    for (task, expected) in tasks.into_iter().zip((0..1000).rev()) {
        assert_eq!(left(block_on(task).remove(0).unwrap().readings[0].decision), expected);
    }
    assert!(server.script_calls() <= 4, "what had queued went in {} calls", server.script_calls());
}
