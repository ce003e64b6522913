//! Overrides that the store keeps.

use std::time::Duration;

use tidegate::{Algorithm, Gate, GateErrorKind, Limits, ManualClock, Outcome, Request};

use crate::{NOTHING, Rig, START, seconds, stores, versioned, with_request};

const POLICY: &str = "
    [[rule]]
    name = 'api'
    key = ['tenant', 'user']
    fallback = 'ip'
    limit = '2/day'
    override = [{ when.plan = 'gold', limit = '20/day' }]

    [[rule]]
    name = 'all'
    group = 'all'
    paths = '/all'
    key = []
    limit = '1/day'
    algorithm = 'sliding-log'

    [attributes]
    user.ignore_case = true";
const ADA: [(&str, &str); 2] = [("user", "Ada"), ("tenant", "t")];
const LINE: &str = "GET / tenant=t user=ada";

/// Two gates on one store, where that can be had.
fn pair(policy: &str) -> [Rig; 2] {
    let (store, clock) = (stores::fresh(), ManualClock::new(START * 1_000_000_000));
    [(); 2].map(|()| {
        let builder = Gate::builder().store(&store).max_keys(1000).clock(clock.clone());
        Rig { gate: builder.build(versioned(policy)).unwrap(), clock: clock.clone() }
    })
}

#[test]
fn another_gate_obeys_within_a_second_and_spent_units_carry_over() {
    for &algorithm in Algorithm::ALL {
        let policy = format!(
            "[[rule]]\nname = 'api'\nkey = 'user'\nlimit = '2/day'\nalgorithm = '{algorithm}'"
        );
        let ([worker, other], ada) = (pair(&policy), [("user", "ada")]);
        let operator = if stores::is_memory() { &worker } else { &other };
        assert_eq!(worker.passes(3, LINE), 2);

        operator.store_override("api", &ada, "7/day; 100/week", None).unwrap();
        worker.wait(seconds(1));
        let verdict = with_request(LINE, |it| stores::block_on(worker.check_async(it)));
        assert_eq!((verdict.remaining(), worker.passes(9, LINE)), (Some(4), 4), "{algorithm}");
        assert_eq!(worker.passes(3, "GET / user=bob"), 2);

        with_request(LINE, |it| operator.reset(it)).unwrap();
        worker.wait(seconds(1));
        assert_eq!(worker.send(LINE).remaining(), Some(6), "{algorithm}");
        assert!(operator.remove_stored_override("api", &ada).unwrap());
        assert!(!operator.remove_stored_override("api", &ada).unwrap());
        worker.wait(seconds(1));
        assert_eq!(worker.passes(3, LINE), 1, "{algorithm}");
    }
}

#[test]
fn it_ends_when_its_time_is_up_and_outlasts_a_reload() {
    let gate = Rig::new(POLICY);
    gate.store_override("api", &ADA, "Unlimited", Some(seconds(60))).unwrap();
    gate.reload(versioned(&format!(
        "[[rule]]\nname = 'x'\npaths = '/x'\nkey = []\nlimit = '1/s'\n{POLICY}"
    )))
    .unwrap();
    gate.wait(seconds(60) - Duration::from_micros(1));
    assert_eq!(gate.send(LINE).outcome(), Outcome::Unlimited);
    assert!(with_request(LINE, |it| gate.explain(it)).contains("the store keeps for 1 s"));
    gate.wait(Duration::from_micros(1));
    assert_eq!(gate.passes(3, LINE), 2);
    assert!(!gate.remove_stored_override("api", &ADA).unwrap());
}

#[test]
fn it_wins_over_all_but_an_override_of_this_process() {
    let (gate, plan) = (Rig::new(POLICY), Limits::new("30/day").unwrap());
    let gold = [ADA[0], ADA[1], ("plan", "gold")];
    let limit =
        || gate.peek(&Request::new("GET", "/").attributes(&gold).limits(&[("api", &plan)])).limit();
    assert_eq!(limit(), Some(30));
    gate.store_override("api", &ADA, "40/day", None).unwrap();
    assert_eq!(limit(), Some(40));
    gate.set_override("api", "tenant", "t", "50/day").unwrap();
    assert_eq!(limit(), Some(50));
}

#[test]
fn a_fallback_and_a_quota_for_all_can_have_one() {
    let gate = Rig::new(POLICY);
    gate.store_override("api", &[("ip", "2001:db8::/64")], "9/day", None).unwrap();
    gate.store_override("all", &NOTHING, "5/day", None).unwrap();
    assert_eq!(
        [gate.passes(6, "GET /all ip=2001:db8::7"), gate.passes(6, "GET / ip=2001:db8::8")],
        [5, 4]
    );
    assert_eq!(gate.passes(6, "GET /"), 2);
}

#[test]
fn a_charge_under_it_is_settled_under_it() {
    let gate =
        Rig::new("rule = [{ name = 'api', key = 'user', limit = '1/day', count_if_status = 401 }]");
    gate.store_override("api", &[("user", "ada")], "3/week", None).unwrap();
    for status in [401, 200, 200] {
        gate.settle(&gate.send(LINE), Some(status), &NOTHING).unwrap();
    }
    assert_eq!(gate.look(LINE).remaining(), Some(2));
}

#[test]
fn a_mistake_is_refused_and_says_what_the_key_is() {
    let gate = Rig::new(POLICY);
    for (rule, key, limits, says) in [
        ("apo", &ADA[..], "5/day", "did you mean \"api\""),
        ("api", &ADA[..1], "5/day", "counts by tenant and user, or by ip"),
        ("api", &[("usr", "ada")], "5/day", "no attribute \"usr\""),
        ("api", &[("ip", "nobody")], "5/day", "ip"),
        ("api", &[("user", ""), ("tenant", "t")], "5/day", "user has no value"),
        ("api", &ADA, "5/dya", "dya"),
        ("all", &[], "5/day burst 2", "no burst"),
    ] {
        let error = gate.store_override(rule, &key, limits, None).unwrap_err();
        assert!(error.to_string().contains(says), "{error}");
        assert_ne!(error.kind(), GateErrorKind::Store);
    }
}

#[test]
fn limits_that_no_longer_suit_the_rule_are_left_out_with_a_warning() {
    let gate = Rig::new(POLICY);
    gate.store_override("api", &ADA, "50/day burst 9", None).unwrap();
    gate.reload(versioned(&POLICY.replace("fallback", "algorithm = 'fixed-window'\nfallback")))
        .unwrap();
    assert_eq!(gate.passes(9, LINE), 2);
    assert!(gate.warnings().concat().contains("a stored override for \"api\" was not used"));
}
