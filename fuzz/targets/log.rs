//! `tidegate replay` reads any file, its three reports are well formed, and they and `suggest` agree.

#![no_main]

use libfuzzer_sys::fuzz_target;
use serde_json::Value;

const POLICY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/policies/ticketing.toml");
const FORMAT: &str =
    r#"$remote_addr $a $remote_user [$time_local] "$request" $status $http_x_forwarded_for"#;

fuzz_target!(|bytes: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    // The length picks the options, so that each input is a plain log.
    let options: &[&str] = match bytes.len() % 16 {
        1 => &["--format", FORMAT],
        2 => &["--field", "key=user"],
        3 => &["--trusted-proxies", "all"],
        _ => &[],
    };
    let run = |command: &[&str]| {
        let input = [file.path().to_str().unwrap(), "--max-keys", "8"];
        let args = [&["tidegate"], command, &input, options].concat();
        let (mut out, mut err) = (Vec::new(), Vec::new());
        let status = tidegate_cli::run(args, &mut out, &mut err);
        let [out, err] = [out, err].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(status <= 1 && is_printable(&err), "{status}: {err:?}");
        (status == 0).then_some(out)
    };
    let json =
        |command: &[&str]| run(&[command, &["--json"]].concat()).unwrap().parse::<Value>().unwrap();

    let has_policy = bytes.len().is_multiple_of(4);
    let replay =
        if has_policy { ["replay", "--policy", POLICY] } else { ["replay", "--limit", "2/minute"] };
    let Some(for_people) = run(&replay) else { return };
    assert!(is_printable(&for_people), "{for_people:?}");

    let summary = json(&replay);
    // A few bytes can stand for very many requests, which would only be slow.
    if summary["requests"].as_u64() > Some(1000) {
        return;
    }
    let each = run(&[&replay[..], &["--each"]].concat()).unwrap();
    let each: Vec<Value> = each.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(summary["requests"], each.len());
    assert_eq!(summary["allowed"], each.iter().filter(|it| it["allowed"] == true).count());
    let formats = summary["formats"].as_array().unwrap().iter();
    assert_eq!(
        summary["requests"],
        formats.map(|it| it["requests"].as_u64().unwrap()).sum::<u64>()
    );

    if !has_policy {
        let found = json(&["suggest"]);
        assert_eq!(
            (&found["requests"], &found["skipped"]),
            (&summary["requests"], &summary["skipped"])
        );
        if let Some(limit) = found["limits"][0]["limit"].as_str() {
            let again = json(&["replay", "--limit", limit]);
            assert!(again["denied"] == found["limits"][0]["denied"] || again["evictions"] != 0);
        }
    }
});

fn is_printable(text: &str) -> bool {
    !text.contains(|it: char| it.is_control() && it != '\n')
}
