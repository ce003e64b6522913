//! The store's answers are the memory store's, with waits rounded up to the microsecond.

use std::time::Duration;

use fastrand::Rng;
use tidegate::Algorithm::{
    FirstHitWindow, FixedWindow, Gcra, RollingWindow, SlidingLog, SlidingWindow,
};
use tidegate::{Algorithm, Decision, ManualClock};
use tidegate_core::{
    Answer, BanSchedule, BanStatus, Item, Job, Limits, Location, Manner, Operation, Span, Store,
    StoreOptions, Timestamp, Verb, complete,
};

use crate::support::{Jobs, SECOND, START, Server, at, clocked, in_lua_54, left};

fn figures(decision: Decision) -> impl PartialEq + std::fmt::Debug {
    let micros = |wait: Duration| wait.as_nanos().div_ceil(1000);
    let waits = (decision.retry_after().map(micros), micros(decision.reset_after()));
    (decision.degraded(), decision.limit(), decision.remaining(), waits)
}

/// Of any size up to `most`, with the small and the large both common.
fn any_size(random: &mut Rng, most: u64) -> u64 {
    let bits = if random.bool() { random.u32(0..=most.max(1).ilog2()) } else { random.u32(0..3) };
    random.u64(0..=most >> bits)
}

/// Runs random calls on both stores, and then with the script in Lua 5.4. `plans` are the limits that they move between.
fn compare(algorithm: Algorithm, cases: &[&[&str]]) {
    let server = Server::start();
    compare_on(&server.url(), algorithm, cases, 1000);
    server.tell("FLUSHALL");
    compare_on(&(in_lua_54(&server) + "timeout=20s"), algorithm, cases, 150);
}

fn compare_on(url: &str, algorithm: Algorithm, cases: &[&[&str]], calls: u32) {
    for (seed, plans) in (0..).zip(cases) {
        let (mut random, clock) = (Rng::with_seed(seed), ManualClock::new(START));
        let url = format!("{url}&namespace=case{seed}&denial_cache=3600s");
        let both = ["memory", &url].map(|store| clocked(plans[0], algorithm, store, &clock));
        for call in 0..calls {
            let limits = both[0].limits();
            let limit = random.choice(&limits).unwrap();
            let cost = match random.u8(..20) {
                0 => limit.burst() + random.u64(0..2),
                1..5 => 1,
                _ => any_size(&mut random, limit.burst()),
            };
            // The memory store is less than exact about a log in debt, and about large refunds.
            let may_charge = algorithm != SlidingLog || both[0].peek("k").allowed();
            let may_refund = algorithm != SlidingWindow || limit.count() < 10_000;
            match random.u8(..40) {
                0..8 => {
                    let micros = any_size(&mut random, limit.period().as_micros() as u64);
                    clock.advance(Duration::from_micros(micros));
                }
                8..10 => {
                    let wait = both[1].peek_n("k", cost).retry_after().unwrap_or_default();
                    let early = Duration::from_micros(random.u64(0..2));
                    clock.advance(wait.saturating_sub(early));
                }
                10..13 if may_refund => both.iter().for_each(|it| it.refund("k", cost)),
                13..15 if may_charge => both.iter().for_each(|it| it.charge("k", cost)),
                15 => both.iter().for_each(|it| it.reset("k")),
                16 => {
                    let plan = random.choice(*plans).unwrap();
                    both.iter().for_each(|it| it.set_limits(plan).unwrap());
                }
                verb => {
                    let cost = if verb == 17 { u64::MAX } else { cost };
                    let [ours, theirs] = both.each_ref().map(|it| {
                        it.check_each("k", cost)
                            .each()
                            .iter()
                            .map(|&it| figures(it))
                            .collect::<Vec<_>>()
                    });
                    assert_eq!(ours, theirs, "{limits:?}: call {call} checks {cost}");
                }
            }
            let [ours, theirs] = both.each_ref().map(|it| {
                it.peek_each("k", cost).each().iter().map(|&it| figures(it)).collect::<Vec<_>>()
            });
            assert_eq!(ours, theirs, "{limits:?}: after call {call}, at a cost of {cost}");
        }
    }
}

