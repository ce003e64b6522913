//! The prefixes that container runtimes, syslog and logging libraries put before a line.

use std::borrow::Cow;

use super::stamp::{self, Reading, Stamp};
use crate::log::Client;

const LEVELS: [&str; 5] = ["INFO", "DEBUG", "WARN", "ERROR", "NOTICE"];

/// What was inside a wrapper, with the wrapper's time if it has one.
type Peeled<'a> = (&'a str, Option<Stamp>);
type Peel = fn(&str) -> Option<Peeled<'_>>;

/// The surest first.
const WRAPPERS: [(&str, Peel); 7] = [
    ("syslog", rfc_5424),
    ("syslog", rfc_3164),
    ("Compose", compose),
    ("kubectl", kubectl),
    ("a prefix", time),
    ("a prefix", before_json),
    ("a prefix", level),
];

/// Takes off the outermost wrapper, and gives its name.
pub(super) fn peel(line: &str) -> Option<(&'static str, Peeled<'_>)> {
    WRAPPERS.iter().find_map(|(name, peel)| Some((*name, peel(line)?)))
}

/// A line of a container runtime's log, which may be a piece of a longer one.
pub(super) struct Cri<'a> {
    pub(super) stamp: Stamp,
    pub(super) is_stderr: bool,
    pub(super) is_last: bool,
    pub(super) text: &'a str,
}

/// `2027-01-15T08:00:00.1Z stdout F …`
pub(super) fn cri(line: &str) -> Option<Cri<'_>> {
    let mut parts = line.splitn(4, ' ');
    let (time, stream) =
        (parts.next()?, parts.next().filter(|it| matches!(*it, "stdout" | "stderr"))?);
    let tag = parts.next()?.split(':').next().filter(|it| matches!(*it, "F" | "P"))?;
    let (stamp, text) = (stamp::calendar(time)?, parts.next().unwrap_or(""));
    Some(Cri { stamp, is_stderr: stream == "stderr", is_last: tag == "F", text })
}

/// rsyslog's `message repeated 3 times: [ …]`, which stands for that many more.
pub(super) fn repeated(line: &str) -> Option<(u64, &str)> {
    let (times, rest) = line.strip_prefix("message repeated ")?.split_once(" times: [")?;
    Some((times.parse().ok()?, rest.strip_suffix(']').unwrap_or(rest)))
}

/// Drops the codes that colour a terminal, as Werkzeug, Uvicorn and Compose write them.
pub(super) fn without_colour(line: &str) -> Cow<'_, str> {
    if memchr::memchr(0x1b, line.as_bytes()).is_none() {
        return line.into();
    }
    let mut parts = line.split("\x1b[");
    let mut plain = parts.next().unwrap_or("").to_owned();
    for part in parts {
        match part.trim_start_matches(|it: char| it.is_ascii_digit() || it == ';').strip_prefix('m')
        {
            Some(text) => plain.push_str(text),
            None => plain.extend(["\x1b[", part]),
        }
    }
    plain.into()
}

/// The first word, and what follows the blanks after it.
fn word(text: &str) -> Option<(&str, &str)> {
    let (word, rest) = text.split_once([' ', '\t']).unwrap_or((text, ""));
    (!word.is_empty()).then(|| (word, rest.trim_ascii_start()))
}

/// What follows `<190>`, and the length that may come before that over TCP.
fn after_priority(line: &str) -> Option<&str> {
    let digits = |it: char| it.is_ascii_digit();
    let rest = line.trim_start_matches(digits).trim_ascii_start().strip_prefix('<')?;
    rest.trim_start_matches(digits).strip_prefix('>')
}

/// `<190>1 TIME HOST APP PID ID [DATA] …`
fn rfc_5424(line: &str) -> Option<Peeled<'_>> {
    let (time, mut rest) = word(after_priority(line).unwrap_or(line).strip_prefix("1 ")?)?;
    let stamp = if time == "-" { None } else { Some(stamp::calendar(time)?) };
    for _ in ["host", "app", "pid", "id"] {
        rest = word(rest)?.1;
    }
    match rest.strip_prefix("- ") {
        Some(message) => rest = message,
        None => rest = after_structured_data(rest),
    }
    Some((rest.trim_start_matches([' ', '\u{feff}']), stamp))
}

fn after_structured_data(mut text: &str) -> &str {
    while text.starts_with('[') {
        let (mut is_quoted, mut is_escaped) = (false, false);
        let end = text.bytes().position(|byte| {
            is_quoted ^= byte == b'"' && !is_escaped;
            is_escaped = byte == b'\\' && !is_escaped;
            byte == b']' && !is_quoted
        });
        let Some(end) = end else { break };
        text = &text[end + 1..];
    }
    text
}

