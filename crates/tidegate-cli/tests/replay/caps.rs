//! Input far past each stated limit, in a process that is killed if it takes much memory or time.

use std::process::Command;

use crate::{Folder, Run};

const KIB: u32 = 512 * 1024;
const CPU_SECONDS: u32 = 20;

/// Runs a shell command in which `tidegate` is the capped binary, and `p.toml` holds `policy`.
fn capped(script: &str, policy: &str) -> Run {
    let folder = Folder::with(&[("p.toml", format!("version = 1\n{policy}"))]);
    let binary = env!("CARGO_BIN_EXE_tidegate");
    let cap = format!("ulimit -d {KIB}; ulimit -t {CPU_SECONDS}");
    let script = format!("tidegate() ({cap}; exec '{binary}' \"$@\"); {script}");
    Run::of(Command::new("sh").args(["-c", &script]).current_dir(folder.0.path()))
}

fn repeat(times: usize, item: impl Fn(usize) -> String) -> String {
    (0..times).map(item).collect()
}

#[test]
fn a_policy_without_end_is_refused() {
    capped("tidegate check /dev/zero", "").assert_fails(1, "larger than 4 MiB");
    capped("tidegate replay --policy /dev/zero -", "").assert_fails(1, "larger than 4 MiB");
}

#[test]
fn a_policy_with_too_much_of_anything_is_refused() {
    let rule = |name: usize, terms: &str| format!("[[rule]]\nname='r{name}'\nkey=[]\n{terms}\n");
    let limited = |name, terms: &str| rule(name, &format!("limit='1/s'\n{terms}"));
    let list = |times, item: fn(usize) -> String| format!("[{}]", repeat(times, item));
    for (policy, most) in [
        (repeat(50_000, |n| limited(n, "")), "5000"),
        (repeat(4000, |n| limited(n, &format!("group='g{n}'"))), "16"),
        (repeat(10_000, |n| format!("[[exempt]]\nwhen.user='{n}'\n")), "1000"),
        (limited(0, &format!("paths={}", list(100_000, |n| format!("'/{n}',")))), "10000"),
        (limited(0, &format!("paths='{}'", "/a".repeat(1_000_000))), "32"),
        (limited(0, &repeat(100_000, |n| format!("when.a{n}='x'\n"))), "32"),
        (limited(0, &format!("methods={}", list(100_000, |n| format!("'M{n}',")))), "63"),
        (rule(0, &format!("limit='{}'", "1/s;".repeat(500_000))), "1024"),
        (format!("response.body='{}'", "x".repeat(2_000_000)), "16384"),
        (format!("rule={}", "[".repeat(2_000_000)), "recurs"),
        (format!("{}a=1", "a.".repeat(1_000_000)), "recurs"),
    ] {
        let run = capped("tidegate check p.toml", &policy);
        assert!(run.stderr.len() < 1000, "the input is echoed: {:.200}", run.stderr);
        run.assert_fails(1, most);
    }
}

#[test]
fn a_line_longer_than_memory_is_skipped() {
    let line = r#"{"time": 1, "key": "a"}"#;
    let input = format!("(printf '{{'; head -c 600000000 /dev/zero; echo; echo '{line}')");
    let summary = capped(&format!("{input} | tidegate replay --limit 1/s --json -"), "").json();
    assert_eq!((&summary["requests"], &summary["skipped"]), (&1.into(), &1.into()));
}

#[test]
fn requests_that_never_end_are_cut_short() {
    let line = r#"{"time": 1, "key": &, "duration": 1e30}"#;
    let script =
        format!("seq 50010 | sed 's/.*/{line}/' | tidegate replay --policy p.toml --json -");
    let run = capped(&script, "rule = [{ name = 'r', key = 'key', in_flight = 1 }]");
    assert_eq!((&run.json()["allowed"], &run.json()["cut_short"]), (&50_010.into(), &10.into()));
    assert!(
        run.stderr.contains("over 50,000 requests were in progress at once and 10 ended early")
    );
}

#[test]
fn a_table_larger_than_memory_is_an_error() {
    let run = capped("tidegate replay --limit 1/s --max-keys 1000000000 p.toml", "");
    assert!(run.status.is_some() && run.stderr.contains("lower max_keys"), "{run:?}");
}
