//! Routing, slots on the move, and jobs with keys in several slots.

use std::thread;

use tidegate::Algorithm;
use tidegate_core::{BanSchedule, Job, Reply, Span, Verb};

use crate::support::{Cluster, Jobs, Server, at, eventually, free_port, left, limiter};

fn passed(reply: &Reply) -> bool {
    reply.readings.iter().all(|it| it.decision.allowed()) && reply.bans.iter().all(Option::is_none)
}

#[test]
fn a_batch_keeps_each_keys_order() {
    let (cluster, single) = (Cluster::start(), Server::start());
    for url in [cluster.url(), single.url()] {
        let limiter = limiter("700/day; 1000/week", &url);
        cluster.0.iter().chain([&single]).for_each(|node| node.tell("SCRIPT FLUSH"));
        // Half are one key, which takes several calls of the script.
        let keys: Vec<_> = (0..2000).map(|n| if n % 2 == 0 { 0 } else { n % 200 }).collect();
        let (mut decisions, mut seen) = (Vec::new(), [0_u64; 200]);
        limiter.check_batch(&keys, &mut decisions);
        for (&key, &decision) in keys.iter().zip(&decisions) {
            seen[key] += 1;
            assert_eq!(decision.allowed(), seen[key] <= 700);
            assert_eq!(left(decision), 700_u64.saturating_sub(seen[key]));
        }
    }
    for node in &cluster.0 {
        assert!(!node.keys().is_empty());
        assert_eq!(node.statistic("errorstat_MOVED:count="), 0);
    }
}

#[test]
fn a_key_is_followed_while_its_slot_moves() {
    let cluster = Cluster::start();
    let limiter = limiter("100/day; 200/week", &cluster.url());
    assert_eq!(left(limiter.check("k")), 99);
    let home = cluster.0.iter().position(|node| !node.keys().is_empty()).unwrap();
    let (from, to) = (&cluster.0[home], &cluster.0[(home + 1) % 3]);
    let (records, [from_id, to_id]) =
        (from.keys(), [from, to].map(|it| it.ask::<String>("CLUSTER MYID")));
    let slot: u16 = from.ask(&format!("CLUSTER KEYSLOT {}", records[0]));
    let migrate = |record| from.tell(&format!("MIGRATE 127.0.0.1 {} {record} 0 5000", to.port));
    to.tell("SCRIPT FLUSH");
    to.tell(&format!("CLUSTER SETSLOT {slot} IMPORTING {from_id}"));
    from.tell(&format!("CLUSTER SETSLOT {slot} MIGRATING {to_id}"));
    assert_eq!(left(limiter.check("k")), 98);

    migrate(&records[0]);
    thread::scope(|scope| {
        let half_way = scope.spawn(|| limiter.check("k"));
        let put_off = |node: &Server| node.statistic("errorstat_TRYAGAIN:count=") > 0;
        eventually(|| put_off(from) || put_off(to));
        migrate(&records[1]);
        assert_eq!(left(half_way.join().unwrap()), 97);
    });
    assert_eq!(left(limiter.check("k")), 96);
    assert!(from.statistic("errorstat_ASK:count=") > 0);

    [to, from].iter().for_each(|it| it.tell(&format!("CLUSTER SETSLOT {slot} NODE {to_id}")));
    let moved = || from.statistic("errorstat_MOVED:count=");
    assert_eq!((left(limiter.check("k")), moved()), (95, 1));
    eventually(|| {
        let before = moved();
        left(limiter.peek("k")) == 95 && moved() == before
    });
}

