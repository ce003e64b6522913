//! `tidegate suggest`, held against `replay`.

use std::collections::BTreeSet;
use std::fs::File;

use serde_json::{Value, json};

use crate::{Folder, Run, SAMPLE};

fn suggest(folder: &Folder, args: &str) -> Run {
    Run::of(&mut folder.tidegate(&format!("suggest {args}")))
}

#[test]
fn the_manual_shows_the_report_on_the_sample_log() {
    let run = suggest(&Folder::with(&[("log", SAMPLE)]), "log");
    assert_eq!((run.status, &*run.stderr), (Some(0), ""));
    let shown = format!("examples/sample.log\n{}```", run.stdout);
    assert!(include_str!("../../../../docs/suggest.md").contains(&shown), "{}", run.stdout);
}

#[test]
fn each_limit_denies_what_it_does_in_a_replay() {
    // The last line comes too late to sort, and costs more than most.
    let log =
        format!("{SAMPLE}{}", json!({"time": 1_800_000_000, "ip": "203.0.113.66", "cost": 4}));
    let folder = Folder::with(&[("log", log)]);
    for (options, room) in [
        ("--algorithm gcra", "1000"),
        ("--algorithm sliding-log --ipv6-prefix 128", "7"),
        ("--algorithm fixed-window", "1000"),
    ] {
        let found = suggest(&folder, &format!("--json {options} --max-keys {room} log")).json();
        assert_eq!((&found["late"], &found["evictions"]), (&json!(1), &json!(0)));
        let limits = found["limits"].as_array().unwrap();
        assert!(limits.iter().filter(|it| it["denied"] != 0).count() >= 3, "{found}");
        for trial in limits {
            let limit = trial["limit"].as_str().unwrap();
            let run =
                folder.replay(&format!("--each {options} --max-keys 1000 --limit {limit} log"));
            let lines: Vec<Value> = run.stdout.lines().map(|it| it.parse().unwrap()).collect();
            let keys = |lines: &[&Value]| {
                lines.iter().map(|it| it["key"].as_str()).collect::<BTreeSet<_>>().len()
            };
            let (allowed, denied): (Vec<_>, Vec<_>) =
                lines.iter().partition(|it| it["allowed"] == true);
            let expected = json!({
                "limit": limit, "allowed": allowed.len(), "denied": denied.len(), "clients_denied": keys(&denied),
            });
            assert_eq!(*trial, expected, "{options}");
            assert_eq!(found["clients"], keys(&[allowed, denied].concat()));
        }
    }
}

#[test]
fn the_busiest_peak_is_the_least_strict_limit_that_denies_nothing() {
    let folder = Folder::with(&[("log", SAMPLE)]);
    for peaks in suggest(&folder, "--json log").json()["peaks"].as_array().unwrap() {
        let (busiest, period) =
            (peaks["busiest"].as_u64().unwrap(), peaks["period"].as_str().unwrap());
        let denied = |count| {
            let args = format!(
                "--json --algorithm sliding-log --max-keys 200 --limit {count}/{period} log"
            );
            folder.replay(&args).json()["most_limited"].to_string()
        };
        assert_eq!(denied(busiest), "[]");
        assert!(denied(busiest - 1).contains(&peaks["busiest_key"].to_string()), "{peaks}");
    }
}

#[test]
fn percentiles_are_of_clients_and_standard_input_will_do() {
    let line = |client| format!("{}\n", json!({"time": 1, "key": client, "cost": client}));
    let folder = Folder::with(&[("log", (1..=200).map(line).collect::<String>())]);
    let stdin = File::open(folder.0.path().join("log")).unwrap();
    let found = Run::of(folder.tidegate("suggest --json -").stdin(stdin)).json();
    let expected = json!({"period": "second", "median": 100, "p99": 198, "busiest": 200, "busiest_key": "200"});
    assert_eq!(found["peaks"][0], expected);
    assert_eq!(
        found["limits"][0],
        json!({"limit": "100/second", "allowed": 100, "denied": 100, "clients_denied": 100})
    );
}

#[test]
fn a_count_that_the_algorithm_does_not_take_is_left_out() {
    let folder =
        Folder::with(&[("log", r#"{"time": 1, "key": "a", "cost": 18446744073709551615}"#)]);
    let found = suggest(&folder, "--json --algorithm sliding-log log").json();
    assert_eq!((&found["limits"], &found["peaks"][3]["median"]), (&json!([]), &json!(u64::MAX)));
}

#[cfg(unix)]
#[test]
fn a_missing_temporary_folder_is_named() {
    let folder = Folder::with(&[("log", SAMPLE)]);
    Run::of(folder.tidegate("suggest log").env("TMPDIR", "missing")).assert_fails(1, "set TMPDIR");
}
