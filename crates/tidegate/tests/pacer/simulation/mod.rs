//! A pacer that is told nothing, against a `Gate` under each of the example policies.
//!
//! `docs/pacer.md` has the command that prints the table.

mod tasks;
mod world;

use world::{Api, Client, Run, Tally};

const TERMINALS: Api = Api {
    policy: "payment-terminals",
    algorithm: None,
    method: "POST",
    path: "/payments",
    quota: |minutes| 60 * minutes,
    minutes: 60,
};
const TICKETING: Api =
    Api { policy: "ticketing", method: "GET", quota: |minutes| 100 * minutes, ..TERMINALS };
const PURCHASES: Api =
    Api { method: "POST", path: "/purchases", quota: |minutes| 5 * minutes, ..TICKETING };
const PLANS: Api = Api {
    policy: "tiered-plans",
    quota: |minutes| 1000 * minutes.div_ceil(24 * 60),
    minutes: 48 * 60,
    ..TERMINALS
};
const WINDOWS: Api = Api {
    policy: "four-windows",
    // The hourly limit binds until the daily one does, and a unit of it is back within 62 minutes.
    quota: |minutes| (8800 * minutes.div_ceil(62)).min(105_600),
    minutes: 24 * 60,
    ..TERMINALS
};
const BUCKETS: Api = Api {
    policy: "four-windows",
    algorithm: Some("gcra"),
    quota: |minutes| {
        let buckets = [(2300, 15), (4500, 30), (8800, 60), (105_600, 24 * 60)];
        buckets.map(|(size, period)| size + size * minutes / period).into_iter().min().unwrap()
    },
    minutes: 28 * 60,
    ..TERMINALS
};
const AGENTS: Api = Api {
    policy: "agent-payments",
    path: "/v1/payments",
    quota: |minutes| 30 * minutes,
    ..TERMINALS
};

/// Every run of `api` by the pacer, with this many seeds.
fn runs(api: Api, stranger: bool, seeds: u64) -> impl Iterator<Item = Run> {
    let kinds = [(Client::Calls, 1), (Client::Calls, 32), (Client::WaitAndObserve, 32)];
    let seeded =
        move |seed| kinds.map(|(client, callers)| Run { api, client, callers, stranger, seed });
    (0..seeds).flat_map(seeded)
}

/// A policy that answers in the default dialect.
fn one_rule(algorithm: &str, limit: &str) -> String {
    let rule = format!("name = 'all', key = 'user', algorithm = '{algorithm}', limit = '{limit}'");
    format!("version = 1\nrule = [{{ {rule} }}]\nattributes = {{ user = {{}} }}")
}

fn percent_used(api: Api, tally: Tally) -> f64 {
    100.0 * tally.whole.admitted as f64 / (api.quota)(api.minutes) as f64
}

#[track_caller]
fn assert_full_speed(run: Run, tally: Tally) {
    assert_eq!(tally.whole.refused, 0, "{run:?}");
    assert!((95.0..=102.0).contains(&percent_used(run.api, tally)), "{run:?}: {tally:?}");
}

#[test]
fn alone_it_is_never_refused_and_uses_95_percent_of_the_quota() {
    for api in [TERMINALS, TICKETING, PURCHASES, PLANS, AGENTS] {
        runs(api, false, 2).for_each(|run| assert_full_speed(run, run.tally()));
    }
}

#[test]
fn the_same_holds_until_the_daily_bucket_is_full() {
    let hourly_bucket_alone = 8800 + 8800 * BUCKETS.minutes / 60;
    assert!((BUCKETS.quota)(BUCKETS.minutes) < hourly_bucket_alone * 95 / 100);
    let runs = runs(BUCKETS, false, 1).filter(|run| run.client == Client::Calls);
    runs.for_each(|run| assert_full_speed(run, run.tally()));
}

/// Their resets are those of a full recovery, which says nothing of when the first unit is back.
#[test]
fn it_is_not_refused_under_rolling_windows() {
    for run in runs(WINDOWS, false, 1).filter(|run| run.client == Client::Calls) {
        let tally = run.tally();
        assert!(
            tally.whole.refused == 0 && percent_used(WINDOWS, tally) > 50.0,
            "{run:?}: {tally:?}"
        );
    }
}

#[test]
fn the_same_holds_in_the_default_dialect_whose_resets_are_rounded_delays() {
    for algorithm in ["gcra", "fixed-window", "sliding-window"] {
        let policy = one_rule(algorithm, "30/minute");
        runs(AGENTS, false, 4).for_each(|run| assert_full_speed(run, run.under(&policy)));
    }
}

#[test]
fn it_is_not_refused_where_a_window_is_as_short_as_the_rounding() {
    let api = Api { quota: |minutes| 20 * 60 * minutes, minutes: 2, ..AGENTS };
    for algorithm in ["gcra", "fixed-window", "sliding-window", "sliding-log"] {
        for run in runs(api, false, 1) {
            let tally = run.under(&one_rule(algorithm, "20/second"));
            assert_eq!(tally.whole.refused, 0, "{algorithm}, {run:?}");
            assert!(percent_used(api, tally) > 30.0, "{algorithm}, {run:?}: {tally:?}");
        }
    }
}

#[test]
fn beside_a_stranger_it_is_seldom_refused_is_never_banned_and_recovers() {
    for api in [TERMINALS, TICKETING, PURCHASES, PLANS, AGENTS, Api { minutes: 90, ..BUCKETS }] {
        for run in runs(api, true, 1) {
            let Tally { whole, second_half, banned } = run.tally();
            assert!(!banned && whole.refused * 100 <= whole.admitted, "{run:?}: {whole:?}");
            let quota = (api.quota)(api.minutes) - (api.quota)(api.minutes / 2);
            assert_eq!(second_half.refused, 0, "{run:?}");
            assert!(second_half.admitted * 100 >= quota * 95, "{run:?}: {second_half:?}");
        }
    }
}

#[test]
fn plain_backoff_is_refused_and_earns_the_ban() {
    for run in runs(TICKETING, false, 1) {
        let tally = Run { client: Client::Backoff, ..run }.tally();
        assert!(tally.banned && percent_used(TICKETING, tally) < 50.0, "{run:?}: {tally:?}");
    }
}

#[test]
#[ignore = "prints the table in docs/pacer.md, which takes longer than the tests above"]
fn table() {
    let mut table = String::new();
    for api in [TERMINALS, TICKETING, PURCHASES, PLANS, WINDOWS, BUCKETS, AGENTS] {
        for callers in [1, 32] {
            let path = if api.path == PURCHASES.path { ", purchases" } else { "" };
            let path = api.algorithm.map_or(path.into(), |it| format!(", under `{it}`"));
            table += &format!("| {}{path} | {} | {callers} |", api.policy, api.minutes / 60);
            for stranger in [false, true] {
                for client in [Client::Calls, Client::Backoff] {
                    let tally = Run { api, client, callers, stranger, seed: 0 }.tally();
                    let (used, refused) = (percent_used(api, tally), tally.whole.refused);
                    let ban = if tally.banned { ", banned" } else { "" };
                    table += &format!(" {used:.1}% / {refused}{ban} |");
                }
            }
            table += "\n";
        }
    }
    println!("\n{table}");
    let manual = include_str!("../../../../../docs/pacer.md");
    assert!(manual.contains(&table), "docs/pacer.md has other figures");
}
