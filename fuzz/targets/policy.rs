//! A policy file is refused in printable words, or else gives well-formed answers to any request.
//!
//! After the policy may come requests, each after a NUL: `METHOD TARGET`, then a `name: value` on each
//! line, which is both a header and an attribute.

#![no_main]

use std::time::Duration;

use libfuzzer_sys::fuzz_target;
use tidegate::{Gate, ManualClock, Request, Verdict};

const USUAL: [&[u8]; 3] = [
    b"POST /purchases\nuser: ada\nAuthorization: Bearer k\nX-API-Key: k\nX-Request-Id: <\"\x1b\\",
    b"GET /v1/a/..//%70ayments?a\nX-Forwarded-For: [2001:db8::1]:80, 127.0.0.1\nplan: free",
    b"GET /health/live",
];

fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.split(|&byte| byte == 0);
    let (policy, clock) = (parts.next().unwrap(), ManualClock::new(1_800_000_000_123_456_789));
    let gate = match Gate::builder().max_keys(4).clock(clock.clone()).build(policy) {
        Ok(gate) => gate,
        Err(error) => return assert_printable(&error.to_string()),
    };
    gate.warnings().iter().for_each(|warning| assert_printable(warning));
    for text in parts.take(8).chain(USUAL) {
        send(&gate, text);
        clock.advance(Duration::from_millis(700));
    }
    gate.reload(policy).unwrap();
    assert_printable(&gate.stats().prometheus().to_string());
});

fn send(gate: &Gate, text: &[u8]) {
    let mut lines = text.split(|&byte| byte == b'\n');
    let (method, target) = cut(lines.next().unwrap(), b' ');
    let fields: Vec<_> = lines.map(|line| cut(line, b':')).collect();
    let request = Request::new(method, target).peer([127, 0, 0, 1].into());
    let request = request.headers(&fields).attributes(&fields);
    for cost in [1, 5, 100, u64::MAX] {
        examine(&gate.check(&request.cost(cost)));
    }
    assert_printable(&gate.explain(&request));
}

fn examine(verdict: &Verdict) {
    let (mut is_json, mut has_wait) = (false, false);
    verdict.headers(|name, value| {
        assert!(value.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{name}: {value:?}");
        is_json |= name == "Content-Type" && value.ends_with("/json");
        has_wait |= name == "Retry-After";
    });
    assert_eq!(verdict.allowed(), verdict.status() == 200);
    assert!(!(verdict.allowed() && has_wait));
    let body = verdict.body().to_string();
    if is_json {
        serde_json::from_str::<serde_json::Value>(&body).expect(&body);
    }
}

fn cut(line: &[u8], at: u8) -> (&[u8], &[u8]) {
    let mut halves = line.splitn(2, |&byte| byte == at);
    (halves.next().unwrap(), halves.next().unwrap_or_default().trim_ascii_start())
}

fn assert_printable(text: &str) {
    assert!(!text.contains(|it: char| it.is_control() && it != '\n'), "{text:?}");
}
