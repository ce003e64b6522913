//! Many threads on few connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::Duration;

use tidegate::Limiter;

use crate::support::{Server, eventually, imitate, left, limiter};

fn all_are_answered(limiter: &Limiter) {
    let calls = |key: u32| (0..100).rev().for_each(|it| assert_eq!(left(limiter.check(key)), it));
    thread::scope(|scope| (0..24).for_each(|key| _ = scope.spawn(move || calls(key))));
}

#[test]
fn the_connections_are_bounded() {
    let server = Server::start();
    all_are_answered(&limiter("100/day", &(server.url() + "&max_connections=3")));
    // The server's own start, and this question, took one each.
    assert!(server.statistic("total_connections_received:") <= 3 + 2);
}

#[test]
fn a_server_that_takes_no_more_clients_is_still_used() {
    for (options, login) in [("", ""), ("--requirepass sesame", ":sesame@")] {
        let server = Server::with(&format!("--maxclients 4 {options}"));
        all_are_answered(&limiter("100/day", &server.url().replace("//", &format!("//{login}"))));
    }
}

#[test]
fn so_is_one_whose_new_connections_hang() {
    let (server, connections) = (Server::start(), Arc::new(AtomicU32::new(0)));
    let counted = Arc::clone(&connections);
    let url = imitate(&server, move || {
        if counted.fetch_add(1, Ordering::Relaxed) > 0 {
            thread::sleep(Duration::from_secs(60));
        }
        |_: &_, _: &mut _| None
    });
    all_are_answered(&limiter("100/day", &(url + "timeout=20s")));
    assert!(connections.load(Ordering::Relaxed) > 1);
}

#[test]
fn a_connection_that_takes_longer_than_the_timeout_to_open_is_kept() {
    let server = Server::start();
    let url = imitate(&server, || {
        thread::sleep(Duration::from_millis(600));
        |_: &_, _: &mut _| None
    });
    let limiter = limiter("100/day", &(url + "timeout=400ms"));
    eventually(|| !limiter.peek("k").degraded());
}
