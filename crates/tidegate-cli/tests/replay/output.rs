//! What is printed, for people and for programs.

use std::io;

use serde_json::json;

use crate::{Folder, Run, SAMPLE, replay, requests_at};

#[test]
fn the_manual_shows_the_report_on_the_sample_log() {
    let manual = include_str!("../../../../docs/replay.md");
    let run = replay("--limit 30/minute", SAMPLE);
    assert_eq!((run.status, &*run.stderr), (Some(0), ""));
    let shown = format!("examples/sample.log\n{}```", run.stdout);
    assert!(manual.contains(&shown), "{}", run.stdout);
}

#[test]
fn json_has_the_promised_fields() {
    let run = replay("--limit 1/minute --json", requests_at(&[1, 2, 3]) + "oops");
    let expected = json!({
        "requests": 3, "allowed": 1, "denied": 2, "skipped": 1, "late": 0, "evictions": 0,
        "most_limited": [{"key": "a", "denied": 2, "exact": true}],
        "formats": [{
            "name": "JSON", "wrappers": [], "requests": 3, "assumes_utc": false,
            "fields": {"time": ["time"], "key": ["key"]},
        }],
    });
    assert_eq!(run.json(), expected);
}

#[test]
fn each_has_the_promised_fields() {
    let log = r#"{"time": 1800000000.000000001, "key": "a", "cost": 3}"#;
    let expected = json!({
        "file": "log", "line": 1, "time_ns": 1_800_000_000_000_000_001_u64, "key": "a",
        "allowed": true, "remaining": 7, "retry_after_ns": 0, "reset_after_ns": 300_000_000,
    });
    assert_eq!(replay("--limit 10/second --each", log).json(), expected);
}

#[test]
fn a_wait_is_zero_or_nanoseconds_or_null_for_never() {
    let log = [8, 5, 11].map(|cost| format!("{{\"time\": 1, \"key\": 1, \"cost\": {cost}}}\n"));
    let run = replay("--limit 10/second --each", log.concat());
    assert_eq!(run.each("retry_after_ns"), json!([0, 300_000_000, null]));
}

#[test]
fn text_from_a_log_stays_text() {
    let key = "\"}\u{1b}[2J\n";
    let log = format!("{}\nx\u{1b}[2J", json!({"time": 1, "key": key}));
    assert_eq!(replay("--limit 0/minute --each", &log).json()["key"], key);

    let run = replay("--limit 0/minute", &log);
    assert!(run.stdout.contains(r#""}\u{1b}[2J\n"#), "{}", run.stdout);
    assert!(run.stderr.contains(r"`x\u{1b}[2J`"), "{}", run.stderr);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = Folder::with(&[("log", SAMPLE)]);
    for args in ["--limit 1/s log", "--limit 1/s --json log", "--limit 1/s --each log", "--help"] {
        let (_, writer) = io::pipe().unwrap();
        let run = Run::of(folder.command(args).stdout(writer));
        assert_eq!((run.status, &*run.stderr), (Some(0), ""), "{args}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let folder = Folder::with(&[("log", SAMPLE)]);
    let run = Run::of(folder.command("--limit 1/s --json log").stdout(full));
    run.assert_fails(1, "error: cannot write the output: ");
}
