//! Primaries that are replaced while calls go on.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use tidegate::{Algorithm, Limiter};
use tidegate_core::ErrorKind;

use crate::opening::refusal;
use crate::support::{
    Cluster, Server, Watched, eventually, free_port, in_child, left, limiter, ran_alone,
};

const PLENTY: u64 = 1_000_000_000;

fn is_whole(limiter: &Limiter) -> bool {
    (0..30).all(|key| !limiter.peek(key).degraded()) && limiter.store_fault().is_none()
}

/// Runs `fail_over` while threads and tasks check keys of their own, and waits until `successor` has their charges.
/// No answer may show more spent than there have been calls. Gives the charges that were answered and then lost.
fn under_load(url: &str, successor: &Server, fail_over: impl FnOnce()) -> u64 {
    let builder = Limiter::builder(&format!("{PLENTY}/10 years"));
    let limiter = builder.algorithm(Algorithm::FirstHitWindow).store(url).build().unwrap();
    let is_over = AtomicBool::new(false);
    let load = |caller: usize| {
        let (mut spent, mut unanswered, mut lost) = ([0; 8], [0; 8], 0);
        for key in (0..8).cycle().take_while(|_| !is_over.load(Ordering::Relaxed)) {
            let decision = match caller % 2 {
                0 => limiter.check((caller, key)),
                _ => futures_executor::block_on(limiter.check_async((caller, key), 1)),
            };
            if decision.degraded() {
                unanswered[key] += 1;
            } else {
                let (least, now) = (spent[key] + 1, PLENTY - decision.remaining());
                assert!(now <= least + unanswered[key], "a call was charged twice");
                (spent[key], unanswered[key], lost) = (now, 0, lost + least.saturating_sub(now));
            }
            thread::sleep(std::time::Duration::from_millis(1));
        }
        lost
    };
    thread::scope(|scope| {
        let callers = [0, 1, 2, 3].map(|caller| scope.spawn(move || load(caller)));
        let steps = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            eventually(|| !successor.keys().is_empty());
            fail_over();
            eventually(|| successor.script_calls() > 300 && is_whole(&limiter));
        }));
        is_over.store(true, Ordering::Relaxed);
        steps.unwrap();
        callers.into_iter().map(|it| it.join().unwrap()).sum()
    })
}

#[test]
fn a_cluster_that_hands_over_loses_no_charge() {
    let cluster = Cluster::of(&["", "", ""], true);
    let replica = &cluster.0[3];
    assert_eq!(under_load(&cluster.url(), replica, || replica.tell("CLUSTER FAILOVER")), 0);
}

#[test]
fn a_cluster_elects_a_successor_to_the_node_in_the_url() {
    let Cluster(mut nodes) = Cluster::of(&["", "", ""], true);
    nodes.iter().for_each(|node| node.tell("CONFIG SET cluster-node-timeout 1000"));
    let mut seed = nodes.remove(0);
    under_load(&seed.url(), &nodes[2], || seed.kill());
}

#[test]
fn a_lone_shards_successor_is_found_by_children_and_by_later_stores_too() {
    if ran_alone("a_lone_shards_successor") {
        return;
    }
    let mut cluster = Cluster::of(&[""], true);
    let (url, first) = (cluster.url(), limiter("5/day", &cluster.url()));
    cluster.0[0].kill();
    cluster.0[1].tell("CLUSTER FAILOVER TAKEOVER");
    assert!(in_child(|| eventually(|| is_whole(&first))));
    eventually(|| is_whole(&first));
    assert_eq!(left(first.check("k")), 4);
    assert!(in_child(|| assert_eq!(left(first.check("k")), 3)));
    assert_eq!(left(limiter("5/day", &url).check("k")), 2);
}

#[test]
fn any_of_several_nodes_will_do() {
    let cluster = Cluster::start();
    let hosts = format!("127.0.0.1:{},localhost:{}", free_port(), cluster.0[1].port);
    for (scheme, expected) in [("redis", 4), ("redis+cluster", 3), ("valkey+cluster", 2)] {
        let limiter = limiter("5/day", &format!("{scheme}://{hosts}?timeout=20s"));
        assert_eq!((left(limiter.check("k")), limiter.store_fault()), (expected, None));
    }
}

