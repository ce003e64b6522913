//! `tidegate replay` reads any file, and its three reports agree and are well formed.

#![no_main]

use libfuzzer_sys::fuzz_target;
use serde_json::Value;

const POLICY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/policies/ticketing.toml");

fuzz_target!(|bytes: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let rules =
        if bytes.len().is_multiple_of(4) { ["--policy", POLICY] } else { ["--limit", "2/minute"] };
    let replay = |report: &[&str]| {
        let path = file.path().to_str().unwrap();
        let args = [&["tidegate", "replay", path, "--max-keys", "8"], &rules[..], report].concat();
        let (mut out, mut err) = (Vec::new(), Vec::new());
        let status = tidegate_cli::run(args, &mut out, &mut err);
        let [out, err] = [out, err].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(status <= 1 && is_printable(&err), "{status}: {err:?}");
        (status == 0).then_some(out)
    };
    let Some(for_people) = replay(&[]) else { return };
    assert!(is_printable(&for_people), "{for_people:?}");

    let summary: Value = serde_json::from_str(&replay(&["--json"]).unwrap()).unwrap();
    let each = replay(&["--each"]).unwrap();
    let each: Vec<Value> = each.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(summary["requests"], each.len());
    assert_eq!(summary["allowed"], each.iter().filter(|it| it["allowed"] == true).count());
});

fn is_printable(text: &str) -> bool {
    !text.contains(|it: char| it.is_control() && it != '\n')
}
