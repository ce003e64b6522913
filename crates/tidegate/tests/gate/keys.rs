//! Where a key comes from, and that it has one quota however it is spelt.

use tidegate::{Limits, Outcome, Request};

use crate::{Rig, header, with_request};

fn keyed(key: &str, more: &str) -> Rig {
    Rig::new(&format!("{more}\n[[rule]]\nname = 'r'\nkey = {key}\nlimit = '1/day'"))
}

fn by_path(paths: &str, more: &str) -> Rig {
    Rig::new(&format!(
        "rule = [{{ name = 'r', paths = '{paths}', key = 'id', limit = '1/day' }}]\n{more}"
    ))
}

fn passing<const N: usize>(gate: &Rig, targets: [&str; N]) -> [usize; N] {
    targets.map(|target| gate.passes(1, &format!("GET {target}")))
}

#[test]
fn padding_gives_a_credential_no_second_quota() {
    let gate =
        keyed("'token'", "attributes.token = { header = 'Authorization', prefix = 'Bearer ' }");
    let token = |line: &[u8]| {
        gate.attribute(&Request::new("GET", "/").headers(&[("Authorization", line)]), "token")
    };
    let bytes = (0..=0x20).chain(0x7f..=0xa0).map(|byte| vec![byte]);
    let characters =
        "\u{85}\u{a0}\u{2003}\u{3000}\u{feff}".chars().map(|it| it.to_string().into_bytes());
    for pad in bytes.chain(characters) {
        let line = [&pad[..], b"bearer", &pad, &pad, b"K", &pad, b" ", &pad].concat();
        assert_eq!(token(&line).as_deref(), Some("K"), "{pad:?}");
    }
    for whole in ["à", "voilà", "Å", "K\u{a0}K"] {
        assert_eq!(token(format!("Bearer {whole}").as_bytes()).as_deref(), Some(whole));
    }
    assert_eq!(token(b"BearerK"), None);
}

#[test]
fn a_key_can_ignore_case_wherever_it_is_used() {
    let gate = Rig::new(
        "attributes.email.ignore_case = true
         ban.by = 'email'
         exempt = [{ when.email = 'Root@Example.com' }]
         rule = [{ name = 'r', key = 'email', limit = '1/day' }]",
    );
    let lines = [
        "/ email=Émile@a.fr",
        "/ email=éMILE@A.FR\t",
        "/ email=ROOT@example.com",
        "/ email=root@example.com",
    ];
    assert_eq!(passing(&gate, lines), [1, 0, 1, 1]);
    gate.set_override("r", "email", "ADA@a.fr", "3/day").unwrap();
    assert_eq!(gate.passes(5, "GET / email=Ada@a.fr"), 3);
    gate.ban("email", "Eve@A.fr", None).unwrap();
    assert_eq!(gate.send("GET / email=eVe@a.fr").outcome(), Outcome::Banned);
}

#[test]
fn a_path_s_parameter_is_a_key_in_any_spelling() {
    let gate = by_path("/invites/{id}/resend", "");
    assert_eq!(passing(&gate, ["/invites/1/resend", "/invites/2/resend"]), [1, 1]);
    let again = [
        "/invites/%31/resend/",
        "//invites/1;a/resend",
        "/invites/3/../1/resend",
        "/a/resend id=1",
    ];
    assert_eq!(passing(&gate, again), [0, 0, 0, 1]);
    assert_eq!(
        passing(&gate, ["/invites/9/resend id=1", "/invites/9/resend"]),
        [0, 1],
        "the application's wins"
    );
    assert_eq!(
        with_request("GET /invites/a%40b/resend", |it| gate.attribute(it, "id")).unwrap(),
        "a@b"
    );
    assert!(gate.warnings().is_empty());

    assert_eq!(passing(&by_path("/{id:int}", ""), ["/7", "/007", "/+7", "/70"]), [1, 0, 0, 1]);
    assert_eq!(passing(&by_path("/{id:uuid}", ""), ["/ab-01", "/AB01", "/ab-02"]), [1, 0, 1]);
    assert_eq!(
        passing(&by_path("/f/{id:path}", ""), ["/f/a/b", "/f/a%2Fb", "/f/a//b/", "/f/a"]),
        [1, 0, 0, 1]
    );
}

#[test]
fn an_attribute_that_is_listed_comes_from_the_path_only_if_it_says_so() {
    assert_eq!(passing(&by_path("/{id}", "attributes.id = {}"), ["/a", "/b"]), [1, 0]);
    let gate = by_path("/{id}", "attributes.id = { path = true, ignore_case = true }");
    assert_eq!(passing(&gate, ["/a", "/b", "/A"]), [1, 1, 0]);
}

