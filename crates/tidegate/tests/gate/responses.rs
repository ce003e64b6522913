//! Headers and bodies.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;
use tidegate::{Algorithm, Request};

use crate::{Rig, START, header, headers, json, seconds};

fn rig(limit: &str, response: &str) -> Rig {
    Rig::new(&format!(
        "rule = [{{ name = 'r', key = [], limit = '{limit}' }}]\n[response]\n{response}"
    ))
}

#[test]
fn each_dialect_is_as_written() {
    let (unix, policy) = (START + 5, "RateLimit-Policy: 100;w=10, 1000;w=86400");
    for (dialect, expected) in [
        (
            "ietf-10",
            r#"RateLimit-Policy: "burst";q=100;w=10, "daily";q=1000;w=86400|RateLimit: "burst";r=50;t=5"#,
        ),
        ("ietf-7", &format!("RateLimit: limit=100, remaining=50, reset=5|{policy}")),
        (
            "ietf-6",
            &format!("RateLimit-Limit: 100|RateLimit-Remaining: 50|RateLimit-Reset: 5|{policy}"),
        ),
        (
            "ratelimit",
            &format!("RateLimit-Limit: 100|RateLimit-Remaining: 50|RateLimit-Reset: {unix}"),
        ),
        (
            "x-ratelimit",
            &format!("X-RateLimit-Limit: 100|X-RateLimit-Remaining: 50|X-RateLimit-Reset: {unix}"),
        ),
        ("none", ""),
    ] {
        let gate = Rig::new(&format!(
            "response.headers = '{dialect}'
             rule = [{{ name = 'burst', key = [], limit = '100/10s' }},
                     {{ name = 'daily', group = 'day', key = [], limit = '1000/day' }}]"
        ));
        assert_eq!(headers(&gate.send("GET / cost=50")).join("|"), expected);
    }
}

