//! Matching, keys, costs, overrides, shadows and counters.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tidegate::{GateErrorKind, Outcome, Request};

use crate::{Rig, header, seconds, with_request};

#[test]
fn a_rule_that_denies_leaves_the_others_uncharged() {
    let gate = Rig::new(
        "rule = [{ name = 'all', key = 'ip', limit = '10/minute' },
                 { name = 'a', group = 'route', paths = '/a', key = 'ip', limit = '3/minute' }]",
    );
    assert_eq!((gate.passes(5, "GET /a"), gate.passes(10, "GET /b")), (3, 7));
    let counts: Vec<_> = gate.stats().rules.iter().map(|it| (it.allowed, it.denied)).collect();
    assert_eq!(counts, [(10, 3), (3, 2)]);
}

#[test]
fn the_parts_of_a_key_do_not_run_together() {
    let gate =
        Rig::new("rule = [{ name = 'r', key = ['a', 'b'], fallback = 'b', limit = '1/day' }]");
    for key in ["a=x b=yz", "a=xy b=z", "a=z b=xy", "b=xyz", "b=z"] {
        assert_eq!(gate.passes(2, &format!("GET / {key}")), 1, "{key}");
    }
}

#[test]
fn the_method_and_the_path_can_be_a_key() {
    let gate = Rig::new("rule = [{ name = 'r', key = ['method', 'path'], limit = '1/day' }]");
    let lines = ["GET /a", "head //a/", "POST /a", "GET /b", "BREW /a", "brew /a"];
    assert_eq!(lines.map(|line| gate.passes(1, line)), [1, 0, 1, 1, 1, 0]);
}

#[test]
fn a_missing_key_is_unlimited_only_by_choice() {
    for (choice, passes) in [("", 2), (", missing_key = 'deny'", 0), (", missing_key = 'allow'", 6)]
    {
        let gate =
            Rig::new(&format!("rule = [{{ name = 'r', key = 'user', limit = '2/day'{choice} }}]"));
        assert_eq!(gate.passes(3, "GET / ip=192.0.2.1") + gate.passes(3, "GET / user="), passes);
        assert_eq!(gate.passes(3, "GET / user=ada"), 2);
        assert_eq!(gate.stats().rules[0].missing_key, 6);
    }
}

#[test]
fn a_cost_is_the_rule_s_or_else_the_call_s() {
    let gate = Rig::new(
        "rule = [{ name = 'tokens', key = [], limit = '10/100s' },
                 { name = 'calls', group = 'calls', key = [], limit = '9/day', cost = 3 }]",
    );
    assert_eq!([8, 5, 2].map(|cost| gate.passes(1, &format!("GET / cost={cost}"))), [1, 0, 1]);
    assert_eq!(gate.passes(2, "GET / cost=0"), 1);
    for cost in [11, u64::MAX] {
        let never = gate.send(&format!("GET / cost={cost}"));
        assert_eq!((never.retry_after(), &*header(&never, "Retry-After")), (None, "86400"));
    }
}

#[test]
fn head_counts_as_get_unless_a_rule_names_it() {
    let gate = Rig::new(
        "rule = [{ name = 'get', methods = 'get', key = [], limit = '9/day' },
                 { name = 'head', methods = 'HEAD', paths = '/files/*', key = [], limit = '9/day' },
                 { name = 'rest', key = [], limit = '9/day' }]",
    );
    for (line, rule) in
        [("HEAD /a", "get"), ("HEAD /files/a", "head"), ("GET /files/a", "get"), ("PUT /", "rest")]
    {
        assert_eq!(gate.send(line).rule(), Some(rule), "{line}");
    }
}

#[test]
fn the_first_override_applies_and_one_set_while_running_wins() {
    let gate = Rig::new(
        "attributes.region = {}
         [[rule]]
         name = 'r'
         key = 'user'
         limit = '1/day'
         override = [{ when = { tenant = 7, plan = true }, limit = '2/day' },
                     { when = { plan = ['a', 'b'] }, limit = '3/day' },
                     { addresses = '10.0.0.0/8', limit = 'unlimited' }]",
    );
    let limit = |caller: &str| gate.send(&format!("GET / {caller}")).limit();
    let callers = ["tenant=7", "tenant=7 plan=b", "plan=b ip=10.0.0.1", "ip=10.0.0.1"];
    assert_eq!(callers.map(limit), [Some(1), Some(2), Some(3), None]);

    gate.set_override("r", "region", "eu", "4/day").unwrap();
    gate.set_override("r", "user", "ada", "5/day").unwrap();
    gate.set_override("r", "ip", "2001:db8::1", "6/day").unwrap();
    let callers = ["plan=a region=eu", "region=eu user=ada", "ip=2001:db8::2"];
    assert_eq!(callers.map(limit), [4, 5, 6].map(Some));
    assert_eq!([0, 1].map(|_| gate.remove_override("r", "user", "ada")), [Ok(true), Ok(false)]);

    for (rule, attribute, value, limits, message) in [
        ("s", "user", "a", "1/s", "no rule is named \"s\"; choose from r"),
        ("r", "usre", "a", "1/s", "did you mean \"user\"?"),
        ("r", "user", "", "1/s", "must be from 1 to 8192"),
        ("r", "ip", "10.0.0.0/8", "1/s", "is not one client"),
        ("r", "user", "a", "1/fortnight", "invalid limit"),
    ] {
        let error = gate.set_override(rule, attribute, value, limits).unwrap_err();
        assert_eq!(error.kind(), GateErrorKind::InvalidArgument);
        assert!(error.to_string().contains(message), "{error}");
    }
}