/// `<190>Jan 15 08:00:00 HOST TAG[PID]: …`, and the same with the other times of rsyslog and `journalctl`.
fn rfc_3164(line: &str) -> Option<Peeled<'_>> {
    let has_priority = after_priority(line);
    let line = has_priority.unwrap_or(line).trim_ascii_start();
    let (rest, stamp) = if let Some((stamp, rest)) = stamp::prefix(line) {
        (rest, Some(stamp))
    } else if let Some(rest) = stamp::skip_yearless(line) {
        (rest, None)
    } else if let Some((uptime, rest)) = line.strip_prefix('[').and_then(|it| it.split_once(']')) {
        uptime.trim_ascii().parse::<f64>().ok().map(|_| (rest, None))?
    } else if let Some(Reading::Stamp(stamp)) = stamp::parse(word(line)?.0) {
        (word(line)?.1, Some(stamp))
    } else {
        has_priority.map(|rest| (rest, None))?
    };
    let Some(message) = after_tag(rest.trim_ascii_start(), 3) else {
        return has_priority.map(|_| (rest, stamp));
    };
    Some((without_nginx_header(message), stamp))
}

/// nginx sends its host and a tag before each line, which the journal keeps as part of the message.
pub(super) fn without_nginx_header(message: &str) -> &str {
    after_tag(message, 2).unwrap_or(message)
}

/// What follows a tag such as `nginx[71]:`, if one is among the first few words.
fn after_tag(mut text: &str, words: usize) -> Option<&str> {
    for _ in 0..words {
        let (word, rest) = word(text)?;
        if !word.starts_with(|it: char| it.is_alphanumeric() || it == '/') || word.contains('"') {
            return None;
        }
        let is_tag = |tag: &str| tag.ends_with(']') || !tag.contains(':') && tag != "unix";
        match word.strip_suffix(':') {
            Some(tag) if LEVELS.iter().any(|level| tag.starts_with(level)) => return None,
            Some(tag) if is_tag(tag) => return text.get(word.len() + 1..),
            _ => text = rest,
        }
    }
    None
}

/// `web-1  | …`
fn compose(line: &str) -> Option<Peeled<'_>> {
    let (name, rest) = word(line)?;
    let message = rest.strip_prefix('|')?;
    let is_name = Client::address(name).is_none() && !name.contains(':');
    is_name.then(|| (message.strip_prefix(' ').unwrap_or(message), None))
}

/// `[pod/web-1/nginx] …`
fn kubectl(line: &str) -> Option<Peeled<'_>> {
    Some((line.strip_prefix("[pod/")?.split_once("] ")?.1, None))
}

/// A time alone, as from `docker logs --timestamps`, Python's logging or Caddy's console.
fn time(line: &str) -> Option<Peeled<'_>> {
    let (stamp, rest) = match line.strip_prefix('[') {
        Some(inside) => {
            stamp::prefix(inside).and_then(|it| Some((it.0, it.1.strip_prefix(']')?)))?
        }
        None => stamp::prefix(line)?,
    };
    let message =
        [" - ", ": ", " ", "\t"].iter().find_map(|separator| rest.strip_prefix(separator))?;
    Some((message, Some(stamp)))
}

/// Any words before an object, as from stern or Caddy's console.
fn before_json(line: &str) -> Option<Peeled<'_>> {
    let (prefix, object) = line.split_at(line.find("{\"").filter(|&at| at > 0)?);
    let is_prefix = prefix.ends_with([' ', '\t']) && !prefix.contains('"');
    (is_prefix && object.trim_ascii_end().ends_with('}')).then_some((object, None))
}

/// A level, with a logger's name or a process's id about it, before a line that starts with an address or a time.
fn level(line: &str) -> Option<Peeled<'_>> {
    const MAX_WORDS: usize = 8;
    let has_level = |text: &str| LEVELS.iter().any(|level| text.contains(level));
    // Python's own default is `INFO:werkzeug:` with no space.
    if let Some((level, rest)) = line.split_once(':')
        && LEVELS.contains(&level)
        && let Some((name, message)) = rest.split_once(':')
        && name.starts_with(char::is_alphabetic)
        && !name.contains(' ')
    {
        return Some((message, None));
    }
    let mut rest = line;
    for _ in 0..MAX_WORDS {
        let (first, after) = word(rest)?;
        if Client::address(first).is_some() || stamp::prefix(rest).is_some() {
            return has_level(&line[..line.len() - rest.len()]).then_some((rest, None));
        }
        rest = after;
    }
    None
}
