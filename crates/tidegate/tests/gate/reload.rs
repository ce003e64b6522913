//! Changing the policy while requests run.

use std::thread;

use tidegate::{Algorithm, GateErrorKind, Outcome};

use crate::stores::many;
use crate::{Rig, example, versioned};

fn rule(name: &str, algorithm: Algorithm, limit: &str) -> String {
    format!(
        "[[rule]]\nname = '{name}'\npaths = '/{name}'\nkey = 'user'\nalgorithm = '{algorithm}'\nlimit = '{limit}'\n"
    )
}

#[test]
fn spent_units_and_counters_follow_a_rule_s_name() {
    for &algorithm in Algorithm::ALL {
        let (a, line) = (|limit| rule("a", algorithm, limit), "GET /a user=ada");
        let gate = Rig::new(&a("2/minute"));
        assert_eq!(gate.passes(3, line), 2);
        gate.reload(versioned(&a("2/minute"))).unwrap();
        assert_eq!(gate.passes(1, line), 0);

        let before = rule("b", algorithm, "3/minute").replace("key", "when.t = false\nkey");
        gate.reload(versioned(&(before + &a("100/hour; 10/minute")))).unwrap();
        assert_eq!((gate.passes(10, line), gate.passes(10, "GET /b user=ada")), (8, 3));
        let counts: Vec<_> = gate.stats().rules.iter().map(|it| (it.allowed, it.denied)).collect();
        assert_eq!(counts, [(3, 7), (10, 4)], "{algorithm}");
    }
}

#[test]
fn bans_and_the_denials_towards_one_carry_over() {
    let gate = Rig::example("ticketing");
    gate.passes(15, "POST /purchases user=ada");
    gate.passes(14, "POST /purchases user=bo");
    gate.reload(example("ticketing").replace("\"user\", \"ip\"", "\"ip\", \"user\"")).unwrap();
    assert_eq!(gate.send("GET / user=ada").outcome(), Outcome::Banned);
    assert_eq!(gate.send("POST /purchases user=bo").new_bans().count(), 1);
}

#[test]
fn an_override_lasts_as_long_as_its_rule() {
    let [a, b] = ["a", "b"].map(|name| rule(name, Algorithm::Gcra, "1/day"));
    let gate = Rig::new(&(a + &b));
    ["a", "b"].iter().for_each(|rule| gate.set_override(rule, "user", "ada", "5/hour").unwrap());
    assert_eq!(gate.passes(2, "GET /b user=ada"), 2);
    gate.reload(versioned(&b)).unwrap();
    assert_eq!(gate.passes(9, "GET /b user=ada"), 3);
    assert!(gate.warnings()[0].starts_with("an override that was set on rule \"a\" is dropped"));
}

#[test]
fn a_bad_file_leaves_the_old_policy_in_force() {
    let folder = tempfile::tempdir().unwrap();
    let (path, good) = (folder.path().join("p.toml"), rule("a", Algorithm::Gcra, "2/day"));
    let gate = Rig::new(&good);
    assert_eq!(gate.reload_file(&path).unwrap_err().kind(), GateErrorKind::Unreadable);
    for (bad, line) in [(String::new(), 1), (versioned(&good.replace("day", "dya")), 7)] {
        std::fs::write(&path, bad).unwrap();
        let error = gate.reload_file(&path).unwrap_err().to_string();
        assert!(error.starts_with(&format!("{}:{line}:", path.display())), "{error}");
    }
    assert_eq!(gate.passes(3, "GET /a user=ada"), 2);

    std::fs::write(&path, versioned(&good.replace('2', "3"))).unwrap();
    gate.reload_file(&path).unwrap();
    assert_eq!(gate.passes(3, "GET /a user=ada"), 1);
    assert_eq!((gate.stats().reloads, gate.stats().failed_reloads), (1, 3));
}

/// Each worker goes on until it has seen the policy change twenty times.
#[test]
fn reloads_under_threads_neither_grant_nor_lose_a_unit() {
    let users = many(200);
    for &algorithm in Algorithm::ALL {
        let policy = |status: usize| {
            let everyone = rule("b", algorithm, "900/day").replace("paths = '/b'", "group = 'b'");
            let rules = [rule("a", algorithm, "20/hour"), everyone];
            format!("response.status = {status}\n{}{}", rules[status % 2], rules[1 - status % 2])
        };
        let gate = Rig::new(&policy(429));
        let work = || {
            let (mut passed, mut changes, mut status) = (0, 0, 429);
            for call in 0.. {
                let verdict = gate.send(&format!("GET /a user={}", call % users));
                passed += u64::from(verdict.allowed());
                if !verdict.allowed() && verdict.status() != status {
                    (changes, status) = (changes + 1, verdict.status());
                }
                if changes >= 20 && call >= 20 * users {
                    break;
                }
                thread::yield_now();
            }
            passed
        };
        let passed: u64 = thread::scope(|scope| {
            let workers = [0; 3].map(|_| scope.spawn(work));
            for status in [430, 429]
                .into_iter()
                .cycle()
                .take_while(|_| !workers.iter().all(|it| it.is_finished()))
            {
                gate.reload(versioned(&policy(status))).unwrap();
                thread::yield_now();
            }
            workers.map(|worker| worker.join().unwrap()).iter().sum()
        });
        assert_eq!(passed, users as u64 * 20, "{algorithm}");
        assert!(gate.stats().rules.iter().all(|rule| rule.allowed == passed));
    }
}
