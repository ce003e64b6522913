//! The five example policies, at their boundaries.

use std::time::Duration;

use serde_json::json;
use tidegate::{Outcome, Request};

use crate::stores::tick;
use crate::{EXAMPLES, Rig, START, header, headers, json, seconds};

#[test]
fn none_has_a_warning() {
    for name in EXAMPLES {
        assert_eq!(Rig::example(name).warnings(), [""; 0], "{name}");
    }
}

#[test]
fn terminals_have_a_quota_for_writes_and_one_for_reads() {
    let gate = Rig::example("payment-terminals");
    for (environment, writes, reads) in [("live", 60, 600), ("sandbox", 100, 1000)] {
        let caller = format!("client=terminal token={environment} environment={environment}");
        let methods = ["POST", "PUT", "PATCH", "DELETE"].into_iter().enumerate();
        let write = |(n, method)| gate.passes(30, &format!("{method} / ip=192.0.2.{n} {caller}"));
        assert_eq!(methods.map(write).sum::<usize>(), writes);
        assert_eq!(gate.passes(1001, &format!("GET / {caller}")), reads);
    }
    assert_eq!(gate.passes(700, "POST / client=integrator token=live"), 700);
}

#[test]
fn a_terminal_is_told_when_its_window_ends() {
    let gate = Rig::example("payment-terminals");
    let line = "POST /charges client=terminal token=t";
    gate.wait(Duration::from_millis(17_500));
    let reset = format!("X-RateLimit-Reset: {}", START + 60);
    assert_eq!(
        headers(&gate.send(line)),
        ["X-RateLimit-Limit: 60", "X-RateLimit-Remaining: 59", &reset]
    );

    let bearer = [("authorization", "bearer  t")];
    let request = Request::new("POST", "/").headers(&bearer).attributes(&[("client", "terminal")]);
    assert!(gate.check(&request.cost(59)).allowed());
    let denial = gate.send(line);
    let message = "This token is over its limit. Try again in 43 seconds.";
    assert_eq!((denial.status(), &*header(&denial, "Retry-After")), (429, "43"));
    assert_eq!(
        json(&denial),
        json!({"code": 429, "error": "rate_limit_exceeded", "message": message})
    );

    gate.wait(Duration::from_millis(42_500) - tick());
    assert_eq!(header(&gate.send(line), "Retry-After"), "1");
    gate.wait(tick());
    assert_eq!(gate.passes(61, line), 60);
}

#[test]
fn ticketing_has_a_quota_for_each_kind_of_call() {
    let gate = Rig::example("ticketing");
    for caller in ["user=ada", "ip=192.0.2.1", "user=192.0.2.1"] {
        for (call, limit) in
            [("POST /purchases", 5), ("POST /transfers", 5), ("PUT /a", 20), ("GET /a", 100)]
        {
            assert_eq!(
                gate.passes(limit + 1, &format!("{call} {caller}")),
                limit,
                "{call} {caller}"
            );
        }
        assert_eq!(gate.passes(1, &format!("POST /a {caller}")), 0);
    }
    assert_eq!(gate.passes(1001, "GET /a user=bo tenant=enterprise-1"), 1000);
    assert_eq!(gate.passes(21, "PUT /a user=bo tenant=enterprise-1"), 20);
    assert_eq!(gate.passes(50, "POST /purchases user=cy tenant=partner-1"), 50);
    assert_eq!(gate.passes(6, "POST /transfers user=cy tenant=partner-1"), 5);
}

#[test]
fn ticketing_bans_on_the_tenth_denial() {
    let gate = Rig::example("ticketing");
    let line = "POST /purchases user=ada ip=192.0.2.1";
    assert_eq!(gate.passes(13, line), 5);
    assert_eq!(header(&gate.send(line), "Retry-After"), "60");
    let tenth = gate.send(line);
    assert_eq!(header(&tenth, "Retry-After"), "900");
    assert_eq!(
        tenth.new_bans().collect::<Vec<_>>(),
        ["user", "ip"].map(|by| (by, Some(seconds(900))))
    );

    gate.wait(seconds(100));
    assert_eq!(gate.passes(50, "GET /a user=ada ip=192.0.2.2"), 0);
    assert_eq!(gate.passes(50, "GET /a user=bo ip=192.0.2.1"), 0);
    assert_eq!(gate.passes(1, "GET /a user=bo ip=192.0.2.2"), 1);
    assert_eq!(gate.send("GET /health/live user=ada ip=192.0.2.1").outcome(), Outcome::Exempt);

    let banned = gate.send(line);
    let expected = [
        "RateLimit-Limit: 5",
        "RateLimit-Remaining: 0",
        &format!("RateLimit-Reset: {}", START + 900),
        "Retry-After: 800",
        "Content-Type: application/problem+json",
    ];
    assert_eq!(headers(&banned), expected);
    let body = json(&banned);
    assert_eq!(
        json!([body["status"], body["code"], body["retryAfter"]]),
        json!([429, "RATE_LIMITED", 800])
    );
    assert!(["type", "title", "detail"].iter().all(|field| body[field].is_string()));

    gate.wait(seconds(800) - tick());
    assert_eq!(gate.passes(1, line), 0);
    gate.wait(tick());
    assert_eq!(gate.passes(6, line), 5);
}

