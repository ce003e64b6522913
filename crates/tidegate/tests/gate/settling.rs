//! Charges that change once their request has ended.

use std::thread;
use std::time::Duration;

use tidegate::{Algorithm, GateErrorKind, Verdict};

use crate::{NOTHING, Rig, seconds, stores, with_request};

fn billed(algorithm: Algorithm, limit: &str) -> Rig {
    Rig::new(&format!(
        "[[rule]]
         name = 'tokens'
         key = []
         algorithm = '{algorithm}'
         limit = '{limit}'
         cost.attribute = 'tokens'
         count_if_status = '2xx'"
    ))
}

impl Rig {
    fn spend(&self, tokens: u64) -> Verdict {
        self.send(&format!("GET / tokens={tokens}"))
    }

    fn bill(&self, verdict: &Verdict, tokens: u64) {
        self.settle(verdict, 200, &[("tokens", tokens.to_string())]).unwrap();
    }

    fn left(&self) -> u64 {
        self.look("GET / tokens=0").remaining().unwrap()
    }
}

#[test]
fn only_failed_logins_count_and_guesses_in_parallel_gain_nothing() {
    let (gate, login) = (Rig::example("logins"), "POST /login email=ada@a.fr ip=192.0.2.1");
    for _ in 0..60 {
        let verdict = gate.send(login);
        assert!(verdict.allowed());
        gate.wait(Duration::from_millis(80));
        gate.settle(&verdict, 302, &NOTHING).unwrap();
    }
    let guess = |n| gate.send(&format!("POST /login email=Ada@a.fr ip=198.51.100.{n}"));
    let guesses = thread::scope(|scope| {
        let threads: Vec<_> = (0..40).map(|n| scope.spawn(move || guess(n))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect::<Vec<_>>()
    });
    assert_eq!(guesses.iter().filter(|verdict| verdict.allowed()).count(), 5);
    guesses.iter().for_each(|verdict| gate.settle(verdict, 401, &NOTHING).unwrap());
    assert!(!gate.send(login).allowed());
}

#[test]
fn the_true_cost_takes_the_estimate_s_place_once() {
    for &algorithm in Algorithm::ALL {
        let gate = billed(algorithm, "1000/hour; 5000/day");
        let [less, more, failed, dropped, left] =
            [300, 100, 100, 100, 100].map(|it| gate.spend(it));
        assert_eq!(gate.left(), 300);
        let clone = less.clone();
        gate.bill(&less, 50);
        gate.bill(&clone, 0);
        assert_eq!(
            (gate.left(), clone.is_open(), more.is_open()),
            (550, false, true),
            "{algorithm}"
        );
        gate.settle(&failed, 503, &[("tokens", "70")]).unwrap();
        drop(dropped);
        left.report(&[("tokens", "9.5"), ("other", "text")]).unwrap();
        gate.settle(&left, None, &NOTHING).unwrap();
        assert_eq!(gate.left(), 740, "{algorithm}");
        gate.bill(&more, 900);
        assert!(!gate.spend(0).allowed(), "{algorithm} is in debt");
    }
}

#[test]
fn a_cost_that_is_no_number_is_an_error_that_loses_nothing() {
    let gate = billed(Algorithm::Gcra, "1000/hour");
    assert_eq!(
        ["-1", "many", "1e3"].map(|it| gate.send(&format!("GET / tokens={it}")).status()),
        [400; 3]
    );
    let verdict = gate.send("GET / cost=7");
    let error = gate.settle(&verdict, 200, &[("tokens", "many")]).unwrap_err();
    assert_eq!(error.to_string(), r#""tokens" is a cost, and "many" is not a number of units"#);
    assert_eq!(
        gate.settle(&verdict, 0, &NOTHING).unwrap_err().kind(),
        GateErrorKind::InvalidArgument
    );
    assert_eq!((verdict.is_open(), gate.left()), (true, 993));
    gate.bill(&verdict, 2);
    assert_eq!(gate.left(), 998);
}

#[test]
fn requests_tokens_and_permits_are_taken_together_or_not_at_all() {
    let gate = Rig::example("llm-proxy");
    let call = |tokens| gate.send(&format!("POST /v1/chat api_key=k tokens={tokens}"));
    let held = [call(30_000), call(1), call(1)];
    assert_eq!((0..100).filter(|_| call(20_000).allowed()).count(), 0);
    let fourth = call(1);
    assert_eq!((fourth.remaining(), call(5000).rule()), (Some(56), Some("requests")));
    drop(held);
    assert!(call(9997).allowed());
}

#[test]
fn a_refund_frees_nothing_of_a_later_window_or_after_a_reset() {
    for &algorithm in Algorithm::ALL {
        let gate = billed(algorithm, "10/minute");
        let early = gate.spend(10);
        gate.wait(seconds(125));
        let before_reset = gate.spend(10);
        gate.bill(&early, 0);
        assert_eq!(gate.left(), 0, "{algorithm}");
        with_request("GET /", |it| gate.reset(it)).unwrap();
        assert!(gate.spend(10).allowed());
        gate.bill(&before_reset, 0);
        assert_eq!(gate.left(), 0, "{algorithm}");
    }
}

/// The second charge has drained early, because the first was given back.
#[test]
fn under_gcra_a_refund_knows_of_other_refunds() {
    let gate = billed(Algorithm::Gcra, "20 per 20 seconds");
    let [first, second] = [10, 10].map(|it| gate.spend(it));
    gate.bill(&first, 0);
    gate.wait(seconds(10));
    drop(gate.spend(10));
    gate.bill(&second, 0);
    assert_eq!(gate.left(), 10);
}

#[test]
fn under_gcra_a_busy_key_gets_its_whole_refund_however_much_has_drained() {
    let gate = billed(Algorithm::Gcra, "60_000/minute");
    let (_, call) = (gate.spend(40_000), gate.spend(4000));
    gate.wait(seconds(10));
    drop(gate.spend(6000));
    gate.bill(&call, 300);
    assert_eq!(gate.left(), 23_700);
}

#[test]
fn a_request_is_settled_under_the_policy_that_checked_it() {
    let gate = billed(Algorithm::FixedWindow, "10/hour");
    let verdict = gate.spend(6);
    let plain =
        "rule = [{ name = 'tokens', key = [], algorithm = 'fixed-window', limit = '20/hour' }]";
    gate.reload(crate::versioned(plain)).unwrap();
    gate.bill(&verdict, 1);
    assert_eq!(gate.left(), 19);
}

#[test]
fn a_shadow_rule_is_settled_too() {
    let gate = Rig::new(
        "rule = [{ name = 'trial', shadow = true, key = [], limit = '1/day', count_if_status = 401, in_flight = 1 }]",
    );
    for status in [200, 200, 401, 200] {
        gate.settle(&gate.send("GET /"), status, &NOTHING).unwrap();
    }
    assert_eq!((gate.stats().rules[0].allowed, gate.stats().rules[0].would_deny), (3, 1));
}

/// What is left at `now` had each call been charged its final cost from the start. Times are seconds.
fn left_with_hindsight(algorithm: Algorithm, calls: &[(u64, u64)], now: u64) -> u64 {
    let gate = billed(algorithm, "60/minute");
    let mut time = 0;
    for &(at, cost) in calls {
        gate.wait(seconds(at - time));
        gate.bill(&gate.spend(cost.min(1)), cost);
        time = at;
    }
    gate.wait(seconds(now - time));
    gate.left()
}

#[test]
fn no_run_of_refunds_leaves_more_than_hindsight_would() {
    // Without a charge that is given back, a first-hit window would have opened at another time.
    let algorithms = Algorithm::ALL.iter().filter(|&&it| it != Algorithm::FirstHitWindow);
    for (seed, &algorithm) in
        algorithms.cycle().take(if stores::is_memory() { 150 } else { 10 }).enumerate()
    {
        let (gate, mut random) =
            (billed(algorithm, "60/minute"), fastrand::Rng::with_seed(seed as u64));
        let (mut calls, mut open, mut now, mut refunded) = (Vec::new(), Vec::new(), 0, 0);
        for _ in 0..40 {
            let (pause, cost) = ([0, 0, 1, 7, 25][random.usize(..5)], random.u64(1..=25));
            gate.wait(seconds(pause));
            now += pause;
            if open.is_empty() || random.bool() {
                let verdict = gate.spend(cost);
                if verdict.allowed() {
                    open.push((calls.len(), verdict));
                    calls.push((now, cost));
                }
                continue;
            }
            let ((call, verdict), before) =
                (open.swap_remove(random.usize(..open.len())), gate.left());
            calls[call].1 = calls[call].1.saturating_sub(cost);
            gate.bill(&verdict, calls[call].1);
            refunded += gate.left() - before;
            assert!(
                gate.left() <= left_with_hindsight(algorithm, &calls, now),
                "{algorithm}, seed {seed}"
            );
        }
        assert!(refunded > 0, "{algorithm}, seed {seed}");
    }
}