const WINDOWS: &[&[&str]] = &[
    &["5/second", "7/second", "0/second"],
    &["3/7ms; 20/50ms; 30/50ms"],
    &["100/minute; 1000/hour", "10/minute; 2000/hour"],
    &["1000000000/day", "999999937/day"],
    &["100000000000000000/200 days"],
    &["10/month", "20/month"],
    &["10/5 months; 40/year"],
];

#[test]
fn fixed_window() {
    compare(FixedWindow, WINDOWS);
}

#[test]
fn sliding_window() {
    compare(SlidingWindow, &WINDOWS[..4]);
    compare(SlidingWindow, &[&["10000000000000000/200 days"], &["10/month; 40/year"]]);
}

#[test]
fn sliding_log() {
    compare(SlidingLog, &WINDOWS[..3]);
    compare(SlidingLog, &[&["10000/day"], &["1/ms"], &["10/month"]]);
}

#[test]
fn rolling_window() {
    compare(RollingWindow, WINDOWS);
}

#[test]
fn first_hit_window() {
    compare(FirstHitWindow, WINDOWS);
}

#[test]
fn windows_that_name_their_start() {
    let cases: &[&[&str]] = &[
        &["5/day in America/New_York", "9/day in Australia/Lord_Howe"],
        &["100000/week from monday; 300000/month from day 31 in Asia/Kolkata"],
        &["7/3 months from day 15", "9/year in Europe/Berlin"],
    ];
    compare(FixedWindow, cases);
}

/// At rates which the memory store does not round.
#[test]
fn gcra() {
    let cases: &[&[&str]] = &[
        &["5/second"],
        &["2000/second burst 1"],
        &["100/minute burst 7; 1000/hour"],
        &["8000000000/second"],
        &["1000000000/day"],
        &["69120000000000000/100 days"],
        &["0/minute"],
    ];
    compare(Gcra, cases);
}

/// Against exact fractions: time is counted in `1/count` microseconds.
#[test]
fn gcra_is_exact_at_any_rate() {
    let (server, mut random) = (Server::start(), Rng::with_seed(1));
    for case in 0..60 {
        let millis = 1 + any_size(&mut random, 86_400_000 * 365);
        let count = 1 + any_size(&mut random, millis * 9_999_999);
        let clock = ManualClock::new(START);
        let limiter = clocked(&format!("{count}/{millis}ms"), Gcra, &server.url(), &clock);
        let (rate, unit, mut full_at) = (u128::from(count), u128::from(millis) * 1000, 0_u128);
        for _ in 0..40 {
            clock.advance(Duration::from_micros(any_size(&mut random, millis * 300)));
            let (now, cost) =
                (u128::from(clock.now_ns() / 1000) * rate, any_size(&mut random, count));
            let wanted = full_at.max(now) + u128::from(cost) * unit;
            let wait = wanted.saturating_sub(now + rate * unit).div_ceil(rate);
            full_at = if wait == 0 { wanted } else { full_at };
            let decision = limiter.check_n(case, cost);
            assert_eq!(decision.retry_after().unwrap().as_micros(), wait, "{count}/{millis}ms");
            assert_eq!(u128::from(left(decision)), rate - (full_at - now).div_ceil(unit));
        }
    }
}

#[test]
fn spent_units_carry_over_to_another_rate() {
    let (server, clock) = (Server::start(), ManualClock::new(START));
    let limiter = clocked("2/minute", Gcra, &server.url(), &clock);
    assert_eq!(left(limiter.check_n("k", 2)), 0);
    limiter.set_limits("10/minute").unwrap();
    // A denial changes nothing, so the key keeps its old rate until it is charged.
    assert_eq!(limiter.check_n("k", 9).retry_after(), Some(Duration::from_secs(30)));
    assert_eq!(left(limiter.check("k")), 7);
    assert_eq!(limiter.check_n("k", 8).retry_after(), Some(Duration::from_secs(6)));
    clock.advance(Duration::from_secs(6));
    assert_eq!(left(limiter.peek("k")), 8);
}

