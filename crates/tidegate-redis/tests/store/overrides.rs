//! The overrides that Redis keeps, and each process's copy of them.

use std::time::Duration;

use tidegate::{Gate, GateErrorKind, ManualClock, Request};
use tidegate_core::{Job, KeyHash, MAX_OVERRIDES, Overridden, Span};

use crate::records::restored;
use crate::support::{Jobs, START, Server, at};

const POLICY: &str = "version = 1\nrule = [{ name = 'api', key = 'user', limit = '2/day' }]";

struct Worker(Gate, ManualClock);

impl Worker {
    fn on(url: &str) -> Self {
        let clock = ManualClock::new(START);
        Self(
            Gate::builder().store(url).max_keys(10).clock(clock.clone()).build(POLICY).unwrap(),
            clock,
        )
    }

    fn store(&self, user: &str, limits: &str) {
        self.0.store_override("api", &[("user", user)], limits, None).unwrap();
    }

    fn limit_a_second_later(&self, user: &str) -> u64 {
        self.1.advance(Duration::from_secs(1));
        self.0.peek(&Request::new("GET", "/").attributes(&[("user", user)])).limit().unwrap()
    }
}

/// One key has 7/day for ever, one 8/day for five seconds, and one had an override that was removed.
#[test]
fn the_fixture_opens() {
    let server = restored(include_str!("../fixtures/version-1-overrides.txt"));
    let worker = Worker::on(&server.url());
    let limits = ["ada", "bob", "eve", "bob", "bob"].map(|user| worker.limit_a_second_later(user));
    assert_eq!(limits, [7, 8, 2, 8, 2]);
}

#[test]
fn a_full_store_makes_room_from_removals_and_no_worker_misses_one() {
    let server = Server::start();
    let (jobs, operator) = (Jobs::on(&server.url()), Worker::on(&server.url()));
    operator.store("ada", "7/day");
    let job = |n| Job::Override {
        key: KeyHash::from_bits(n << 64 | n << 20),
        text: "9/day".into(),
        length: Span::NEVER,
    };
    let others: Vec<_> = (1..MAX_OVERRIDES as u128 - 1).map(|n| job(n * 0x9e37_79b9)).collect();
    for page in others.chunks(5000) {
        let replies = jobs.remote.run(page, at(0));
        assert!(
            replies.iter().all(|it| it.as_ref().unwrap().overridden == Some(Overridden::WasAbsent))
        );
    }
    operator.store("bob", "8/day");
    let worker = Worker::on(&server.url());
    assert_eq!(["ada", "bob"].map(|user| worker.limit_a_second_later(user)), [7, 8]);

    let refusal = operator.0.store_override("api", &[("user", "eve")], "1/day", None).unwrap_err();
    assert_eq!(refusal.kind(), GateErrorKind::NoRoom);
    assert!(operator.0.remove_stored_override("api", &[("user", "ada")]).unwrap());
    operator.store("eve", "6/day");
    assert_eq!(["ada", "bob", "eve"].map(|user| worker.limit_a_second_later(user)), [2, 8, 6]);
}

#[test]
fn a_copy_follows_a_store_that_has_lost_its_records() {
    let server = Server::start();
    let [operator, worker] = [(); 2].map(|()| Worker::on(&server.url()));
    for is_written_again in [false, true] {
        operator.store("ada", "7/day");
        assert_eq!(worker.limit_a_second_later("ada"), 7);
        server.tell("FLUSHALL");
        if is_written_again {
            operator.store("bob", "8/day");
        }
        assert_eq!(worker.limit_a_second_later("ada"), 2);
    }
    assert_eq!(worker.limit_a_second_later("bob"), 8);
}

#[test]
fn a_copy_follows_a_store_that_has_lost_its_last_changes_and_taken_others() {
    let server = Server::start();
    let [operator, worker] = [(); 2].map(|()| Worker::on(&server.url()));
    operator.store("ada", "7/day");
    let names = server.ask::<Vec<String>>("KEYS *overrides*");
    names.iter().for_each(|name| server.tell(&format!("COPY {name} replica:{name}")));
    operator.store("bob", "8/day");
    assert_eq!(worker.limit_a_second_later("bob"), 8);

    names.iter().for_each(|name| server.tell(&format!("RENAME replica:{name} {name}")));
    operator.store("eve", "6/day");
    assert_eq!(["ada", "bob", "eve"].map(|user| worker.limit_a_second_later(user)), [7, 2, 6]);
}

#[test]
fn an_override_that_is_over_is_forgotten_and_an_idle_worker_drops_the_one_before_it() {
    let server = Server::start();
    let [operator, idle] = [(); 2].map(|()| Worker::on(&server.url()));
    operator.store("ada", "7/day");
    assert_eq!(idle.limit_a_second_later("ada"), 7);

    let minute = Duration::from_secs(60);
    operator.0.store_override("api", &[("user", "ada")], "1/day", Some(minute)).unwrap();
    [&operator, &idle].iter().for_each(|it| it.1.advance(62 * minute));
    operator.store("bob", "8/day");
    let values = &server.ask::<Vec<String>>("KEYS *overrides:values")[0];
    assert_eq!(server.ask::<u64>(&format!("HLEN {values}")), 1);
    assert_eq!(["ada", "bob"].map(|user| idle.limit_a_second_later(user)), [2, 8]);
}

#[test]
fn a_copy_stays_in_force_through_an_outage() {
    let server = Server::start();
    let worker = Worker::on(&server.url());
    worker.store("ada", "7/day");
    drop(server);
    assert_eq!([(); 2].map(|()| worker.limit_a_second_later("ada")), [7, 7]);
    let refusal = worker.0.remove_stored_override("api", &[("user", "ada")]).unwrap_err();
    assert_eq!(refusal.kind(), GateErrorKind::Store);
}

#[test]
fn a_busy_gate_asks_twice_a_second() {
    let server = Server::start();
    let worker = Worker::on(&server.url());
    server.tell("CONFIG RESETSTAT");
    for _ in 0..100 {
        worker.1.advance(Duration::from_millis(20));
        _ = worker.0.peek(&Request::new("GET", "/"));
    }
    assert!(server.ask::<String>("INFO commandstats").contains("cmdstat_evalsha:calls=104,"));
}
