//! A Redis that does not answer.

use tidegate::{Gate, GateErrorKind, ManualClock, Outcome, Request, Semaphore};

use crate::{NOTHING, Rig, START, example, header, stores, versioned};

const PURCHASE: &str = "POST /purchases user=ada";

fn with_gate(options: &str, test: impl Fn(Rig)) {
    let ((_server, store), clock) =
        (stores::silent(options), ManualClock::new(START * 1_000_000_000));
    let builder = Gate::builder().store(&store).max_keys(100).clock(clock.clone());
    test(Rig { gate: builder.build(example("ticketing")).unwrap(), clock });
}

#[test]
fn by_default_the_policy_holds_in_this_process() {
    with_gate("", |gate| {
        assert_eq!(gate.passes(15, PURCHASE), 5);
        let verdict = gate.send("GET /events user=ada");
        assert_eq!((verdict.outcome(), verdict.degraded()), (Outcome::Banned, true));
        assert!(gate.stats().prometheus().to_string().contains("\ntidegate_degraded_total 16\n"));
    });
}

#[test]
fn allowing_lets_everything_pass() {
    with_gate("&outage=allow", |gate| assert_eq!(gate.passes(30, PURCHASE), 30));
}

#[test]
fn denying_spares_the_exempt_and_bans_nobody() {
    with_gate("&outage=deny", |gate| {
        assert_eq!((gate.passes(30, PURCHASE), gate.passes(1, "GET /health/live")), (0, 1));
        let verdict = gate.send(PURCHASE);
        assert_eq!((verdict.outcome(), &*header(&verdict, "Retry-After")), (Outcome::Denied, "1"));
    });
}

#[test]
fn an_operator_is_told_that_a_ban_did_not_land() {
    with_gate("", |gate| {
        let error = gate.ban("user", "ada", None).unwrap_err();
        assert_eq!(error.kind(), GateErrorKind::Store);
        assert!(!error.to_string().contains("sesame"), "{error}");
        assert!(gate.send(PURCHASE).allowed());
    });
}

#[test]
fn permits_and_refunds_go_by_the_outage_setting() {
    for (outage, passes) in
        [("local", [true, false, true]), ("allow", [true; 3]), ("deny", [false; 3])]
    {
        let (_server, store) = stores::silent(&format!("&outage={outage}"));
        let policy = "rule = [{ name = 'a', key = [], in_flight = 1 },
                              { name = 'b', group = 'b', key = [], limit = '1/day', count_if_status = 401 }]";
        let gate = Gate::builder().store(&store).max_keys(100).build(versioned(policy)).unwrap();
        let check = || gate.check(&Request::new("GET", "/"));
        let (first, second) = (check(), check());
        gate.settle(&first, 200, &NOTHING).unwrap();
        assert_eq!([first, second, check()].map(|it| it.allowed()), passes, "{outage}");
        let semaphore = Semaphore::builder(1).store(&store).max_keys(100).build().unwrap();
        assert_eq!(semaphore.try_acquire("key").map(|it| it.degraded()), passes[0].then_some(true));
    }
}
