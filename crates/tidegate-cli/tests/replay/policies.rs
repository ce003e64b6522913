//! `replay --policy`, with the five example policies at their boundaries.

use serde_json::{Value, json};

use crate::{SAMPLE, example_policy, replay_policy as replay};

/// A midnight, UTC.
const START: u64 = 1_800_057_600;

/// `times` of one request, so many seconds after the start.
fn calls(times: usize, at: u64, call: &str, attrs: &Value) -> String {
    let (method, path) = call.split_once(' ').unwrap();
    let line = json!({"time": START + at, "method": method, "path": path, "ip": "192.0.2.1", "attrs": attrs});
    format!("{line}\n").repeat(times)
}

/// Each request's answer under an example policy.
fn answers(name: &str, log: &[String]) -> Vec<Value> {
    let run = replay(&example_policy(name), "--each", &log.concat());
    assert_eq!((run.status, &*run.stderr), (Some(0), ""));
    run.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn denied_lines(answers: &[Value]) -> Value {
    answers.iter().filter(|it| it["allowed"] == false).map(|it| it["line"].clone()).collect()
}

fn body(answer: &Value) -> Value {
    serde_json::from_str(answer["body"].as_str().unwrap()).unwrap()
}

#[test]
fn payment_terminals() {
    let terminal = json!({"client": "terminal", "token": "t"});
    let sandbox = json!({"client": "terminal", "token": "s", "environment": "sandbox"});
    let answers = answers(
        "payment-terminals",
        &[
            calls(61, 59, "POST /charges", &terminal),
            calls(1, 59, "POST /charges", &json!({"client": "integrator", "token": "t"})),
            calls(101, 59, "DELETE /charges/1", &sandbox),
            calls(1, 60, "POST /charges", &terminal),
        ],
    );
    assert_eq!(denied_lines(&answers), json!([61, 163]));
    let expected = json!({
        "file": "log", "line": 60, "time_ns": (START + 59) * 1_000_000_000, "key": "token t",
        "allowed": true, "remaining": 0, "retry_after_ns": 0, "reset_after_ns": 1_000_000_000,
        "outcome": "allowed", "rule": "writes", "status": 200,
        "headers": {
            "X-RateLimit-Limit": "60",
            "X-RateLimit-Remaining": "0",
            "X-RateLimit-Reset": (START + 60).to_string(),
        },
    });
    assert_eq!(answers[59], expected);
    assert_eq!(
        json!([answers[60]["status"], answers[60]["headers"]["Retry-After"]]),
        json!([429, "1"])
    );
    assert_eq!(body(&answers[60])["code"], 429);
    assert_eq!(json!([answers[61]["remaining"], answers[61]["headers"]]), json!([null, {}]));
}

#[test]
fn ticketing() {
    let ada = json!({"user": "ada"});
    let answers = answers(
        "ticketing",
        &[
            calls(15, 0, "POST /purchases", &ada),
            calls(1, 1, "GET /health/live", &ada),
            calls(1, 899, "GET /events", &json!({})),
            calls(1, 900, "GET /events", &ada),
        ],
    );
    assert_eq!(denied_lines(&answers), json!([6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 17]));
    assert_eq!([13, 14, 16].map(|it| body(&answers[it])["retryAfter"].take()), [60, 900, 1]);
    assert_eq!(answers[16]["headers"]["RateLimit-Reset"], (START + 900).to_string());
    assert_eq!(answers[16]["headers"]["Content-Type"], "application/problem+json");
}

#[test]
fn tiered_plans() {
    let key = json!({"api_key": "k", "plan": "standard", "request_id": "a\"\r\nb"});
    let minutes: Vec<_> = (0..17).map(|minute| calls(60, 60 * minute, "GET /", &key)).collect();
    let answers = answers("tiered-plans", &minutes);
    assert_eq!(denied_lines(&answers), (1001..=1020).collect::<Value>());
    assert_eq!(
        [959, 960].map(|it| answers[it]["headers"]["X-RateLimit-Limit"].clone()),
        ["60", "1000"]
    );
    let error = body(&answers[1000])["error"].take();
    assert_eq!(
        (&error["request_id"], &error["details"]["retry_after"]),
        (&key["request_id"], &json!(86_400 - 960))
    );
}

#[test]
fn four_windows() {
    let client = json!({"client": "c"});
    let answers = answers(
        "four-windows",
        &[calls(2301, 0, "GET /a", &client), calls(3, 1, "PUT /b", &client)],
    );
    assert_eq!(denied_lines(&answers), json!([2301, 2302, 2303, 2304]));
    assert_eq!(answers[0]["headers"]["X-RateLimit-Remaining"], "2299, 4499, 8799, 105599");
    assert_eq!(body(&answers[2303])["Date"], START + 1);
    assert_ne!(body(&answers[2300])["Id"], body(&answers[2303])["Id"]);
}

#[test]
fn agent_payments() {
    let key = json!({"api_key": "k"});
    let answers = answers(
        "agent-payments",
        &[
            calls(31, 0, "POST /v1/payments", &key),
            calls(61, 0, "GET /v1/payments/p1", &key),
            calls(16, 90, "POST /v1/payments", &key),
            calls(99, 90, "GET /status", &key),
        ],
    );
    assert_eq!(denied_lines(&answers), json!([31, 92, 108]));
    assert_eq!(answers[0]["headers"]["X-RateLimit-Reset"], format!("{}000", START + 60));
    assert_eq!(body(&answers[30])["error"]["type"], "rate_limited");
}

#[test]
fn the_manual_shows_the_report_on_the_sample_log() {
    let run = replay(&example_policy("ticketing"), "--max-keys 1000", SAMPLE);
    assert_eq!((run.status, &*run.stderr), (Some(0), ""));
    let shown =
        run.stdout.replace("p.toml", "examples/sample.log\nexamples/policies/ticketing.toml");
    assert!(include_str!("../../../../docs/replay.md").contains(&shown), "{}", run.stdout);
}

#[test]
fn json_has_each_rule_and_each_ban() {
    let policy = "version = 1
        rule = [{ name = 'r', key = 'key', limit = '1/day' }]
        ban = { by = 'key', after = 1, within = '1m', duration = 'forever' }
        attributes.key.header = 'X-Key'";
    let log = r#"{"time": 1, "key": 7}
        {"time": 2, "attrs": {"key": 7, "plan": null}}
        {"time": 3, "headers": {"x-key": "7"}, "ip": ""}
        {"time": 4}
        {"time": 5, "attrs": {"key": [7]}}
        {"time": 6, "path": 7}"#;
    let run = replay(policy, "--json", log);
    let expected = json!({
        "requests": 4, "allowed": 2, "denied": 2, "skipped": 2, "late": 0, "evictions": 0,
        "most_limited": [{"key": "key 7", "denied": 2, "exact": true}],
        "exempt": 0, "unlimited": 0, "banned": 1, "refused": 0, "bans_started": 1,
        "rules": [{"name": "r", "shadow": false, "allowed": 2, "denied": 1, "would_deny": 0, "missing_key": 1}],
        "bans": [{"time_ns": 2_000_000_000, "attribute": "key", "value": "7", "duration_ns": null}],
    });
    let mut totals = run.json();
    totals.as_object_mut().unwrap().remove("formats");
    assert_eq!(totals, expected);
    assert!(run.stderr.contains("log:5: `attrs` is `{\"key\": [7]}`; write an object of strings"));
}

#[test]
fn a_replay_needs_a_limit_or_else_a_valid_policy() {
    replay("version = 1\nrules = []", "--json", SAMPLE)
        .assert_fails(1, "error: p.toml:2:1: unknown field");
    for option in ["--limit 1/s", "--algorithm gcra", "--ipv6-prefix 48"] {
        replay("version = 1", option, SAMPLE).assert_fails(2, "cannot be used with");
    }
    crate::replay("--json", SAMPLE).assert_fails(2, "<--limit <TEXT>|--policy <FILE>>");
}
