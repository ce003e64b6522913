//! `check` and `explain`.

use crate::{Folder, Run, example_policy, one_rule};

fn run(args: &str) -> Run {
    let rule = |name| format!("[[rule]]\nname = '{name}'\nkey = 'ip'\nlimit = '1/s'\n");
    let folder = Folder::with(&[
        ("good", example_policy("ticketing")),
        ("odd", format!("version = 1\n{}{}", rule("a"), rule("b"))),
        ("bad", format!("version = 1\n{}", rule("a").replace("limit", "limt"))),
    ]);
    Run::of(&mut folder.tidegate(args))
}

#[test]
fn check_passes_with_warnings_unless_it_is_strict() {
    let checked = run("check good odd");
    assert_eq!(
        (checked.status, &*checked.stdout),
        (Some(0), "good: valid, with 4 rules\nodd: valid, with 2 rules\n")
    );
    assert!(checked.stderr.starts_with("warning: odd:6:1: rule \"b\" can never match"));
    run("check --strict odd").assert_fails(1, "error: 1 of 1 file did not pass");
}

#[test]
fn check_names_the_mistake_in_every_file() {
    let mistake = "error: bad:5:1: unknown field \"limt\" in a rule; did you mean \"limit\"?\n";
    assert_eq!(run("check bad").stderr, mistake);
    for message in [mistake, "error: cannot read missing: ", "error: 2 of 2 files did not pass"] {
        run("check missing bad").assert_fails(1, message);
    }
}

#[test]
fn the_manual_shows_an_explanation() {
    let args = "POST //purchases --ip 192.0.2.1 --attr tenant=partner-1";
    let explained = run(&format!("explain --policy good {args}"));
    assert_eq!((explained.status, &*explained.stderr), (Some(0), ""));
    let shown = format!("{args}\n{}```", explained.stdout);
    assert!(include_str!("../../../../docs/policy.md").contains(&shown), "{}", explained.stdout);
}

#[test]
fn explain_names_the_override_the_exemption_or_the_denial() {
    for (args, expected) in [
        (
            "HEAD / --attr tenant=enterprise-1",
            "limit: 1000/minute (fixed-window), by the override on line",
        ),
        ("GET /health/live", "Result: exempt, by line"),
        ("POST /transfers --cost 6", "Result: denied by transfers"),
        ("DELETE /", "Result: allowed, since no rule applies"),
        ("GET / --attr user=\x1b[2J", r#"key: user is "\u{1b}[2J""#),
    ] {
        let explained = run(&format!("explain --policy good {args}")).stdout;
        assert!(explained.contains(expected), "{explained}");
    }
    assert!(
        run("explain --policy good GET / --attr usr=a").stderr.contains("takes no attribute `usr`")
    );
    run("explain --policy good GET / --attr user").assert_fails(2, "write a name, `=` and a value");
}

#[test]
fn explain_matches_a_path_with_its_root_and_without() {
    let folder = Folder::with(&[("p", one_rule("paths = '/login'\nkey = 'ip'\nlimit = '1/s'"))]);
    let explain = |args| Run::of(&mut folder.tidegate(&format!("explain --policy p POST {args}")));
    assert!(explain("/api/login").stdout.contains("r (line 2): no, the path differs"));
    for args in ["/api/login --root /api", "/login --root /api/"] {
        assert!(explain(args).stdout.contains("r (line 2): yes"), "{args}");
    }
    explain("/login --root api").assert_fails(2, "write a path that starts with a slash");
}

#[test]
fn explain_takes_the_client_as_an_attribute_but_not_the_path() {
    let explained = run("explain --policy good GET / --attr ip=192.0.2.7");
    assert!(explained.stdout.contains("ip is \"192.0.2.7\""), "{explained:?}");
    assert_eq!(explained.stderr, "");
    let explained = run("explain --policy good GET / --attr path=/a");
    assert!(explained.stderr.contains("takes no attribute `path`"), "{explained:?}");
}

#[test]
fn explain_shows_a_key_from_the_path_and_the_permits() {
    let policy = one_rule("paths = '/jobs/{id}'\nkey = 'id'\nin_flight = 3");
    let folder = Folder::with(&[("p", policy)]);
    let explained = Run::of(&mut folder.tidegate("explain --policy p GET /jobs/7")).stdout;
    for part in ["key: id is \"7\"", "in flight: at most 3; 3 free"] {
        assert!(explained.contains(part), "{explained}");
    }
}

#[test]
fn check_warns_of_a_key_that_nothing_supplies_and_of_a_converter() {
    let policy = one_rule("paths = '/a/{id:slug}'\nkey = 'user'\nlimit = '1/s'");
    let checked = Run::of(&mut Folder::with(&[("p", policy)]).tidegate("check --strict p"));
    checked.assert_fails(1, "nothing is declared to supply \"user\"");
    checked.assert_fails(1, "{id:slug} matches any one segment");
}

#[test]
fn check_gives_the_tables_sizes_and_warns_of_a_file_that_would_be_short_of_room() {
    let rule = |name, limit| {
        format!(
            "[[rule]]\nname = '{name}'\npaths = '/{name}'\nkey = 'ip'\nalgorithm = 'sliding-log'\nlimit = '{limit}'\n"
        )
    };
    let folder = Folder::with(&[(
        "logs",
        format!("version = 1\n{}{}", rule("a", "5/hour"), rule("b", "5000/hour")),
    )]);
    let checked = Run::of(&mut folder.tidegate("check --strict logs"));
    assert_eq!(checked.status, Some(0));
    for part in [
        "5/hour (sliding-log): 1,007,452 keys in",
        "; in a file, 732 keys in 268.4 MB",
        "warning: logs: in a state file, 5/hour",
    ] {
        assert!(checked.stderr.contains(part), "{}", checked.stderr);
    }
    assert!(!Run::of(&mut folder.tidegate("check --max-keys 500 logs")).stderr.contains("warning"));

    let shown =
        format!("tidegate check good\n{}{}```", run("check good").stdout, run("check good").stderr);
    assert!(
        include_str!("../../../../docs/policy.md")
            .contains(&shown.replace("good", "ticketing.toml")),
        "{shown}"
    );
}
