//! What is kept in Redis, and for how long.

use redis::cmd;
use tidegate::__private::{Manner, Spending, complete, ledgers};
use tidegate::{Algorithm, ManualClock, Semaphore};
use tidegate_core::{BanSchedule, BanStatus, Item, Job, LeaseAsk, Span, Verb};

use crate::support::{Jobs, SECOND, START, Server, at, clocked, eventually, left, limiter};

/// Commands that restore records, with each value in hexadecimal.
const VERSION_1: &str = include_str!("../fixtures/version-1.txt");

/// The fixture's keys, limits and costs. Each was charged at 0, 30 and 70 seconds. At 0, one key also
/// earned a ban of 100 seconds, and another was banned for ever.
const CHARGED: [(&str, &str, Algorithm, u64); 6] = [
    ("alice", "12/2m", Algorithm::Gcra, 4),
    ("large", "1000000000000/day", Algorithm::Gcra, 100_000_000_000),
    ("alice", "12/minute", Algorithm::SlidingWindow, 3),
    ("alice", "12/minute", Algorithm::FixedWindow, 3),
    ("alice", "12/month", Algorithm::FixedWindow, 3),
    ("alice", "12/minute", Algorithm::SlidingLog, 3),
];

pub(crate) fn restored(commands: &str) -> Server {
    let server = Server::start();
    let byte = |pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    for line in commands.lines() {
        let words: Vec<_> = line.split(' ').collect();
        let values = words[2..].iter().map(|hex| hex.as_bytes().chunks(2).map(byte).collect());
        let values: Vec<Vec<u8>> = values.collect();
        cmd(words[0]).arg(words[1]).arg(values).exec(&mut server.admin()).unwrap();
    }
    server
}

/// The key was charged 3 under each limit at 0, 30 and 70 seconds.
#[test]
fn rolling_first_hit_and_local_windows_open() {
    let server = restored(include_str!("../fixtures/version-1-additions.txt"));
    let jobs = Jobs::on(&server.url());
    for (limit, algorithm, left) in [
        ("12/minute", Algorithm::RollingWindow, [6, 9]),
        ("12/minute", Algorithm::FirstHitWindow, [9, 9]),
        ("12/day in Asia/Tokyo", Algorithm::FixedWindow, [3, 3]),
        ("12/month from day 31", Algorithm::FixedWindow, [3, 3]),
    ] {
        let ask = jobs.ask("alice", limit, algorithm, 1);
        assert_eq!([80, 125].map(|time| jobs.left(&ask, at(time))), left, "{limit} ({algorithm})");
    }
}

/// Likewise, in each ledger.
#[test]
fn ledgers_open() {
    let server = restored(include_str!("../fixtures/version-1-ledgers.txt"));
    let ledgers =
        ledgers(&server.url(), None, Some(ManualClock::new(START + 80 * SECOND))).unwrap();
    for (algorithm, current, previous, seconds) in [
        (Algorithm::FirstHitWindow, 3, 0, 50),
        (Algorithm::SlidingWindow, 3, 6, 40),
        (Algorithm::PooledLog, 6, 0, 10),
    ] {
        let ledger = ledgers.open(algorithm, Span(60 * SECOND)).unwrap();
        let (found, _) = complete(ledger.inspect(ledgers.store().hash(&"alice"), Manner::Blocking));
        assert_eq!(found, Spending { current, previous, next_change: Span(seconds * SECOND) });
    }
}

/// Nodes hold leases of 10 units from 0 seconds until 1.1, beside 30 that are spent. Two permits are held until 10.
#[test]
fn leases_and_permits_open() {
    let server = restored(include_str!("../fixtures/version-1-holds.txt"));
    let jobs = Jobs::on(&server.url());
    for (algorithm, left) in [(Algorithm::Gcra, [120, 122]), (Algorithm::FixedWindow, [120, 120])] {
        let ask = jobs.ask("alice", "160/160s", algorithm, 1);
        assert_eq!([0, 2].map(|time| jobs.left(&ask, at(time))), left, "{algorithm}");
        let ask = LeaseAsk { serial: 2, spent: 4, wants: 0, ..FIRST_LEASE };
        let items = vec![jobs.ask("alice", "160/160s", algorithm, 1)];
        assert_eq!(
            jobs.run(Job::Lease { items, ask }, at(0)).readings[0].decision.remaining(),
            126
        );
    }
    let clock = ManualClock::new(START + 9 * SECOND);
    let semaphore =
        Semaphore::builder(5).store(&server.url()).clock(clock.clone()).build().unwrap();
    assert_eq!(semaphore.available("alice"), 3);
    clock.set(START + 10 * SECOND);
    assert_eq!(semaphore.available("alice"), 5);
}

