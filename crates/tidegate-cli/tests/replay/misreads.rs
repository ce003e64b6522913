//! A line is read rightly, or the user is told: proxies, host names, and JSON that is no request.

use serde_json::json;

use crate::{one_rule, replay, replay_policy};

const BY_IP: &str = "key = 'ip'\nlimit = '1/minute'";
const IGNORED: &str = "warning: X-Forwarded-For was ignored on 1 request (first from 10.0.0.1); ";

fn line(head: &str, tail: &str) -> String {
    format!(
        "{head} - - [15/Jan/2027:08:00:00 +0000] \"GET / HTTP/1.1\" 200 5 \"-\" \"curl/8\" {tail}\n"
    )
}

#[test]
fn a_forwarded_address_is_believed_from_a_trusted_proxy_and_otherwise_warned_of() {
    let list = "198.51.100.9, 192.0.2.1, 10.0.0.2";
    let trusting = one_rule(&format!("{BY_IP}\n[address]\ntrusted_proxies = '10.0.0.0/8'"));
    for log in [
        line("10.0.0.1", &format!("\"{list}\"")),
        line(&format!("{list}, 10.0.0.1"), ""),
        format!(r#"10.0.0.1 - - [15/Jan/2027:08:00:00 +0000] "GET /" 200 5 "{list}""#),
        format!(r#"[2027-01-15T08:00:00Z] "GET / HTTP/2" 200 - 0 5 1 1 "{list},10.0.0.1" "-" "-" "-" "-""#),
        format!(r#"10.0.0.1:5 [15/Jan/2027:08:00:00.000] a b/c 0/0/0/1/1 200 5 - - ---- 1/1/0/0/0 0/0 {{a.example|{list}}} "GET /""#),
        format!("#Fields: date time c-ip cs-uri-stem cs(X-Forwarded-For)\n2027-01-15 08:00:00 10.0.0.1 / {}", list.replace(' ', "+")),
        format!("#Fields: date time c-ip cs-uri-stem x-forwarded-for\n2027-01-15 08:00:00 10.0.0.1 / {}", list.replace(' ', "%20")),
        json!({"msec": 1_800_000_000, "remote_addr": "10.0.0.1", "uri": "/", "http_x_forwarded_for": list}).to_string(),
        json!({"time": 1_800_000_000, "ip": "10.0.0.1", "headers": {"X-Forwarded-For": list}}).to_string(),
        json!({"ts": 1_800_000_000, "request": {"remote_ip": "10.0.0.1", "uri": "/", "headers": {"X-Forwarded-For": list.split(", ").collect::<Vec<_>>()}}}).to_string(),
    ] {
        for (run, key, is_ignored) in [
            (replay("--limit 1/s --each", &log), "10.0.0.1", true),
            (replay("--limit 1/s --each --trusted-proxies 10.9.0.0/16", &log), "10.0.0.1", true),
            (replay("--limit 1/s --each --trusted-proxies 10.0.0.1,10.0.0.2", &log), "192.0.2.1", false),
            (replay("--limit 1/s --each --trusted-proxies all", &log), "198.51.100.9", false),
            (replay_policy(&one_rule(BY_IP), "--each", &log), "ip 10.0.0.1", true),
            (replay_policy(&trusting, "--each", &log), "ip 192.0.2.1", false),
        ] {
            assert_eq!(run.json()["key"], key, "{log}");
            assert!(if is_ignored { run.stderr.starts_with(IGNORED) } else { run.stderr.is_empty() }, "{log}\n{run:?}");
        }
    }
    replay("--limit 1/s --trusted-proxies 10.0.0/8", "")
        .assert_fails(2, "write addresses and ranges");
}

#[test]
fn a_header_that_the_server_has_already_followed_is_no_cause_for_warning() {
    assert_eq!(replay("--limit 1/s", line("192.0.2.1", "\"192.0.2.1, 10.0.0.2\"")).stderr, "");
}

#[test]
fn a_policy_gets_the_logged_headers_that_it_names() {
    let policy = one_rule(
        "key = ['ip', 'k']\nlimit = '1/s'\n[attributes]\nk.header = 'X-API-Key'
        [address]\ntrusted_proxies = '::1'\nheader = 'cf-connecting-ip'",
    );
    let log = r#"{"msec": 1800000000, "remote_addr": "::1", "uri": "/", "http_x_api_key": "a", "http_cf_connecting_ip": "192.0.2.1"}
        {"ts": 1800000000, "request": {"remote_ip": "::1", "uri": "/", "headers": {"X-Api-Key": ["b"], "Cf-Connecting-Ip": ["192.0.2.2"]}}}"#;
    assert_eq!(
        replay_policy(&policy, "--each", log).each("key"),
        json!(["ip 192.0.2.1, k a", "ip 192.0.2.2, k b"])
    );
}

#[test]
fn one_key_for_nearly_all_requests_is_warned_of() {
    let log = |others| line("192.0.2.1", "").repeat(others) + &line("10.0.0.1", "").repeat(50);
    for run in [replay("--limit 1/s", log(2)), replay_policy(&one_rule(BY_IP), "--json", &log(2))] {
        assert!(run.stderr.contains("10.0.0.1 (at least 48 of 52); if that is a proxy"), "{run:?}");
    }
    assert_eq!(replay("--limit 1/s", log(10)).stderr, "");
}

#[test]
fn two_addresses_in_no_known_order_are_warned_of() {
    let run = replay("--limit 1/s --each", line("10.0.0.1 192.0.2.1", ""));
    assert_eq!(run.json()["key"], "192.0.2.1");
    assert!(run.stderr.contains("(first log:1), two addresses come first"), "{run:?}");
}

#[test]
fn each_host_name_has_a_quota_and_a_ban_of_its_own_under_a_policy() {
    let policy =
        one_rule(&format!("{BY_IP}\n[ban]\nby = 'ip'\nafter = 1\nwithin = '1m'\nduration = '1h'"));
    let log = ["a.example", "b.example", "A.example", "c.example"].map(|it| line(it, "")).concat();
    let totals = replay_policy(&policy, "--json", &log).json();
    assert_eq!((&totals["allowed"], &totals["bans"][0]["value"]), (&json!(3), &json!("a.example")));
    assert_eq!(totals["most_limited"][0]["key"], "ip a.example");
}

#[test]
fn json_that_tells_of_no_request_is_not_counted_as_one() {
    let log = r#"{"time": "2027-01-15T08:00:00Z", "level": "info", "msg": "listening"}
        {"time": 1800000000, "status": 200, "heap": 512}
        {"time": 1800000000, "visitor": "192.0.2.1", "path": "/a"}
        {"time": 1800000000, "remote_addr": "192.0.2.1", "page": "/a"}
        {"time": 1800000000}"#;
    let run = replay_policy(&one_rule(BY_IP), "--each", log);
    assert_eq!(run.each("line"), json!([3, 4, 5]));
    for warning in [
        "log:2: the line names neither",
        "log:3), nothing names the client",
        "log:4), nothing gives the path",
    ] {
        assert!(run.stderr.contains(warning), "{}", run.stderr);
    }
}

#[test]
fn a_duration_is_not_taken_for_a_time_in_silence() {
    for log in
        [r#"{"time": 0.25, "remote_addr": "::1"}"#, r#"{"time": 250, "ip": "::1", "at": "noon"}"#]
    {
        replay("--limit 1/s", log).assert_fails(1, "looks more like a duration");
    }
    for log in [r#"{"time": 0.25, "ip": "::1"}"#, "key,time\na,0.25\nb,0.003"] {
        assert!(
            replay("--limit 1/s", log).stderr.contains("`time` is too small to be a date"),
            "{log}"
        );
        let run = replay("--limit 1/s --field time=time", log);
        assert_eq!((run.status, &*run.stderr), (Some(0), ""));
    }
}

#[test]
fn tidegates_own_fields_are_exact_or_say_what_is_wrong() {
    for (fields, key, remaining) in [
        (r#""time": "1800000000.000000001", "key": "Zo\u00eb", "attrs": {"key": 1}"#, "Zoë", 8),
        (
            r#""time": "2027-01-15 09:00:00.000000001+01:00", "key": "\ud83d", "cost": null"#,
            r"\ud83d",
            8,
        ),
        (r#""time": 1, "time_ns": "1800000000000000001", "key": 42, "cost": 2.0"#, "42", 7),
        (r#""time": 1800000000.000000001, "key": "", "ip": "192.0.2.1", "cost": "0""#, "", 9),
        (
            r#""time_ns": 1800000000000000001, "key": null, "ip": "::ffff:192.0.2.1", "data": {"key": 1}"#,
            "192.0.2.1",
            8,
        ),
    ] {
        let each = replay("--limit 9/s --each", format!("{{{fields}}}")).json();
        let expected = json!([1_800_000_000_000_000_001_u64, key, remaining]);
        assert_eq!(json!([each["time_ns"], each["key"], each["remaining"]]), expected);
    }
    let long_key = format!(r#"{{"time": 1, "key": "{}"}}"#, "k".repeat(4097));
    for (line, message) in [
        (r#"{"key": "a"}"#, "the line has no `time`"),
        (r#"{"time": "2027-01-15T08:00", "key": 1}"#, "`time` is `2027-01-15T08:00`; write"),
        (r#"{"time": -1, "key": 1}"#, "`-1` is not a time between 1970 and 2262"),
        (r#"{"time": 18000000000, "key": 1}"#, "is not a time between 1970 and 2262"),
        (r#"{"time_ns": "soon"}"#, "`time_ns` is `soon`; write"),
        (r#"{"time": 1, "key": [1]}"#, "`key` is `[1]`; write"),
        (r#"{"time": 1, "key": 1, "key": 2}"#, "`key` is given twice"),
        (r#"{"time": 1, "key": 1, "cost": 1.5}"#, "`cost` is `1.5`; write"),
        (r#"{"time": 1, "key": 1, "cost": -1}"#, "`cost` is `-1`; write"),
        (r#"{"time": 1"#, "bad JSON at column 10: EOF while parsing an object;"),
        (&long_key, "the key is 4097 bytes long, and the most is 4096"),
        ("192.0.2 - - [15/Jan/2027:08:00:00 +0000]", "`192.0.2` is not an IP address"),
        (
            "::1 - - [31/Feb/2027:08:00:00 +0000] \"GET /\"",
            "`31/Feb/2027:08:00:00 +0000` is not a time",
        ),
    ] {
        replay("--limit 1/s", line).assert_fails(1, message);
    }
}
