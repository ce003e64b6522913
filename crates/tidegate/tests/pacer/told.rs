//! Limits that a pacer is told.

use std::process::Command;
use std::time::Duration;

use tidegate::{ErrorKind, PaceErrorKind, Pacer, PacerBuilder};

use crate::{NANOSECOND, Rig, clock, millis, quota, seconds};

fn exactly(limits: &str) -> PacerBuilder {
    Pacer::builder().limits(limits).margin(Duration::ZERO)
}

/// Has eager `pacers` take turns at random for ten minutes, and lists each call's time and cost.
fn spend(builder: &PacerBuilder, pacers: usize, most_cost: u64) -> Vec<(Duration, u64)> {
    let (clock, mut random) = (clock(), fastrand::Rng::with_seed(most_cost));
    let build = |_| builder.clone().clock(clock.clone()).build().unwrap();
    let pacers: Vec<_> = (0..pacers).map(build).collect();
    let (mut calls, mut now) = (Vec::new(), Duration::ZERO);
    while now < seconds(600) {
        let (pacer, cost) = (random.choice(&pacers).unwrap(), random.u64(1..=most_cost));
        let idle = match pacer.wait(cost, Duration::ZERO) {
            Ok(()) => {
                calls.push((now, cost));
                millis(random.u64(..50))
            }
            Err(error) => error.retry_after().unwrap(),
        };
        clock.advance(idle);
        now += idle;
    }
    calls
}

/// The most that `calls` spent in any one span of `period`.
fn peak(calls: &[(Duration, u64)], period: Duration) -> u64 {
    let from = |first: usize| {
        let within = calls[first..].iter().take_while(|(at, _)| *at < calls[first].0 + period);
        within.map(|(_, cost)| cost).sum()
    };
    (0..calls.len()).map(from).max().unwrap()
}

/// Has `pacers` share limits of all sizes, each in the store that `store` names for its count.
#[track_caller]
fn assert_strict(pacers: usize, store: impl Fn(u64) -> String) {
    for (count, most_cost) in [(60, 1), (10_000, 90), (10_001, 90), (90_000_007, 900_000)] {
        let builder = exactly(&format!("{count}/minute")).store(&store(count)).max_keys(1);
        let calls = spend(&builder, pacers, most_cost);
        assert!(peak(&calls, seconds(60)) <= count, "{count}");
        let total: u64 = calls.iter().map(|(_, cost)| cost).sum();
        assert!(total >= count * 10 * 95 / 100, "{total} under {count}");
    }
}

#[test]
fn no_span_holds_more_than_the_limit_however_large() {
    assert_strict(1, |_| "memory".into());
    let folder = tempfile::tempdir().unwrap();
    assert_strict(3, |count| format!("file://{}/{count}", folder.path().display()));
}

#[test]
#[cfg(feature = "redis")]
#[ignore = "runs under scripts/with-redis"]
fn hosts_share_one_limit_through_redis() {
    let (server, run) = (std::env::var("TIDEGATE_TEST_REDIS").unwrap(), fastrand::u64(..));
    assert_strict(3, |count| format!("{server}?namespace=pacer{run}x{count}&timeout=30s"));
}

#[test]
fn several_limits_all_hold() {
    let calls = spend(&exactly("5000/second; 30_000/10s; 100_000/minute"), 1, 1000);
    for (count, period) in [(5000, 1), (30_000, 10), (100_000, 60)] {
        let peak = peak(&calls, seconds(period));
        assert!((count * 9 / 10..=count).contains(&peak), "{peak} of {count}");
    }
}

#[test]
fn a_cost_can_be_the_whole_limit_and_no_more() {
    for count in [10, 20_001] {
        let rig = Rig::with(exactly(&format!("{count}/minute")));
        for too_much in [count + 1, u64::MAX] {
            let error = rig.wait(too_much, Duration::MAX).unwrap_err();
            assert_eq!((error.kind(), error.retry_after()), (PaceErrorKind::NeverFits, None));
            assert_eq!(rig.delay(too_much), None);
        }
        rig.wait(count, Duration::ZERO).unwrap();
        rig.pass(seconds(60) - NANOSECOND);
        assert!(!rig.goes());
    }
    assert_eq!(Rig::with(exactly("0/minute")).delay(1), None);
}

#[test]
fn a_margin_allows_for_uneven_latency() {
    for (builder, wait) in [
        (exactly("5/second"), 1000),
        (Pacer::builder().limits("5/second"), 1040),
        (Pacer::builder().limits("5/hour"), 3_601_000),
        (Pacer::builder().limits("5/second").margin(millis(300)), 1300),
    ] {
        let rig = Rig::with(builder);
        assert_eq!((rig.burst(), rig.next()), (5, millis(wait)));
    }
}

#[test]
fn replies_can_slow_it_and_cannot_hurry_it() {
    let rig = Rig::with(exactly("3/minute"));
    rig.exchange(200, &quota(1000, 0, 5));
    assert_eq!(rig.next(), seconds(5));
    rig.exchange(200, &quota(1000, 999, 5));
    assert_eq!(rig.burst(), 1);
}

#[test]
fn keys_keep_quotas_apart_in_one_store() {
    let folder = tempfile::tempdir().unwrap();
    let store = format!("file://{}/pacer", folder.path().display());
    let burst = |key| Rig::with(exactly("5/hour").store(&store).key(key)).burst();
    assert_eq!([burst("a"), burst("b"), burst("a")], [5, 5, 0]);
}

/// The test runs itself again as each of the processes.
#[test]
fn processes_share_one_limit_through_a_file() {
    const STORE: &str = "TIDEGATE_TEST_PACER_STORE";
    if let Ok(store) = std::env::var(STORE) {
        let rig = Rig::with(exactly("1500/hour").store(&store));
        return eprint!("{}", rig.burst());
    }
    let folder = tempfile::tempdir().unwrap();
    let process = || {
        let output = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", "told::processes_share_one_limit_through_a_file", "--nocapture"])
            .env(STORE, format!("file://{}/pacer", folder.path().display()))
            .output();
        String::from_utf8(output.unwrap().stderr).unwrap().parse::<usize>().unwrap()
    };
    let sent = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(process)).map(|thread| thread.join().unwrap())
    });
    assert_eq!(sent.iter().sum::<usize>(), 1500);
}

#[test]
fn bad_options_are_named() {
    for (builder, kind, cause) in [
        (exactly("60/minuet"), ErrorKind::InvalidLimit, "minuet"),
        (exactly("60/minute burst 5"), ErrorKind::InvalidLimit, "takes no burst"),
        (exactly("60/minute").margin(Duration::MAX), ErrorKind::InvalidOption, "margin"),
        (exactly("60/minute").store("disk"), ErrorKind::InvalidOption, "unknown store"),
        (Pacer::builder().store("file://limits"), ErrorKind::InvalidOption, "only the limits"),
        (Pacer::builder().max_keys(0), ErrorKind::InvalidOption, "max_keys"),
    ] {
        let error = builder.build().unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
}
