//! Numbers and other people's text, made fit to show.

use std::fmt::{self, Display, Formatter, Write};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

pub(crate) const TO_THE_SECOND: &str = "%Y-%m-%d %H:%M:%S";

/// Text from a log or a file name, with whatever could steer a terminal escaped.
pub(crate) struct Printable<'a>(pub(crate) &'a str);

impl Display for Printable<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            let reorders_text = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if c.is_control() || reorders_text {
                c.escape_default().fmt(f)
            } else {
                f.write_char(c)
            }
        })
    }
}

/// The start of a value, to quote in a message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Excerpt(String);

impl From<&str> for Excerpt {
    fn from(text: &str) -> Self {
        const MAX_CHARS: usize = 48;
        Self(match text.char_indices().nth(MAX_CHARS) {
            Some((end, _)) => format!("{}...", &text[..end]),
            None => text.to_owned(),
        })
    }
}

impl Display for Excerpt {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", Printable(&self.0))
    }
}

/// `1,234,567`
pub(crate) fn count(n: u64) -> String {
    indicatif::HumanCount(n).to_string()
}

/// `1 line` or `2 lines`
pub(crate) fn counted(n: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(n), if n == 1 { "" } else { "s" })
}

/// `1h 30m`
pub(crate) fn duration(duration: Duration) -> String {
    format!("{:#}", SignedDuration::try_from(duration).unwrap_or(SignedDuration::MAX))
}

/// Never rounds some to none, or most to all.
pub(crate) fn percent(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        share if share < 0.1 && part > 0 => "<0.1%".into(),
        share if share > 99.9 && part < whole => ">99.9%".into(),
        share => format!("{share:.1}%"),
    }
}

/// Unix seconds, in a format of `strftime`.
pub(crate) fn utc(seconds: u64, format: &str) -> String {
    let timestamp = Timestamp::UNIX_EPOCH.checked_add(Duration::from_secs(seconds));
    timestamp.unwrap_or(Timestamp::MAX).strftime(format).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_controls_and_nothing_else() {
        let hostile = Printable("a\x1b[2J\n\u{9b}\u{202e}b");
        assert_eq!(hostile.to_string(), r"a\u{1b}[2J\n\u{9b}\u{202e}b");
        let plain = r#"Zoë "नमस्ते" C:\logs"#;
        assert_eq!(Printable(plain).to_string(), plain);
    }

    #[test]
    fn an_excerpt_ends_between_characters() {
        let excerpt = Excerpt::from("é".repeat(49).as_str());
        assert_eq!(excerpt.to_string(), format!("`{}...`", "é".repeat(48)));
    }
}