#[test]
fn each_plan_has_its_minute_and_its_day() {
    for (caller, minute, day) in [
        ("api_key=k", 60, 1000),
        ("api_key=k plan=standard", 60, 1000),
        ("api_key=k plan=gold", 60, 1000),
        ("api_key=k plan=enhanced", 300, 10_000),
        ("api_key=k plan=premium", 600, 50_000),
        ("api_key=example-enterprise-key plan=premium", 2000, 500_000),
    ] {
        let (gate, line) = (Rig::example("tiered-plans"), format!("GET / {caller}"));
        assert_eq!(gate.passes(minute + 1, &line), minute);
        assert_eq!(header(&gate.send(&line), "X-RateLimit-Limit"), minute.to_string());
        for spent in (minute..day).step_by(minute) {
            gate.wait(seconds(60));
            assert!(gate.send(&format!("{line} cost={}", minute.min(day - spent))).allowed());
        }
        let denial = gate.send(&line);
        assert_eq!(header(&denial, "X-RateLimit-Limit"), day.to_string());
        assert_eq!(header(&denial, "X-RateLimit-Reset"), (START + 86_400).to_string());
    }
}

#[test]
fn a_key_that_changes_plan_keeps_what_it_spent() {
    let gate = Rig::example("tiered-plans");
    assert_eq!(gate.passes(70, "GET / api_key=k"), 60);
    assert_eq!(gate.passes(300, "GET / api_key=k plan=enhanced"), 240);
    gate.set_override("plan", "api_key", "k", "400/minute; 9999/day").unwrap();
    assert_eq!(gate.passes(300, "GET / api_key=k plan=premium"), 100);

    let error = json(&gate.send("GET / api_key=k request_id=r-7"))["error"].take();
    assert_eq!(
        (&error["code"], &error["request_id"]),
        (&json!("rate_limit_exceeded"), &json!("r-7"))
    );
    assert_eq!(error["details"], json!({"retry_after": 60}));
    let id = || json(&gate.send("GET / api_key=k"))["error"]["request_id"].take();
    assert_ne!(id(), id());
}

#[test]
fn four_windows_are_maxima_that_slide() {
    let (gate, line) = (Rig::example("four-windows"), "GET /any client=c");
    let resets = |delays: [u64; 4]| delays.map(|delay| (START + delay).to_string()).join(", ");
    assert_eq!(header(&gate.send(line), "X-RateLimit"), "1, 1, 1, 1");
    assert_eq!(gate.passes(2400, line), 2299);

    let denial = gate.send(line);
    let expected = [
        "X-RateLimit: 2300, 2300, 2300, 2300",
        "X-RateLimit-Remaining: 0, 2200, 6500, 103300",
        &format!("X-RateLimit-Reset: {}", resets([930, 1860, 3720, 89_280])),
        "Retry-After: 930",
        "Content-Type: application/json",
    ];
    assert_eq!(headers(&denial), expected);
    let body = json(&denial);
    assert_eq!(
        json!([body["Type"], body["Date"], body.get("errors").unwrap()]),
        json!(["rate_limit", START, null])
    );
    assert!(body["Message"].is_string() && body["Id"].is_string());

    gate.wait(seconds(929));
    assert_eq!(gate.passes(30, line), 0);
    gate.wait(seconds(1));
    assert_eq!(gate.passes(2400, line), 2200);
}

#[test]
fn agents_have_a_sliding_window_for_payments_and_one_for_the_rest() {
    let (gate, pay) = (Rig::example("agent-payments"), "POST /v1/payments api_key=k");
    assert_eq!(gate.passes(31, pay), 30);
    assert_eq!(gate.passes(40, "GET /v1/payments/p-1 api_key=k"), 40);
    assert_eq!(gate.passes(40, "GET /v1/payments api_key=k"), 20);
    assert_eq!(gate.passes(31, "POST /v1/payments api_key=rotated"), 30);
    for path in ["/", "/v10/payments", "/docs/v1/x"] {
        assert_eq!(headers(&gate.send(&format!("POST {path} api_key=k"))), [""; 0]);
    }

    // At the window's very end, all of it is still in view.
    let denial = gate.send(pay);
    assert_eq!(header(&denial, "X-RateLimit-Remaining"), "0");
    assert_eq!(header(&denial, "X-RateLimit-Reset"), ((START + 60) * 1000 + 1).to_string());
    let error = json(&denial)["error"].take();
    assert_eq!(
        json!([error["type"], error["code"]]),
        json!(["rate_limited", "rate_limit_exceeded"])
    );
    gate.wait(seconds(90));
    assert_eq!(gate.passes(31, pay), 15);
}