#[test]
fn the_largest_debts_stop_growing() {
    let (server, clock) = (Server::start(), ManualClock::new(START));
    for &algorithm in Algorithm::ALL {
        let limiter = clocked("7/year", algorithm, &server.url(), &clock);
        (0..300).for_each(|_| limiter.charge("k", u64::MAX));
        let denial = limiter.check_n("k", 0);
        let years = denial.retry_after().unwrap().as_secs() / (365 * 86_400);
        assert!(left(denial) == 0 && !denial.allowed() && years <= 36, "{algorithm}: {denial:?}");
    }
}

#[test]
fn a_clock_that_steps_back_credits_no_time_twice() {
    let server = Server::start();
    let jobs = Jobs::on(&server.url());
    for &algorithm in Algorithm::ALL {
        let check = |ask: &Item, second| {
            jobs.run(jobs.job(Verb::Check, &[ask], &[]), at(second)).readings[0].decision
        };
        let one = jobs.ask("one", "1/second", algorithm, 1);
        let passed = [10, 9, 10, 9, 10].map(|second| check(&one, second).allowed());
        assert_eq!(passed, [true, false, false, false, false], "{algorithm}");
        assert!(check(&one, 9).retry_after().unwrap() >= Duration::from_secs(2), "{algorithm}");
        let ten = jobs.ask("ten", "10/second", algorithm, 1);
        assert_eq!([100, 98].map(|second| left(check(&ten, second))), [9, 8], "{algorithm}");
    }
}

#[test]
fn bans_are_the_memory_stores() {
    let (server, mut random, manual) =
        (Server::start(), Rng::with_seed(2), ManualClock::new(START));
    let options = StoreOptions { max_keys: Some(100), ..StoreOptions::default() };
    let memory = Store::open(Location::Memory, options, Some(manual.clone())).unwrap();
    memory.open_bans().unwrap();
    let bound = memory.bind(vec![(Limits::new("2/10s").unwrap(), SlidingLog)]).unwrap();
    let jobs = Jobs::on(&server.url());
    let (key, log, item) =
        (jobs.key("k"), bound[0].binding(), jobs.ask("k", "2/10s", SlidingLog, 1));
    let lengths = vec![Span(2 * SECOND), Span(5 * SECOND), Span::NEVER];
    let (schedule, mut for_ever) = (BanSchedule { lengths, memory: Span(8 * SECOND) }, 0);
    for call in 0..3000 {
        manual.advance(Duration::from_millis(500 * random.u64(..5)));
        let now = Timestamp(manual.now_ns());
        let (job, operation) = match random.u8(..30) {
            0 => (Job::Unban { key, log: Some(item) }, Operation::Unban { key, log }),
            1 => {
                let length = *random.choice(&schedule.lengths).unwrap();
                let ban = Operation::Ban { key, length, schedule: &schedule };
                (Job::Ban { key, length, schedule: schedule.clone() }, ban)
            }
            2..14 => {
                let (verb, unless_banned) = (Verb::Check, std::slice::from_ref(&key));
                let check = Operation::Apply { verb, asks: &[], unless_banned, wants_next: false };
                (jobs.job(verb, &[], &["k"]), check)
            }
            _ => {
                let strike = Operation::Strike { key, log, schedule: &schedule };
                (Job::Strike { log: item, schedule: schedule.clone() }, strike)
            }
        };
        let mut expected = None;
        complete(memory.session(Manner::Blocking).run(operation, |answer| {
            if let Answer::Ban { status, .. } = answer {
                expected = Some(status);
            }
        }));
        let is_strike = matches!(job, Job::Strike { .. });
        for_ever += u32::from(is_strike && expected == Some(BanStatus::Started(Span::NEVER)));
        assert_eq!(jobs.run(job, Some(now)).bans, [expected], "call {call}");
    }
    assert!(for_ever > 0, "no key reached its third offence");
}
