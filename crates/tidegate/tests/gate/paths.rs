//! Other spellings of a path.

use tidegate::{Outcome, Request};

use crate::Rig;

#[test]
fn no_spelling_dodges_a_rule() {
    for target in [
        "/purchases?a=/health/live",
        "/purchases#a",
        "/purchases/",
        "//purchases//",
        "/./purchases/.",
        "/a/../purchases",
        "/../../purchases",
        "/health/../purchases",
        "/health/%2e%2E/purchases",
        "/health%2f..%2fpurchases",
        "/health/..;/purchases",
        "/health/..\\purchases",
        "/%70urch%61ses",
        "/purchases;jsessionid=1",
        "purchases",
        "https://shop.example:8443/purchases?a",
    ] {
        let gate = Rig::example("ticketing");
        assert_eq!(gate.passes(3, "POST /purchases user=a"), 3);
        assert_eq!(gate.passes(3, &format!("post {target} user=a")), 2, "{target}");
    }
}

#[test]
fn a_path_is_exempt_only_as_sent_and_once_normalised() {
    let gate = Rig::example("ticketing");
    let is_exempt = |target| gate.send(&format!("GET {target}")).outcome() == Outcome::Exempt;
    for target in [
        "/health",
        "/health/",
        "/health/a/b?c",
        "/health//live/",
        "/health/a/../b",
        "http://h/health/a",
    ] {
        assert!(is_exempt(target), "{target}");
    }
    for target in [
        "/healthy",
        "/health/..",
        "/a/../health/b",
        "//health/a",
        "/%68ealth/a",
        "/health%2Fa",
        "/a?/health/",
        "health/a",
    ] {
        assert!(!is_exempt(target), "{target}");
    }
}

#[test]
fn a_path_that_must_be_escaped_can_be_exempt() {
    let gate = Rig::new("exempt = [{ methods = 'GET', paths = '/café au lait' }]");
    assert_eq!(gate.send("HEAD /caf%C3%a9%20au%20lait").outcome(), Outcome::Exempt);
}

/// A router that resolves nothing hands each of these to the handler for `/files`.
#[test]
fn normalising_does_not_lead_out_of_a_rule() {
    for target in ["/files/../public", "/files/a%2Fb/raw", "/files/..%2F..%2Fpublic/raw"] {
        let gate = Rig::new(
            "rule = [{ name = 'files', paths = ['/files/{id}/{form}'], key = [], limit = '1/day' },
                     { name = 'rest', key = [], limit = '100/day' }]",
        );
        assert_eq!(gate.passes(3, &format!("GET {target}")), 1, "{target}");
    }
}

#[test]
fn a_ban_is_not_dodged_through_two_exemptions() {
    let gate =
        Rig::new("exempt = [{ paths = '/up/*', even_if_banned = true }, { paths = '/open/*' }]");
    gate.ban("ip", "::1", None).unwrap();
    let targets = ["/up/a", "/open/a", "/up/../open/a", "/open/../up/a"];
    assert_eq!(targets.map(|it| gate.passes(1, &format!("GET {it} ip=::1"))), [1, 0, 0, 0]);
}

fn once(paths: &str, more: &str) -> Rig {
    Rig::new(&format!(
        "rule = [{{ name = 'r', paths = '{paths}', key = [], limit = '1/day' }}]\n{more}"
    ))
}

#[test]
fn a_path_that_mixes_oddities_is_charged_where_any_router_takes_it() {
    for (paths, targets) in [
        (
            "/api/search/{q}",
            &["/api%2Fsearch/;cats", "/api%2Fsearch/cats%5Cx", "/api/search/."][..],
        ),
        (
            "/api/search/{q}",
            &["/api/search/..", "/api/search/#", "/api/search/%0A", "/api/search/%2e"],
        ),
        (
            "/reports/big.pdf",
            &["/reports/;/../big.pdf", "/reports/a%5Cb/../big.pdf", "/reports/x//../big%2Epdf"],
        ),
        ("/reports/*", &["/a%5Cb/../reports/big.pdf", "/x/;/../../reports/a"]),
        (
            "/login",
            &["/login%0A", "/lo%09gin", "/login%00.png", "/login%20", "/login;a%2Fb", "/login;/a"],
        ),
        ("/login", &["/health/../login;%2F..%2Fhealth", "/a//../login", "/login/a//../.."]),
        ("/users/{id}/posts", &["/users//posts", "/users/./posts", "/users/a%2Fb/posts;c"]),
    ] {
        for target in targets {
            assert_eq!(once(paths, "").passes(2, &format!("GET {target}")), 1, "{target}");
        }
    }
}