#[test]
fn a_shadow_counts_and_changes_nothing() {
    let gate = Rig::new(
        "ban = { by = 'ip', after = 1, within = '1m', duration = '1h' }
         rule = [{ name = 'trial', key = 'ip', limit = '2/day', shadow = true },
                 { name = 'real', key = 'ip', limit = '5/day' }]",
    );
    assert_eq!(header(&gate.send("GET / ip=::1"), "RateLimit-Policy"), r#""real";q=5;w=86400"#);
    assert_eq!(gate.passes(5, "GET / ip=::1"), 4);
    let trial = gate.stats().rules.remove(0);
    assert_eq!((trial.shadow, trial.allowed, trial.would_deny, trial.denied), (true, 2, 3, 0));
}

#[test]
fn an_attribute_comes_from_the_application_or_else_from_one_header() {
    let gate = Rig::new(
        "rule = [{ name = 'r', key = 'key', limit = '9/day' }]
         attributes.key = { header = 'Authorization', prefix = 'Bearer ' }",
    );
    let request = Request::new("GET", "/");
    for (line, key) in
        [(" BEARER\t k ", Some("k")), ("Basic k", None), ("Bearer ", None), ("", None)]
    {
        let headers = [("authorization", line)];
        assert_eq!(gate.attribute(&request.headers(&headers), "key").as_deref(), key);
    }
    let two = [("Authorization", "Bearer a"), ("Authorization", "Bearer b")];
    assert_eq!(gate.check(&request.headers(&two)).status(), 400);
    assert_eq!(gate.check(&request.headers(&[two[0]; 2])).status(), 200);
    let given = request.headers(&two).attributes(&[("key", "c"), ("ip", "192.0.2.1")]);
    assert_eq!(
        ["key", "ip"].map(|name| gate.attribute(&given, name)),
        [Some("c".into()), Some("192.0.2.1".into())]
    );
}

#[test]
fn a_path_or_a_key_that_is_too_long_is_refused() {
    let gate = Rig::new("rule = [{ name = 'r', key = 'user', limit = '9/day' }]");
    let fill = |bytes| "x".repeat(bytes);
    let status = |line: String| gate.send(&line).status();
    assert_eq!(status(format!("GET /{}?{} user={}", fill(8191), fill(9000), fill(8192))), 200);
    assert_eq!(status(format!("GET /{}", fill(8192))), 414);
    let refused = gate.send(&format!("GET / user={}", fill(8193)));
    assert_eq!((refused.status(), refused.outcome()), (400, Outcome::Refused));
    assert_eq!(crate::json(&refused)["detail"], "The user is longer than 8192 bytes.");
}

#[test]
fn a_clock_that_steps_back_changes_nothing() {
    let gate = Rig::new("rule = [{ name = 'r', key = [], limit = '10/second' }]");
    assert_eq!(gate.passes(1, "GET /"), 1);
    gate.clock.set(gate.clock.now_ns() - 1_600_000_000);
    assert_eq!(gate.send("GET /").remaining(), Some(8));
}

#[test]
fn the_counters_are_prometheus_text() {
    let gate =
        Rig::new("rule = [{ name = 'r', key = 'user', limit = '1/day' }]\nexempt.paths = '/up'");
    gate.ban("ip", "::1", Some(seconds(1))).unwrap();
    ["GET /", "GET /", "GET /", "GET /up", "GET / ip=::1"]
        .into_iter()
        .for_each(|line| _ = gate.send(line));
    let text = gate.stats().prometheus().to_string();
    let samples: Vec<_> =
        text.lines().filter(|it| !it.starts_with('#') && !it.ends_with(" 0")).collect();
    let expected = [
        r#"tidegate_requests_total{outcome="allowed"} 1"#,
        r#"tidegate_requests_total{outcome="exempt"} 1"#,
        r#"tidegate_requests_total{outcome="denied"} 2"#,
        r#"tidegate_requests_total{outcome="banned"} 1"#,
        r#"tidegate_rule_requests_total{rule="r",result="allowed"} 1"#,
        r#"tidegate_rule_requests_total{rule="r",result="denied"} 2"#,
        r#"tidegate_rule_missing_key_total{rule="r"} 3"#,
        "tidegate_bans_running 1",
    ];
    assert_eq!(samples, expected);
    assert!(text.contains("\n# TYPE tidegate_bans_running gauge\n") && text.ends_with('\n'));
}

#[test]
fn each_of_a_thousand_rules_has_its_own_quota_and_counters() {
    let rule = |n| {
        format!(
            "[[rule]]\nname = 'r{n}'\nwhen.tenant = 't{n}'\nkey = []\nlimit = '{}/day'\n",
            n % 3
        )
    };
    let gate = Rig::new(&(0..1000).map(rule).collect::<String>());
    (0..1000).for_each(|n| assert_eq!(gate.passes(2, &format!("GET / tenant=t{n}")), n % 3));
    assert!(
        (0..).zip(gate.stats().rules).all(|(n, it)| (it.allowed, it.denied) == (n % 3, 2 - n % 3))
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 128, ..Default::default() })]

    /// The index finds what a reading of the file from the top would, and so does `explain`.
    #[test]
    fn the_first_match_applies(
        rules in prop::collection::vec((r"(/[a-f]|/\{x\}){0,2}(/\*)?", "[a-f]?", "[a-f]?"), 1..80),
        requests in prop::collection::vec(("(/[a-f]){1,3}", "[a-f]", "[a-f]"), 30),
    ) {
        let rule = |(n, (path, t, p)): (usize, &(String, String, String))| {
            let when = [("t", t), ("p", p)].into_iter().filter(|it| !it.1.is_empty());
            let when: String = when.map(|(name, value)| format!("when.{name} = '{value}'\n")).collect();
            format!("[[rule]]\nname = '{n}'\npaths = '/{path}'\nkey = []\nlimit = '99/s'\n{when}")
        };
        let gate = Rig::new(&rules.iter().enumerate().map(rule).collect::<String>());
        for (path, t, p) in requests {
            let first = rules.iter().position(|(pattern, rule_t, rule_p)| {
                let stem: Vec<_> = pattern.trim_end_matches("/*").split('/').collect();
                let names: Vec<_> = path.split('/').collect();
                (names.len() == stem.len() || pattern.ends_with('*') && names.len() > stem.len())
                    && stem.iter().zip(names).all(|(&want, got)| want == got || want == "{x}")
                    && t.contains(rule_t)
                    && p.contains(rule_p)
            });
            let line = format!("GET {path} t={t} p={p}");
            prop_assert_eq!(gate.send(&line).rule().map(|name| name.parse().unwrap()), first);
            let explained = with_request(&line, |request| gate.explain(request));
            let yes = explained.lines().find(|it| it.ends_with(": yes"));
            prop_assert_eq!(yes.map(|it| it.split_whitespace().next().unwrap().parse().unwrap()), first);
            let warned = first.map(|n| format!("rule \"{n}\" can never match"));
            prop_assert!(warned.is_none_or(|it| !gate.warnings().concat().contains(&it)));
        }
    }
}