#[test]
fn a_rule_with_several_keys_is_listed_and_counted_once() {
    let gate = keyed("'path'", "");
    let verdict = gate.send("GET /a/../b");
    assert_eq!(header(&verdict, "RateLimit-Policy"), r#""r";q=1;w=86400"#);
    assert_eq!(passing(&gate, ["/b", "/c/../b", "/c"]), [0, 0, 1]);
    assert_eq!((gate.stats().rules[0].allowed, gate.stats().rules[0].denied), (2, 2));
}

#[test]
fn the_host_is_a_key() {
    let gate = keyed("'host'", "");
    let status =
        |target, host| gate.check(&Request::new("GET", target).headers(&[("Host", host)])).status();
    let hosts = ["a.example", "A.Example.:443", "b.example", "[::1]:80", "[::1]"];
    assert_eq!(hosts.map(|host| status("/", host)), [200, 429, 200, 200, 429]);
    assert_eq!(
        [status("http://a.example/", ""), status("http://a.example/", "c.example")],
        [429, 400]
    );
}

#[test]
fn a_query_parameter_is_a_key() {
    let gate = keyed("'key'", "attributes.key = { query = 'api key', header = 'X-Key' }");
    let same = [
        "/?api+key=a+b",
        "/?x=1&api%20%6bey=%61%20b%0A",
        "/?api+key=a+b#c",
        "/?x#&api+key=a+b",
        "/?api+key=c",
    ];
    assert_eq!(passing(&gate, same), [1, 0, 0, 0, 1]);
    let status =
        |target| gate.check(&Request::new("GET", target).headers(&[("X-Key", "a b")])).status();
    assert_eq!([status("/"), status("/?api+key=a+b"), status("/?api+key=d")], [429, 429, 400]);
    assert_eq!(gate.send("GET /?api+key=e&api+key=f").status(), 400);
}

#[test]
fn a_key_that_nothing_supplies_draws_a_warning() {
    assert!(keyed("'user'", "").warnings()[0].contains(r#"nothing is declared to supply "user""#));
    assert!(keyed("['user', 'ip', 'host']", "attributes.user = {}").warnings().is_empty());
}

#[test]
fn a_built_in_attribute_is_used_or_else_warned_of() {
    let gate = keyed("'ip'", "");
    let status = |name, value| {
        gate.check(
            &Request::new("GET", "/").peer([10, 0, 0, 1].into()).attributes(&[(name, value)]),
        )
        .status()
    };
    let clients = ["2001:db8::1", "2001:db8::2", "192.0.2.1", "nobody"];
    assert_eq!(clients.map(|client| status("ip", client)), [200, 429, 200, 400]);
    assert!(gate.warnings().is_empty());
    assert_eq!(status("path", "/a"), 200);
    assert!(gate.warnings()[0].contains(r#""path", which is built in"#));
}

#[test]
fn a_request_carries_its_plan() {
    let gate = Rig::new(
        "attributes.user = {}
         rule = [{ name = 'api', key = 'user', limit = '1/day', override = [{ when.user = 'u7', limit = '2/day' }] }]",
    );
    let check = |user: &str, rule, plan: &str| {
        let plan = Limits::new(plan).unwrap();
        gate.check(&Request::new("GET", "/").attributes(&[("user", user)]).limits(&[(rule, &plan)]))
    };
    for count in 1..=crate::stores::many(5000) as u64 {
        assert_eq!(
            check(&format!("u{count}"), "api", &format!("{count}/day")).remaining(),
            Some(count - 1)
        );
    }
    assert_eq!(check("u7", "api", "100/day; 50/hour").remaining(), Some(49));
    assert_eq!(check("u7", "api", "100/day").remaining(), Some(97), "what was spent carries over");
    with_request("GET / user=u7", |it| gate.reset(it)).unwrap();
    assert_eq!(check("u7", "api", "50/hour").remaining(), Some(49));

    gate.set_override("api", "user", "u8", "9/day").unwrap();
    assert_eq!(check("u8", "api", "100/day").limit(), Some(9));
    assert!(gate.warnings().is_empty());
    assert_eq!(check("new", "ipa", "100/day").limit(), Some(1));
    assert!(gate.warnings()[0].ends_with(r#"for "ipa" were not used: no rule has that name"#));
}

#[test]
fn a_peek_changes_nothing_and_a_reset_spares_what_all_share() {
    let gate = Rig::new(
        "ban = { by = 'user', after = 1, within = '1h', duration = '1h' }
         rule = [{ name = 'each', key = 'user', limit = '1/day' },
                 { name = 'all', group = 'all', key = [], limit = '2/day' }]",
    );
    assert_eq!(gate.look("GET / user=a").remaining(), Some(1));
    assert!(gate.send("GET / user=a").allowed());
    assert_eq!([0; 2].map(|_| gate.look("GET / user=a").outcome()), [Outcome::Denied; 2]);
    assert_eq!(gate.stats().requests(Outcome::Denied) + gate.stats().rules[0].denied, 0);

    with_request("GET / user=a", |it| gate.reset(it)).unwrap();
    assert_eq!(passing(&gate, ["/ user=a", "/ user=b"]), [1, 0]);
    with_request("GET /", |it| gate.reset(it)).unwrap();
    assert_eq!(passing(&gate, ["/ user=c", "/ user=a"]), [1, 0]);
}
