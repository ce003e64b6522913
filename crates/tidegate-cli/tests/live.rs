//! The commands on a live store, beside a gate that stands for its workers. The store is a file, unless
//! `TIDEGATE_TEST_STORE` names a Redis.

#![cfg(target_os = "linux")]

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use tidegate::{Gate, Outcome, Request};

/// Nothing recovers within a test.
const POLICY: &str = "version = 1
    attributes = { user = {}, plan = {} }
    ban = { by = ['user', 'ip'], after = 4, within = '1 year', duration = ['1 week', 'forever'] }

    [[rule]]
    name = 'export'
    paths = '/export'
    key = ['user', 'path']
    limit = '1/year'

    [[rule]]
    name = 'api'
    key = 'user'
    fallback = 'ip'
    limit = '3/year'
    in_flight = 5
    override = [{ when.plan = 'gold', limit = '30/year' }]

    [[rule]]
    name = 'all'
    group = 'all'
    key = []
    limit = '1000/year'";

struct Service {
    folder: TempDir,
    store: String,
}

#[derive(Debug)]
struct Run {
    status: Option<i32>,
    out: String,
    err: String,
}

impl Service {
    fn start() -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("policy.toml"), POLICY).unwrap();
        let store = match std::env::var("TIDEGATE_TEST_STORE") {
            Ok(redis) if redis.starts_with("redis") => {
                format!("{redis}?namespace=live{}&timeout=30s", fastrand::u64(..))
            }
            _ => format!("file://{}/state", folder.path().display()),
        };
        let service = Self { folder, store };
        service.worker();
        service
    }

    fn is_file(&self) -> bool {
        self.store.starts_with("file")
    }

    /// One that has just started.
    fn worker(&self) -> Gate {
        Gate::builder().store(&self.store).max_keys(100).build(POLICY).unwrap()
    }

    fn send(&self, user: &str, times: usize) -> Vec<Outcome> {
        let (worker, attributes) = (self.worker(), [("user", user)]);
        let request = Request::new("GET", "/").attributes(&attributes);
        (0..times).map(|_| worker.check(&request).outcome()).collect()
    }

    fn run_on(&self, store: &str, args: &str) -> Run {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tidegate"));
        command
            .args(args.split(' '))
            .args(["--policy", "policy.toml"])
            .env("TIDEGATE_STORE", store);
        let output = command.current_dir(&self.folder).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        Run { status: output.status.code(), out, err }
    }

    #[track_caller]
    fn run(&self, args: &str) -> Run {
        let run = self.run_on(&self.store, args);
        assert_eq!(run.status, Some(0), "{run:?}");
        run
    }

    #[track_caller]
    fn json(&self, args: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{args} --json")).out).unwrap()
    }

    fn bytes(&self) -> Vec<u8> {
        fs::read(self.folder.path().join("state")).unwrap_or_default()
    }
}

#[test]
fn a_banned_customer_is_found_and_freed() {
    let service = Service::start();
    assert_eq!(service.send("ada", 8).last(), Some(&Outcome::Banned));

    let Run { out: explained, err, .. } = service.run("explain GET / --attr user=ada");
    assert_eq!(err, "", "it takes the store's own size");
    assert!(
        explained.contains("0 left") && explained.contains("Result: banned by user"),
        "{explained}"
    );
    let explained = service.json("explain GET / --attr user=ada");
    assert_eq!([&explained["outcome"], &explained["status"]], [&json!("banned"), &json!(429)]);
    assert_eq!(explained["quotas"][1]["limits"][0]["used"], 3);

    let usage = service.run("usage --attr user=ada");
    assert!(usage.out.starts_with("user \"ada\" is banned for 16"), "{usage:?}");
    assert!(usage.out.contains("api for user \"ada\"\n  3/year: 3 used, 0 left, denied for "));
    assert!(usage.err.contains("rule \"export\" counts by user and path, so it is left out"));

    assert!(service.run("unban --attr user=ada").err.contains("rule api still denies it"));
    assert_eq!(service.send("ada", 3), [Outcome::Denied; 3]);
    assert_eq!(service.json("usage --attr user=ada")["bans"][0]["denials"], 3);
    let freed = service.json("unban --attr user=ada --reset");
    assert_eq!(
        [&freed["unbanned"][0]["was_banned"], &freed["reset"][0]["rule"]],
        [&json!(false), &json!("api")]
    );
    assert_eq!(service.send("ada", 6), [[Outcome::Allowed; 3], [Outcome::Denied; 3]].concat());
}