/// A peek always takes the general path.
#[test]
fn the_usual_check_meets_the_rule_and_limit_that_a_peek_does() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
    for _ in 0..crate::stores::many(100) {
        let mut selector = || {
            let path =
                [0; 3].map(|_| pick(&["", "/a", "/b", "/{x}"])).concat() + pick(&["/", "/*"]);
            let methods = pick(&["", "methods = 'GET',", "methods = ['POST', 'HEAD'],"]);
            let when = pick(&[
                "",
                "",
                "when.plan = 'x',",
                "when.plan = ['x', 'y'],",
                "when.plan = false,",
            ]);
            let plan = pick(&["x", "y", "z"]);
            (format!("{methods} {when} paths = '{path}'"), plan)
        };
        let exempt = format!(
            "exempt = [{{ {}, addresses = '::1' }}, {{ methods = 'PUT', paths = '/b/*' }}]",
            selector().0
        );
        let rule = |n: usize| {
            let (selector, plan) = selector();
            let overrides = format!("override = [{{ when.plan = '{plan}', limit = '900/day' }}],");
            format!(
                "{{ name = 'r{n}', key = [], limit = '{n}000/day', {} {selector} }}",
                &overrides[..overrides.len() * (n % 2)]
            )
        };
        let gate = Rig::new(&format!(
            "{exempt}\nrule = [{}]",
            (1..=6).map(rule).collect::<Vec<_>>().join(",")
        ));
        for _ in 0..100 {
            let path = [0; 4].map(|_| pick(&["", "/a", "/b", "/c"])).concat() + pick(&["/", "/a"]);
            let line = format!(
                "{} {path} plan={}",
                pick(&["GET", "POST", "HEAD", "PUT", "MOVE"]),
                pick(&["", "x", "y"])
            );
            let (peek, check) = (gate.look(&line), gate.send(&line));
            assert_eq!(
                (peek.outcome(), peek.rule(), peek.limit()),
                (check.outcome(), check.rule(), check.limit()),
                "{line}"
            );
        }
    }
}
