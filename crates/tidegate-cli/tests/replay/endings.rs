//! `replay --policy` follows a request to its end: its status, its true cost and its duration.

use std::io::Write;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::{Folder, Run, one_rule, replay_policy};

const FAILURES: &str = "key = []\nlimit = '2/day'\ncount_if_status = [401]";
const TOKENS: &str = "key = []\nlimit = '1000/day'\nalgorithm = 'fixed-window'
    cost = { attribute = 'tokens', default = 10 }";
const ONE_AT_A_TIME: &str = "key = []\nin_flight = 1";

fn replay(terms: &str, options: &str, lines: &[Value]) -> Run {
    let log: Vec<_> = lines.iter().map(Value::to_string).collect();
    replay_policy(&one_rule(terms), options, &log.join("\n"))
}

fn access_log(statuses: &[u16]) -> String {
    let line = |status| {
        format!("192.0.2.1 - - [15/Jan/2027:08:00:00 +0000] \"POST /login HTTP/1.1\" {status} 5\n")
    };
    statuses.iter().map(line).collect()
}

#[test]
fn only_the_listed_statuses_are_counted() {
    let statuses = [200, 401, 302, 200, 401, 200];
    for run in [
        replay_policy(&one_rule(FAILURES), "--each", &access_log(&statuses)),
        replay(FAILURES, "--each", &statuses.map(|it| json!({"time": 1, "status": it}))),
        replay(
            FAILURES,
            "--each",
            &statuses.map(|it| json!({"time": 1, "status": it.to_string()})),
        ),
    ] {
        assert_eq!(run.each("allowed"), json!([true, true, true, true, true, false]));
        assert_eq!(run.stderr, "");
    }
}

#[test]
fn no_status_keeps_the_charge_and_is_reported() {
    let lines =
        [json!(200), json!(0), json!("-"), json!(200)].map(|it| json!({"time": 1, "status": it}));
    let run = replay(FAILURES, "--json", &lines);
    assert_eq!(run.json()["denied"], 1);
    let expected = json!([{"feature": "count_if_status", "field": "status", "requests": 2}]);
    assert_eq!(run.json()["not_tried"], expected);
    assert!(run.stderr.contains("could not be tried on 2 requests with no `status`"), "{run:?}");

    let report = replay(FAILURES, "--max-keys 10", &[json!({"time": 1})]).stdout;
    assert!(report.contains("count_if_status could not be tried: the log gives no `status`"));
}

#[test]
fn a_charge_is_given_back_only_when_the_request_ends() {
    let lines = [1, 1, 5, 6].map(|time| json!({"time": time, "status": 200, "duration": 5}));
    assert_eq!(
        replay(FAILURES, "--each", &lines).each("allowed"),
        json!([true, true, false, true])
    );
}

#[test]
fn the_true_cost_takes_the_place_of_the_estimate() {
    let lines = [
        json!({"time": 1, "attrs": {"tokens": 500}, "tokens": 100}),
        json!({"time": 2, "attrs": {"tokens": 50}}),
        json!({"time": 3, "tokens": "199.5"}),
        json!({"time": 4, "tokens": 5e3}),
        json!({"time": 5, "tokens": 1}),
    ];
    let run = replay(TOKENS, "--each", &lines);
    assert_eq!(run.each("remaining"), json!([500, 850, 840, 640, 0]));
    assert_eq!((run.each("allowed"), &*run.stderr), (json!([true, true, true, true, false]), ""));

    let run = replay_policy(&one_rule(TOKENS), "--each", &access_log(&[200, 200]));
    assert_eq!(run.each("remaining"), json!([990, 980]));
    assert!(run.stderr.contains("cost could not be tried: the log gives no `tokens`"), "{run:?}");
}

#[test]
fn a_cost_is_settled_at_its_own_time() {
    let terms = "key = []\nlimit = '1/s burst 100'\ncost.attribute = 'tokens'";
    let lines = [json!({"time": 0, "duration": 10, "tokens": 51}), json!({"time": 30, "cost": 0})];
    assert_eq!(replay(terms, "--each", &lines).each("remaining"), json!([99, 70]));
}

#[test]
fn a_permit_is_held_for_the_logged_duration() {
    for (field, value) in [
        ("duration", json!(60.5)),
        ("request_time", json!("60.500")),
        ("duration_ms", json!(60_500)),
        ("duration_ns", json!(60_500_000_000_u64)),
    ] {
        let lines = [0.0, 1.0, 60.499, 60.5, 61.0].map(|time| json!({"time": time, field: value}));
        let run = replay(ONE_AT_A_TIME, "--each", &lines);
        assert_eq!(run.each("allowed"), json!([true, false, false, true, false]), "{field}");
        assert_eq!(run.stderr, "");
    }
}

#[test]
fn requests_end_in_the_order_of_their_ends() {
    let lines = [(0, 100), (1, 2), (2, 1), (3, 1)]
        .map(|(time, duration)| json!({"time": time, "duration": duration}));
    let run = replay("key = []\nin_flight = 2", "--each", &lines);
    assert_eq!(run.each("allowed"), json!([true, true, false, true]));
}

#[test]
fn the_report_says_that_permits_need_durations_as_the_manual_shows() {
    let run = replay_policy(&one_rule(ONE_AT_A_TIME), "--max-keys 10", &access_log(&[200; 3]));
    let section = "Not tried\n  in_flight could not be tried: the log gives no `duration`, so no permit was held\n";
    assert!(run.stdout.contains(section) && run.stdout.contains("allowed    3"), "{run:?}");
    assert!(run.stderr.starts_with("warning: in_flight could not be tried"), "{run:?}");
    assert!(include_str!("../../../../docs/replay.md").contains(section));
}

#[test]
fn a_bad_field_skips_its_line_only_under_a_policy_that_reads_it() {
    for (terms, field, value, message) in [
        (FAILURES, "status", json!("ok"), "`status` is `ok`; write an HTTP status"),
        (FAILURES, "status", json!(42), "`status` is `42`; write an HTTP status"),
        (ONE_AT_A_TIME, "duration", json!("3ms"), "`duration` is `\"3ms\"`; write a number"),
        (ONE_AT_A_TIME, "request_time", json!(-1), "`request_time` is `-1`; write a number"),
        (TOKENS, "tokens", json!(-0.5), "`tokens` is `-0.5`, and is a rule's cost"),
        (TOKENS, "tokens", json!(true), "`tokens` is `true`, and is a rule's cost"),
        ("key = 'host'\nlimit = '1/s'", "host", json!({}), "`host` is `{}`; write a string"),
    ] {
        let lines = [json!({"time": 1, "path": "/", field: value})];
        replay(terms, "--json", &lines).assert_fails(1, message);
        assert_eq!(replay("key = []\nlimit = '1/s'", "--json", &lines).json()["allowed"], 1);
    }
}

#[cfg(unix)]
#[test]
fn a_policy_in_utf_16_is_followed_even_from_a_pipe() {
    let policy: Vec<_> = one_rule(FAILURES).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let folder = Folder::with(&[("log", access_log(&[200; 3]))]);
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(&policy).unwrap();
    drop(writer);
    let run = Run::of(folder.command("--policy /dev/stdin --json log").stdin(Stdio::from(reader)));
    assert_eq!(run.json()["allowed"], 3);
}