#[test]
fn a_reset_touches_only_the_quotas_that_it_names() {
    let service = Service::start();
    let used =
        |args| service.json(&format!("usage {args}"))["quotas"][0]["limits"][0]["used"].take();
    let all = || ["--attr user=ada", "--attr user=bob", "--rule all"].map(used);
    ["ada", "bob"].into_iter().for_each(|user| _ = service.send(user, 2));

    assert_eq!(
        service.run("reset --attr user=ada").out,
        "api for user \"ada\" is reset; it had used 2\n"
    );
    assert_eq!(all(), [0, 2, 4]);
    service.run("reset --rule all");
    assert_eq!(all(), [0, 2, 0]);
}

#[test]
fn usage_finds_a_fallback_a_path_a_plan_and_limits_that_requests_carry() {
    let (service, plan) = (Service::start(), "9/month".parse().unwrap());
    let (worker, ada) = (service.worker(), [("user", "ada")]);
    let _in_flight = worker.check(&Request::new("GET", "/").peer("2001:db8::7".parse().unwrap()));
    assert!(worker.check(&Request::new("GET", "/export").attributes(&ada)).allowed());
    assert!(
        worker
            .check(&Request::new("GET", "/").attributes(&ada).limits(&[("api", &plan)]))
            .allowed()
    );

    let first = |args| service.json(&format!("usage {args}"))["quotas"][0].take();
    let by_address = first("--attr ip=2001:db8::/64");
    assert_eq!(
        [&by_address["key"], &by_address["in_flight"]],
        [&json!({"ip": "2001:db8::/64"}), &json!({"limit": 5, "used": 1})]
    );
    assert_eq!(first("--attr user=ada --attr path=/export")["limits"][0]["used"], 1);
    assert_eq!(first("--attr user=ada --attr plan=gold")["limits"][0]["remaining"], 30);
    let carried = "--attr user=ada --rule api --carried 9/month";
    assert_eq!(first(carried)["limits"][0]["remaining"], 8);
    service.run(&format!("reset {carried}"));
    assert_eq!(first(carried)["limits"][0]["remaining"], 9);
}

#[test]
fn a_ban_and_an_override_reach_the_workers_and_add_nothing_to_a_file() {
    let service = Service::start();
    let size = service.bytes().len();
    assert_eq!(service.run("ban --attr user=eve").out, "user \"eve\" is banned for ever\n");
    assert_eq!(
        service.json("ban --attr user=bob --for 90m")["bans"][0]["left_ns"],
        5_400_000_000_000_u64
    );
    let set = service.run("override --attr user=ada --limit 5/month --for 2h");
    assert!(set.out.contains("by a stored override for 2h\n  5/month: 0 used, 5 left"), "{set:?}");
    assert_eq!(set.err.contains("no table for that period"), service.is_file());
    assert_eq!(service.bytes().len(), size);

    assert_eq!([service.send("eve", 1), service.send("bob", 1)], [[Outcome::Banned]; 2]);
    assert_eq!(service.send("ada", 6).iter().filter(|&&it| it == Outcome::Allowed).count(), 5);
    assert_eq!(service.json("metrics")["overrides_stored"], 1);
    for outcome in ["removed", "absent"] {
        assert_eq!(service.json("override --attr user=ada --remove")["override"], outcome);
    }
}

#[test]
fn metrics_are_the_hosts_and_reading_changes_no_byte() {
    let service = Service::start();
    ["ada", "bob"].into_iter().for_each(|user| _ = service.send(user, 4));
    let before = service.bytes();
    let metrics = service.run("metrics");
    service.run("usage --attr user=ada --attr ip=192.0.2.1");
    service.run("explain GET /export --attr user=new");
    assert!(service.bytes() == before);

    if service.is_file() {
        assert!(
            metrics
                .out
                .contains("tidegate_rule_requests_total{rule=\"api\",result=\"denied\"} 2\n")
        );
        assert_eq!(service.json("metrics")["allowed"], 6);
    } else {
        assert!(
            metrics.err.contains("scrape each worker") && !metrics.out.contains("requests_total")
        );
    }
}