#[test]
fn the_default_denial_is_the_ietf_s() {
    let gate = rig("5/second; 5/2s; 20/minute", "");
    assert_eq!(gate.passes(5, "GET /"), 5);
    let denial = gate.send("GET /");
    assert_eq!(
        headers(&denial)[1..],
        [r#"RateLimit: "r:2";r=0;t=1"#, "Retry-After: 1", "Content-Type: application/problem+json"]
    );
    assert_eq!(
        json(&denial)["type"],
        "https://iana.org/assignments/http-problem-types#quota-exceeded"
    );
    assert_eq!(json(&denial)["violated-policies"], json!(["r:1", "r:2"]));
}

#[test]
fn the_headers_show_the_limit_that_binds() {
    let verdict = rig("20/minute; 2/minute", "headers = 'x-ratelimit'").send("GET /");
    assert_eq!(headers(&verdict)[..2], ["X-RateLimit-Limit: 2", "X-RateLimit-Remaining: 1"]);
    assert_eq!(verdict.body().to_string(), "");
}

#[test]
fn structured_fields_have_whole_windows_and_fifteen_digits() {
    let verdict = rig("10/100ms; 10_000_000_000_000_000/year", "").send("GET /");
    let expected = r#""r:1";q=100;w=1, "r:2";q=999999999999999;w=31536000"#;
    assert_eq!(header(&verdict, "RateLimit-Policy"), expected);
}

#[test]
fn of_very_many_limits_the_tightest_are_listed() {
    let rule = |n| {
        let limits: Vec<_> =
            (1..=8).map(|it| format!("{}/{it} years", 10_u64.pow(16) - n)).collect();
        format!(
            "[[rule]]\nname = '{n:064}'\ngroup = '{n}'\nkey = []\nlimit = '{}'\n",
            limits.join(";")
        )
    };
    let gate = Rig::new(&(0..16).map(rule).collect::<String>());
    let policies = header(&gate.send("GET /"), "RateLimit-Policy");
    assert_eq!(policies.matches(&format!("{:064}", 15)).count(), 8);
}

#[test]
fn a_verdict_renders_the_same_later_and_charges_nothing() {
    let body = "${id} ${now} ${rule} ${limit} ${remaining} ${reset} ${status} ${attr.ip}";
    let gate =
        rig("1/minute", &format!("status = 503\ncontent_type = 'text/plain'\nbody = '{body}'"));
    let [_, denial] = [0, 1].map(|_| gate.send("GET / ip=192.0.2.1"));
    let rendered = (headers(&denial), denial.body().to_string());
    assert_eq!(rendered.1[36..], format!(" {START} r 1 0 60 503 192.0.2.1"));

    gate.wait(seconds(30));
    gate.reload("version = 1").unwrap();
    drop(gate);
    let later = std::thread::spawn(move || (headers(&denial.clone()), denial.body().to_string()));
    assert_eq!(later.join().unwrap(), rendered);
}

#[test]
fn a_value_is_escaped_for_its_content_type_and_cut() {
    let echo = |content_type: &str, value: &[u8]| {
        let gate =
            rig("0/day", &format!("content_type = '{content_type}'\nbody = '\"${{attr.a}}\"'"));
        gate.check(&Request::new("GET", "/").attributes(&[("a", value)])).body().to_string()
    };
    let hostile = b"<b>\"'&\\\r\n\xff";
    assert_eq!(echo("text/html; charset=utf-8", hostile), "\"&#60;b&#62;&#34;&#39;&#38;\\���\"");
    assert_eq!(echo("text/plain", hostile), "\"<b>\"'&\\���\"");
    assert_eq!(echo("application/json", hostile), r#""\u003cb>\"'&\\\u000d\u000a�""#);
    assert_eq!(echo("text/plain", "€".repeat(9000).as_bytes()), format!("\"{}\"", "€".repeat(85)));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn nothing_in_a_request_breaks_a_header_or_the_json(
        [method, target, key] in prop::array::uniform3(prop::collection::vec(any::<u8>(), 0..40)),
        id in "(?s)(.|[\"\\\\\r\n\0]|\\$\\{id\\}){1,30}",
    ) {
        let (gate, attributes) = (Rig::example("tiered-plans"), [("request_id", &id)]);
        let sent = [("X-API-Key", key)];
        let denial = gate.check(&Request::new(&method, &target).headers(&sent).attributes(&attributes).cost(61));
        prop_assert_eq!(&json(&denial)["error"]["request_id"], &json!(id));
        prop_assert!(headers(&denial).concat().bytes().all(|byte| matches!(byte, b' '..=b'~')));
    }

    /// Also after a request that passed, and whichever of two limits binds.
    #[test]
    fn a_client_that_waits_as_it_is_told_gets_through(
        algorithm in prop::sample::select(Algorithm::ALL),
        form in prop::sample::select(&["delay", "unix-seconds", "unix-milliseconds"]),
        steps in prop::collection::vec((0..3_u64, 1..4_u64, 0..3), 1..60),
    ) {
        let gate = Rig::new(&format!(
            "rule = [{{ name = 'r', key = 'ip', algorithm = '{algorithm}', limit = '4/3s; 9/20s' }}]
             ban = {{ by = 'ip', after = 3, within = '9s', duration = '5s' }}
             response = {{ headers = 'x-ratelimit', reset = '{form}' }}"
        ));
        for (pause, cost, heeds) in steps {
            gate.wait(Duration::from_millis(250 * pause));
            let line = format!("GET / ip=::1 cost={cost}");
            let verdict = gate.send(&line);
            let number = |name| header(&verdict, name).parse::<u64>().unwrap();
            match (heeds, form) {
                (0, _) if !verdict.allowed() => gate.wait(seconds(number("Retry-After"))),
                (1, "delay") => gate.wait(seconds(number("X-RateLimit-Reset"))),
                (1, "unix-seconds") => gate.clock.set(number("X-RateLimit-Reset") * 1_000_000_000),
                (1, _) => gate.clock.set(number("X-RateLimit-Reset") * 1_000_000),
                _ => continue,
            }
            prop_assert!(gate.send(&line).allowed(), "after {:?}", verdict);
        }
    }
}

#[test]
fn drafts_6_and_7_list_each_quota_once() {
    for dialect in ["ietf-6", "ietf-7"] {
        let gate = Rig::new(&format!(
            "response.headers = '{dialect}'
             rule = [{{ name = 'a', key = [], limit = '100/minute; 500/day' }},
                     {{ name = 'b', group = 'b', key = [], limit = '100/hour' }}]"
        ));
        assert_eq!(header(&gate.send("GET /"), "RateLimit-Policy"), "100;w=3600, 500;w=86400");
    }
}

#[test]
fn an_exempt_request_is_told_its_quota_if_the_policy_asks() {
    let gate = Rig::new(
        "response = { headers = 'x-ratelimit', exempt_headers = true }
         exempt = [{ paths = '/quota' }]
         rule = [{ name = 'a', key = [], limit = '2/day', in_flight = 1 }]",
    );
    for left in ["2", "1", "0"] {
        let verdict = gate.send("GET /quota");
        assert_eq!(
            (verdict.outcome().name(), &*header(&verdict, "X-RateLimit-Remaining")),
            ("exempt", left)
        );
        assert_eq!((headers(&verdict).len(), verdict.is_open()), (3, false));
        drop(gate.send("GET /"));
    }
}
