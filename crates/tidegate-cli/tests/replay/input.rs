//! Logs as people have them.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use serde_json::json;

use crate::{Folder, SAMPLE, replay, requests_at};

const EACH: &str = "--limit 30/minute --each";
const JSON: &str = "--limit 30/minute --json";

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn zstd(text: &str) -> Vec<u8> {
    compress_to_vec(text.as_bytes(), CompressionLevel::Fastest)
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn every_way_of_saving_a_log_gives_the_same_decisions() {
    let expected = replay(EACH, SAMPLE).stdout;
    assert_eq!(expected.lines().count(), SAMPLE.lines().count());

    let marked = format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"));
    let (front, back) = SAMPLE.split_at(SAMPLE.len() / 2);
    let latin1 = SAMPLE.bytes().map(|b| if b == b'M' { 0xe9 } else { b });
    for (form, bytes) in [
        ("no last newline", SAMPLE.trim_end().into()),
        ("lone CR", SAMPLE.replace('\n', "\r").into()),
        ("BOM and CRLF", marked.clone().into()),
        ("UTF-16LE", utf16(SAMPLE, u16::to_le_bytes)),
        ("UTF-16BE", utf16(SAMPLE, u16::to_be_bytes)),
        ("UTF-16LE with BOM", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE with BOM", utf16(&marked, u16::to_be_bytes)),
        ("stray bytes", latin1.collect()),
        ("leading NULs", ("\0".repeat(5001) + SAMPLE).into()),
        ("gzip", gzip(SAMPLE)),
        ("two gzip members", [gzip(front), gzip(back)].concat()),
        ("zstd", zstd(SAMPLE)),
        (
            "zstd frames",
            [b"\x50\x2a\x4d\x18\x01\0\0\0x".into(), zstd(front), zstd(""), zstd(back)].concat(),
        ),
        ("UTF-16 in gzip", gzip(utf16(&marked, u16::to_le_bytes))),
    ] {
        let run = replay(EACH, bytes);
        assert_eq!(run.stderr, "", "{form}");
        assert!(run.stdout == expected, "{form}");
    }
}

#[test]
fn a_dash_is_standard_input() {
    let folder =
        Folder::with(&[("a", gzip(requests_at(&[1, 3]))), ("b", requests_at(&[2]).into())]);
    let run = folder.replay_with_stdin(&format!("{EACH} - b"), "a");
    assert_eq!(run.each("file"), json!(["-", "b", "-"]));

    folder.replay(&format!("{EACH} - -")).assert_fails(2, "`-` is given twice");
}

#[test]
fn unreadable_lines_are_counted_and_the_first_few_named() {
    let log = format!("\n{{\"time\": 1}}\n{}{}", requests_at(&[1]), "oops\n".repeat(30));
    let run = replay(JSON, log);
    assert_eq!(run.json()["requests"], 1);
    assert_eq!(run.json()["skipped"], 31);

    let warnings: Vec<_> = run.stderr.lines().collect();
    assert_eq!(warnings[0], "warning: skipped log:2: the line has no `key` or `ip`");
    assert!(warnings[1].starts_with("warning: skipped log:4: `oops` is neither"));
    assert_eq!(warnings[10..], ["warning: skipped 21 more lines"]);
}

#[test]
fn an_overlong_line_counts_in_an_access_log_and_is_skipped_in_json() {
    let filler = "x".repeat(2 << 20);
    let log = format!(
        "192.0.2.1 - - [15/Jan/2027:08:00:00 +0000] \"GET /{filler}\"\n\
         {{\"time\": 1, \"key\": \"a\", \"body\": \"{filler}\"}}\n"
    );
    let run = replay(EACH, log);
    assert_eq!(run.each("line"), json!([1]));
    assert_eq!(run.stderr, "warning: skipped log:2: the line is longer than 1048576 bytes\n");
}

#[test]
fn keys_that_differ_in_a_stray_byte_stay_apart() {
    let log = b"{\"time\": 1, \"key\": \"\xe8\"}\n{\"time\": 1, \"key\": \"\xe9\"}";
    assert_eq!(replay(EACH, log).each("key"), json!(["%E8", "%E9"]));
}

#[test]
fn an_empty_file_is_a_warning_unless_all_are_empty() {
    let folder = Folder::with(&[("good", SAMPLE), ("new", ""), ("blank", " \n\n")]);
    let run = folder.replay(&format!("{JSON} new good blank"));
    assert_eq!(run.json()["requests"], SAMPLE.lines().count());
    assert_eq!(run.stderr, "warning: new is empty\nwarning: blank is empty\n");

    folder.replay(&format!("{JSON} blank new")).assert_fails(1, "error: blank is empty");
    folder.replay(&format!("{JSON} -")).assert_fails(1, "error: standard input is empty");
}

#[test]
fn a_file_that_cannot_be_read_is_an_error_even_beside_a_good_one() {
    let folder = Folder::with(&[("good", SAMPLE), ("csv", "\nwhen,who\n1,a\n")]);
    for (file, message) in [
        ("csv", "error: csv has no readable line; on line 2, `when,who` is neither"),
        ("missing", "error: cannot read missing: "),
        (".", "error: cannot read .: "),
    ] {
        folder.replay(&format!("{EACH} good {file}")).assert_fails(1, message);
    }
}

#[test]
fn broken_gzip_is_an_error_that_says_so() {
    let mut bytes = gzip(SAMPLE);
    for length in [2, 15, bytes.len() / 2, bytes.len() - 1] {
        replay(JSON, &bytes[..length]).assert_fails(1, "cannot read log: the gzip data ends early");
    }
    let checksum = bytes.len() - 8;
    bytes[checksum] ^= 1;
    replay(JSON, bytes).assert_fails(1, "cannot read log: the gzip data is damaged");
}

#[test]
fn broken_zstd_is_an_error_that_says_so() {
    let mut bytes = zstd(SAMPLE);
    for length in [4, 15, bytes.len() / 2, bytes.len() - 1] {
        replay(JSON, &bytes[..length]).assert_fails(1, "cannot read log: the zstd data is damaged");
    }
    *bytes.last_mut().unwrap() ^= 1;
    replay(JSON, bytes).assert_fails(1, "its checksum is wrong");
}

#[test]
fn another_compression_is_named_with_a_way_out() {
    replay(JSON, b"\xfd7zXZ\0\0\x04").assert_fails(1, "use `xz -dc FILE | tidegate");
}