#[test]
fn a_store_that_is_not_there_is_an_error_and_is_not_made() {
    let service = Service::start();
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let of_a_limiter = format!("file://{}/other", service.folder.path().display());
    tidegate::Limiter::builder("3/year").store(&of_a_limiter).max_keys(10).build().unwrap();
    for (store, says) in [
        ("file://stat", "No such file"),
        (&of_a_limiter, "no gate has made room"),
        ("memory", "no other process can reach"),
        (&format!("redis://:sesame@{closed}"), "did not answer"),
    ] {
        let changes = ["reset", "ban", "unban", "override --limit 1/day", "usage", "explain GET /"];
        for command in
            changes.map(|it| format!("{it} --attr user=ada")).iter().chain([&"metrics".into()])
        {
            let run = service.run_on(store, command);
            assert!(
                run.status > Some(0) && run.out.is_empty() && run.err.contains(says),
                "{command}: {run:?}"
            );
            assert!(!run.err.contains("sesame"));
        }
    }
    assert!(!service.folder.path().join("stat").exists());
}

#[test]
fn an_order_that_makes_no_sense_changes_nothing_and_says_why() {
    let service = Service::start();
    for (args, says) in [
        ("usage --attr usr=ada", "did you mean \"user\""),
        ("reset --attr plan=gold", "no rule counts by those attributes"),
        ("reset --attr user=ada --rule export", "counts by user and path"),
        ("ban --attr user=ada --attr plan=gold", "bans do not go by plan"),
        ("ban --attr ip=nowhere", "ip"),
        ("ban --attr user=ada --for 0s", "longer than zero"),
        ("override --attr user=ada --limit 5/dya", "dya"),
        ("override --attr user=ada", "--limit"),
    ] {
        let run = service.run_on(&service.store, args);
        assert!(run.status == Some(2) && run.err.contains(says), "{args}: {run:?}");
    }
    assert_eq!(service.send("ada", 1), [Outcome::Allowed]);
}

#[test]
fn a_value_cannot_steer_the_terminal() {
    let out = Service::start().run("usage --attr user=a\u{1b}[2Jb").out;
    assert!(out.contains(r"a\u{1b}[2Jb") && !out.contains('\u{1b}'));
}

#[test]
fn the_dashboard_and_the_alerts_name_only_metrics_that_there_are() {
    let gate = Gate::new(POLICY).unwrap();
    let exposed = gate.stats().prometheus().to_string();
    let dashboard = include_str!("../../../examples/monitoring/dashboard.json");
    let panels = serde_json::from_str::<Value>(dashboard).unwrap()["panels"].take();
    let queries =
        panels.as_array().unwrap().iter().flat_map(|it| it["targets"].as_array().unwrap());
    let queries: Vec<_> = queries.map(|target| target["expr"].as_str().unwrap()).collect();
    let alerts = include_str!("../../../examples/monitoring/alerts.yml");
    let alerts: Vec<_> =
        alerts.lines().filter_map(|line| line.trim().strip_prefix("expr: ")).collect();

    for expression in queries.iter().chain(&alerts) {
        let mut words = expression.split(|c: char| !c.is_alphanumeric() && c != '_');
        let name = words.find(|word| word.starts_with("tidegate")).unwrap();
        assert!(exposed.contains(&format!("# TYPE {name} ")), "{name}");
        let labels = expression.split(['{', '}']).nth(1).unwrap_or_default().split(',');
        let is_exposed =
            |label: &str| exposed.lines().any(|it| it.starts_with(name) && it.contains(label));
        assert!(labels.filter(|it| !it.contains('$')).all(is_exposed), "{expression}");
    }
    for name in ["degraded", "evictions", "bans_dropped"] {
        assert!(alerts.iter().any(|it| it.contains(&format!("tidegate_{name}_total"))), "{name}");
    }
}

#[test]
fn completions_name_every_command() {
    for shell in ["bash", "zsh", "fish"] {
        let mut script = Vec::new();
        assert_eq!(
            tidegate_cli::run(["tidegate", "completions", shell], &mut script, Vec::new()),
            0
        );
        let script = String::from_utf8(script).unwrap();
        assert!(
            ["replay", "unban", "override", "attr"].iter().all(|it| script.contains(it)),
            "{shell}"
        );
    }
}