#[test]
fn of_several_plain_servers_the_primary_is_used() {
    let primary = Server::start();
    let replica = primary.replica();
    let url = format!("redis://127.0.0.1:{},127.0.0.1:{}?timeout=20s", replica.port, primary.port);
    assert_eq!(under_load(&url, &replica, || primary.tell("FAILOVER")), 0);
}

#[test]
fn a_demoted_primary_is_not_flooded_with_connections() {
    let (server, other) = (Server::start(), Server::start());
    let limiter = limiter("100000/day", &server.url());
    server.tell(&format!("REPLICAOF 127.0.0.1 {}", other.port));
    let before = server.statistic("total_connections_received:");
    assert!((0..1000).all(|_| limiter.check("k").degraded()));
    assert!(server.statistic("total_connections_received:") - before < 30);
}

#[test]
fn sentinels_that_the_url_does_not_name_tell_of_the_successor() {
    let watched = Watched::start();
    let (url, Watched { servers: [mut primary, replica], mut sentinels }) =
        (watched.url(), watched);
    refusal(&url.replace("/main", "/other"), ErrorKind::Store, "no service called \"other\"");
    under_load(&url, &replica, || {
        sentinels[0].kill();
        primary.kill();
    });
}

#[test]
fn a_primary_that_sentinel_has_replaced_is_left_while_it_still_takes_writes() {
    let watched = Watched::start();
    let mut sentinel = watched.sentinels[0].admin();
    let mut fail_over =
        || redis::cmd("SENTINEL").arg(&["FAILOVER", "main"]).exec(&mut sentinel).is_ok();
    under_load(&watched.url(), &watched.servers[1], || eventually(&mut fail_over));
    assert!(watched.servers[0].ask::<String>("INFO replication").contains("role:master"));
}

#[test]
fn sentinels_may_have_the_primarys_password_or_another_or_none() {
    let primary = Server::with("--requirepass sesame");
    let watch = format!("sentinel monitor main 127.0.0.1 {} 1\n", primary.port);
    let cases =
        [("", "", 4), ("requirepass sesame", "", 3), ("requirepass x", "&sentinel_password=x", 2)];
    for (setting, option, expected) in cases {
        let sentinel = Server::sentinel(&(watch.clone() + setting));
        let url =
            format!("redis+sentinel://:sesame@localhost:{}/main/2?timeout=20s", sentinel.port);
        assert_eq!(left(limiter("5/day", &(url.clone() + option)).check("k")), expected);
        if !option.is_empty() {
            refusal(&url, ErrorKind::Store, "wrong user name or password");
        }
    }
}

#[test]
fn an_outage_is_logged_as_it_begins_and_as_it_ends() {
    struct Lines(Mutex<Vec<String>>);
    impl log::Log for Lines {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }
        fn log(&self, record: &log::Record<'_>) {
            self.0.lock().unwrap().push(format!("{} {}", record.target(), record.args()));
        }
        fn flush(&self) {}
    }
    static LOG: Lines = Lines(Mutex::new(Vec::new()));
    log::set_logger(&LOG).unwrap();
    log::set_max_level(log::LevelFilter::Warn);
    let mut server = Server::with("--requirepass sesame");
    let store = format!("redis://:sesame@127.0.0.1:{}?timeout=20s&namespace=logged", server.port);
    let limiter = limiter("5/day", &store);
    let own = |line: &&String| line.contains("(logged)");
    let lines = || Vec::from_iter(LOG.0.lock().unwrap().iter().filter(own).cloned());
    for outages in 1..=2 {
        server.kill();
        assert!((0..100).all(|key| limiter.check(key).degraded()));
        server.launch();
        eventually(|| is_whole(&limiter) && lines().len() == 2 * outages);
    }
    let start = format!("tidegate the Redis store at 127.0.0.1:{} (logged) is", server.port);
    let ends = ["out, so this process counts alone: ", "back, after "];
    for (line, end) in lines().iter().zip(ends.iter().cycle()) {
        assert!(line.starts_with(&format!("{start} {end}")) && !line.contains("sesame"), "{line}");
    }
}