const FIRST_LEASE: LeaseAsk = LeaseAsk {
    id: 7,
    serial: 1,
    settled: 0,
    spent: 0,
    keeps: 0,
    wants: 10,
    kept_for: Span(1_100_000_000),
};

#[test]
fn a_leases_request_can_come_twice_or_late() {
    for algorithm in [Algorithm::Gcra, Algorithm::FixedWindow, Algorithm::SlidingWindow] {
        let server = Server::start();
        let jobs = Jobs::on(&server.url());
        let item = jobs.ask("alice", "160/160s", algorithm, 1);
        let send = |ask| {
            let reply = jobs.run(Job::Lease { items: vec![item], ask }, at(0));
            (reply.granted, jobs.left(&item, at(0)))
        };
        let second = LeaseAsk { serial: 2, spent: 6, keeps: 4, wants: 100, ..FIRST_LEASE };
        let last = LeaseAsk { serial: 3, spent: 9, wants: 0, ..FIRST_LEASE };
        let sent = [FIRST_LEASE, second, second, FIRST_LEASE, last, last, second].map(send);
        let expected = [(10, 150), (20, 134), (0, 134), (0, 134), (0, 151), (0, 151), (0, 151)];
        assert_eq!(sent, expected, "{algorithm}");

        // Nothing is renewed for a key in debt.
        assert_eq!(send(LeaseAsk { id: 8, ..FIRST_LEASE }).0, 10);
        jobs.run(jobs.job(Verb::Charge, &[&Item { cost: 145, ..item }], &[]), at(0));
        assert_eq!(send(LeaseAsk { id: 8, serial: 2, keeps: 10, ..FIRST_LEASE }), (0, 0));
    }
}

#[test]
fn version_1_opens() {
    let server = restored(VERSION_1);
    let jobs = Jobs::on(&server.url());
    let left = CHARGED.map(|(key, limit, by, _)| jobs.left(&jobs.ask(key, limit, by, 1), at(80)));
    assert_eq!(left, [8, 700_925_925_925, 5, 9, 3, 6]);
    let bans = jobs.run(jobs.job(Verb::Peek, &[], &["mallory", "trudy"]), at(80)).bans;
    assert_eq!(bans, [Span(20 * SECOND), Span::NEVER].map(|it| Some(BanStatus::Running(it))));
    let schedule =
        BanSchedule { lengths: vec![Span(SECOND), Span(7 * SECOND)], memory: Span::NEVER };
    let ask = jobs.ask("mallory", "0/minute", Algorithm::SlidingLog, 1);
    let repeat = jobs.run(Job::Strike { log: ask, schedule }, at(200)).bans;
    assert_eq!(repeat, [Some(BanStatus::Started(Span(7 * SECOND)))]);
}

#[test]
fn a_record_that_cannot_be_read_is_left_alone_and_spoils_only_its_own_job() {
    let server = Server::start();
    let limiter = limiter("5/day; 9/week", &server.url());
    assert_eq!(left(limiter.check("odd")), 4);
    let [week, day] = server.keys().try_into().unwrap();
    let (mut admin, spent) = (server.admin(), server.ask::<Vec<u8>>(&format!("GET {day}")));
    let records: [(&[u8], _); 4] = [
        (b"\x02\x01\x01\x01", "format version 1"),
        (b"", "format version 1"),
        (b"\x01\xa1x", ""),
        (b"\x01\xcf", ""),
    ];
    for (key, (record, says)) in records.into_iter().enumerate() {
        cmd("SET").arg(&week).arg(record).exec(&mut admin).unwrap();
        let (key, mut decisions) = (key.to_string(), Vec::new());
        limiter.check_batch([&key, "odd", &key], &mut decisions);
        assert_eq!((left(decisions[0]), decisions[1].degraded(), left(decisions[2])), (4, true, 3));
        assert!(limiter.store_fault().unwrap().contains(says));
        let stored: [Vec<u8>; 2] = server.ask(&format!("MGET {week} {day}"));
        assert_eq!(stored, [record, &spent]);
    }
    limiter.reset("odd");
    assert_eq!(left(limiter.check("odd")), 4);
}