#[test]
fn ordinary_paths_are_not_refused_and_a_tangle_is() {
    let gate = once("/other", "");
    let url = "https%3A%2F%2Fexample.com%2Fa%2F..%2Fb%3Bc%3Fd%20e";
    for target in
        ["/repos/a%2Fb/files/c%2Fd.rs", "/users/CORP%5Cada", "/a;v=1/b/", &format!("/go/{url}")]
    {
        assert_eq!(gate.send(&format!("GET {target}")).outcome(), Outcome::Unlimited, "{target}");
    }
    let tangle = "GET /a%2Fb%5Cc\\d%3Be;f/%2e/..//%0A/g%20/h";
    assert_eq!((gate.send(tangle).status(), once("/*", "").send(tangle).status()), (400, 200));
}

#[test]
fn a_rule_for_all_paths_is_not_charged_for_a_variant_of_another_rule_s() {
    let gate = Rig::new(
        "routing.format_suffix = true
         rule = [{ name = 'search', paths = '/search', key = [], limit = '100/day' },
                 { name = 'rest', key = [], limit = '1/day' }]",
    );
    for target in ["//search", "/./search/", "/%73earch", "/search.json", "/api/search root=/api"] {
        assert_eq!(gate.passes(2, &format!("GET {target}")), 2, "{target}");
    }
    assert_eq!(gate.passes(2, "GET /a/../search"), 1, "a router may take it to another route");
}

#[test]
fn a_rule_matches_with_the_root_and_without() {
    for paths in ["/login", "/api/login"] {
        for target in
            ["/login", "/api/login", "//api/login", "/%61pi%2Flogin", "/apilogin", "/api/../login"]
        {
            assert_eq!(
                once(paths, "").passes(2, &format!("GET {target} root=/api/")),
                1,
                "{target}"
            );
        }
    }
    let is_exempt = |rule, exempt| {
        let gate = once(rule, &format!("exempt = [{{ paths = '{exempt}' }}]"));
        gate.send("GET /api/health root=/api").outcome() == Outcome::Exempt
    };
    assert!(
        is_exempt("/*", "/health")
            && is_exempt("/*", "/api/health")
            && is_exempt("/api/*", "/api/health")
    );
    assert!(!is_exempt("/health", "/api/*"));
}

#[test]
fn a_router_s_options_are_followed_only_if_the_policy_names_them() {
    for (option, target) in [
        ("ignore_case = true", "/LogIn"),
        ("ignore_case = true", "/%4Cogin/"),
        ("format_suffix = true", "/login.json"),
        ("format_suffix = ['xml', '.JSON']", "/login%2Ejson/"),
    ] {
        let passes = |routing: &str| once("/login", routing).passes(2, &format!("GET {target}"));
        assert_eq!((passes(&format!("routing.{option}")), passes("")), (1, 2), "{target}");
    }
    assert_eq!(once("/Café", "routing.ignore_case = true").passes(2, "GET /caf%C3%89"), 1);
    assert_eq!(once("/login", "routing.format_suffix = 'json'").passes(2, "GET /login.png"), 2);
}

#[test]
fn an_overridden_method_is_charged_and_exempt_only_as_both() {
    let gate = Rig::new(
        "routing.method_override = 'X-HTTP-Method-Override'
         exempt = [{ methods = 'OPTIONS' }]
         rule = [{ name = 'deletes', methods = 'DELETE', key = [], limit = '1/day' }]",
    );
    let status = |method, value| {
        let headers = [("x-http-method-override", value)];
        gate.check(&Request::new(method, "/").headers(&headers)).status()
    };
    assert_eq!(
        [status("POST", " delete"), status("OPTIONS", "DELETE"), status("DELETE", "OPTIONS")],
        [200, 429, 429]
    );
    assert_eq!([status("POST", "PUT"), status("POST", "PUT, DELETE")], [200, 400]);
}

#[test]
fn the_rest_of_a_path_is_matched_as_frameworks_write_it() {
    for rest in ["{rest:path}", "{*rest}", "{**rest}", "{rest...}", "{rest:.*}"] {
        let gate = once(&format!("/files/{rest}"), "");
        assert_eq!(
            ["/files/a", "/files/a/b", "/files/", "/file"]
                .map(|it| gate.passes(1, &format!("GET {it}"))),
            [1, 0, 0, 1]
        );
        assert!(gate.warnings().is_empty(), "{rest}");
    }
    for paths in ["/a/{id:int}", "/a/{id:[0-9]{3}}", "/{rest:path}/edit"] {
        assert!(once(paths, "").warnings()[0].contains("one segment"), "{paths}");
    }
}