#[test]
fn keys_in_several_slots_are_charged_together_or_not_at_all() {
    let cluster = Cluster::start();
    let jobs = Jobs::on(&cluster.url());
    for &algorithm in Algorithm::ALL {
        let ask = |key: &str, limit| jobs.ask(key, limit, algorithm, 1);
        let (all, route) = (ask("all", "10/minute"), ask("route", "3/minute"));
        let batch = [
            vec![jobs.job(Verb::Check, &[&all, &route], &["nobody"]); 5],
            vec![jobs.job(Verb::Check, &[&all], &[]); 10],
        ];
        let replies = jobs.remote.run(&batch.concat(), at(0));
        let passes: Vec<_> = replies.iter().map(|it| passed(it.as_ref().unwrap())).collect();
        assert_eq!(passes, (0..15).map(|n| n < 3 || (5..12).contains(&n)).collect::<Vec<_>>());

        // Tasks that are queued together all peek before any is charged, so most must be undone.
        let shared = ask("shared", "25/minute");
        let users: Vec<_> = (0..10).map(|n| ask(&format!("user{n}"), "20/minute")).collect();
        cluster.0.iter().for_each(|node| node.signal(libc::SIGSTOP));
        let submit =
            |user| jobs.remote.submit(vec![jobs.job(Verb::Check, &[user, &shared], &[])], at(0));
        let tasks: Vec<_> = users.iter().cycle().take(100).map(submit).collect();
        cluster.0.iter().for_each(|node| node.signal(libc::SIGCONT));
        let (mut spent, mut lost_races) = ([0; 10], 0);
        for (index, task) in tasks.into_iter().enumerate() {
            let reply = futures_executor::block_on(task).remove(0).unwrap();
            spent[index % 10] += u64::from(passed(&reply));
            // Such a figure is from a peek that came before the charges of the tasks ahead.
            let is_stale = reply.readings[0].decision.remaining() > 20 - spent[index % 10];
            lost_races += u32::from(!passed(&reply) && is_stale);
        }
        assert!(lost_races > 0, "no charge was undone");
        assert_eq!((spent.iter().sum::<u64>(), jobs.left(&shared, at(0))), (25, 0), "{algorithm}");
        for (user, spent) in users.iter().zip(spent) {
            assert_eq!(jobs.left(user, at(0)), 20 - spent, "{algorithm}");
        }
    }

    let (fresh, key) = (jobs.ask("fresh", "5/minute", Algorithm::Gcra, 1), jobs.key("villain"));
    jobs.run(Job::Ban { key, length: Span::NEVER, schedule: BanSchedule::default() }, None);
    assert!(!passed(&jobs.run(jobs.job(Verb::Check, &[&fresh], &["villain"]), None)));
    assert_eq!(jobs.left(&fresh, None), 5);
}

#[test]
fn racing_threads_never_pass_one_too_many() {
    let cluster = Cluster::start();
    let jobs = Jobs::on(&cluster.url());
    for &algorithm in Algorithm::ALL {
        let shared = jobs.ask("shared", "101/year", algorithm, 1);
        let user = |name: &str| {
            let own = jobs.ask(name, "1000/year", algorithm, 1);
            let check = || passed(&jobs.run(jobs.job(Verb::Check, &[&own, &shared], &[]), None));
            let passes = (0..60).filter(|_| check()).count() as u64;
            assert_eq!(jobs.left(&own, None), 1000 - passes, "{algorithm}");
            passes
        };
        let passes = thread::scope(|scope| {
            ["a", "b", "c", "d"]
                .map(|it| scope.spawn(move || user(it)))
                .map(|it| it.join().unwrap())
        });
        assert_eq!(passes.iter().sum::<u64>(), 101, "{algorithm}");
    }
}

#[test]
fn a_lost_node_degrades_only_its_own_keys_until_it_is_replaced() {
    let mut cluster = Cluster::start();
    let limiter = limiter("1000/day", &cluster.url());
    let lost_id: String = cluster.0[0].ask("CLUSTER MYID");
    cluster.0[0].kill();
    let degraded = || (0..90).filter(|key| limiter.check(key).degraded()).count();
    assert!((15..45).contains(&degraded()));
    assert!(limiter.store_fault().unwrap().contains(&cluster.0[0].port.to_string()));
    cluster.0[1..].iter().for_each(|node| node.tell(&format!("CLUSTER FORGET {lost_id}")));
    cluster.0[1].tell("CLUSTER ADDSLOTSRANGE 0 5460");
    eventually(|| degraded() == 0 && limiter.store_fault().is_none());
}

#[test]
fn a_cluster_without_slots_is_an_outage() {
    let node = Server::with(&format!("--cluster-enabled yes --cluster-port {}", free_port()));
    let limiter = limiter("5/day", &node.url());
    assert!(limiter.check("k").degraded());
    assert!(limiter.store_fault().unwrap().contains("serves no slots"));
    node.tell("CLUSTER ADDSLOTSRANGE 0 16383");
    eventually(|| !limiter.check("k").degraded());
    assert_eq!(left(limiter.peek("k")), 4);
}