#[test]
fn names_hold_no_raw_key_and_namespaces_are_apart() {
    let server = Server::start();
    let [one, other] = ["one", "other"]
        .map(|name| limiter("5/minute", &format!("{}&namespace={name}", server.url())));
    assert_eq!([&one, &other].map(|it| left(it.check("sk-{live}\r\n"))), [4, 4]);
    // The digests are from `sha256sum`.
    let expected = [
        "one:{1c074ff18eeecbdc74e2b21ff6d051a8}:gcra:60000ms:0",
        "other:{d07e24aa348833668275a80c9e7d24ca}:gcra:60000ms:0",
    ];
    assert_eq!(server.keys(), expected);
}

#[test]
fn records_expire_once_they_no_longer_matter() {
    let server = Server::start();
    let jobs = Jobs::on(&server.url());
    let lifetime = |job| {
        server.tell("FLUSHALL");
        let reply = jobs.run(job, None);
        (server.ask::<i64>(&format!("PTTL {}", server.keys()[0])), reply)
    };
    for &algorithm in Algorithm::ALL {
        let ask = jobs.ask("k", "4/day", algorithm, 4);
        let (millis, reply) = lifetime(jobs.job(Verb::Check, &[&ask], &[]));
        let more = if algorithm == Algorithm::SlidingWindow { 86_400_000 } else { 0 };
        let needed = reply.readings[0].decision.reset_after().as_millis() as i64 + more;
        assert!((needed - 5000..=needed + 1000).contains(&millis), "{algorithm}: {millis}");
    }
    let schedule = BanSchedule { lengths: Vec::new(), memory: Span(50 * SECOND) };
    let ban = |length| Job::Ban { key: jobs.key("k"), length, schedule: schedule.clone() };
    assert!((65_000..=71_000).contains(&lifetime(ban(Span(20 * SECOND))).0));
    assert_eq!(lifetime(ban(Span::NEVER)).0, -1);

    // Those of a clock that stands still outlast the others.
    server.tell("FLUSHALL");
    let stopped = clocked("1/ms", Algorithm::Gcra, &server.url(), &ManualClock::new(START));
    assert!(stopped.allow("stopped"));
    for &algorithm in Algorithm::ALL {
        jobs.run(jobs.job(Verb::Check, &[&jobs.ask("k", "1/ms", algorithm, 1)], &[]), None);
    }
    eventually(|| server.keys().len() == 1);
    assert!(!stopped.allow("stopped"));
}

#[test]
fn a_small_cost_follows_a_huge_one() {
    let (server, clock) = (Server::start(), ManualClock::new(START));
    for algorithm in [Algorithm::Gcra, Algorithm::FixedWindow, Algorithm::SlidingWindow] {
        let limiter = clocked("1000000/day", algorithm, &server.url(), &clock);
        assert_eq!([200_000, 1].map(|cost| left(limiter.check_n("k", cost))), [800_000, 799_999]);
        limiter.charge("k", 1 << 60);
        assert_eq!(left(limiter.check("k")), 0);
    }
}

#[test]
fn a_log_in_debt_is_bounded() {
    let server = Server::start();
    let jobs = Jobs::on(&server.url());
    let ask = jobs.ask("k", "10000/day", Algorithm::SlidingLog, 1);
    jobs.remote.run(&vec![jobs.job(Verb::Charge, &[&ask], &[]); 10_500], None);
    assert_eq!(server.ask::<u64>(&format!("LLEN {}", server.keys()[0])), 10_001);
}

/// No host sends its own time, so theirs cannot differ. Manual clocks are sent, and then the one that
/// lags earns nothing.
#[test]
fn hosts_share_a_quota_whatever_their_clocks() {
    let server = Server::start();
    let jobs = Jobs::on(&server.url());
    let server_time = || {
        let (seconds, micros): (u64, u64) = server.ask("TIME");
        seconds * SECOND + micros * 1000
    };
    let (before, reply) = (server_time(), jobs.run(jobs.job(Verb::Peek, &[], &[]), None));
    assert!((before..=server_time()).contains(&reply.at.0));

    for &algorithm in Algorithm::ALL {
        let hosts = [START + 3600 * SECOND, START]
            .map(|time| clocked("5/10s", algorithm, &server.url(), &ManualClock::new(time)));
        assert_eq!((0..20).filter(|&call| hosts[call % 2].allow("k")).count(), 5, "{algorithm}");
    }
}
