//! Dates and times, in the ways that servers spell them.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::decimal;

/// `Y`ear, `m`onth, its name (`b`), `d`ay and `T`ime of day. A space is any run of blanks, or ISO 8601's `T`.
///
/// None has the day and the month as numbers before a slash, since 01/02/2027 can be read two ways.
const PATTERNS: [&str; 11] = [
    "d/b/Y:T",
    "Y-m-d T",
    "d/b/Y T",
    "Y/m/d T",
    "b d T Y",
    "d b Y T",
    "d-b-Y T",
    "d.m.Y T",
    "b d Y T",
    "b d, Y T",
    "b d, Y @ T",
];
const MONTHS: [&[u8; 3]; 12] = [
    b"jan", b"feb", b"mar", b"apr", b"may", b"jun", b"jul", b"aug", b"sep", b"oct", b"nov", b"dec",
];
const WEEKDAYS: [&[u8; 3]; 7] = [b"Mon", b"Tue", b"Wed", b"Thu", b"Fri", b"Sat", b"Sun"];

/// The start of 1990, in Unix nanoseconds. No web server is older.
const EARLIEST_REAL: i128 = 631_152_000 * 1_000_000_000;

/// An instant as a log gives it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    /// Unix nanoseconds.
    pub(super) nanos: i128,
    /// If not, it was taken for UTC.
    pub(super) has_zone: bool,
}

/// What a field's text says of the time.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Reading {
    Stamp(Stamp),
    /// A number too small to date a real request. As Unix seconds, it is this.
    Small(Stamp),
}

/// Reads a date and time, or a Unix time in whichever unit puts it between 1990 and 2262.
pub(super) fn parse(text: &str) -> Option<Reading> {
    let is_number = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    if !is_number && let Some(stamp) = calendar(text) {
        return Some(Reading::Stamp(stamp));
    }
    let at = |places| Some(Stamp { nanos: decimal::parse(text, places)?.value, has_zone: true });
    let seconds = at(9)?;
    if seconds.nanos < EARLIEST_REAL {
        return Some(Reading::Small(seconds));
    }
    let is_real = |it: &Stamp| (EARLIEST_REAL..=i64::MAX.into()).contains(&it.nanos);
    let mut units = [seconds].into_iter().chain([6, 3, 0].into_iter().filter_map(at));
    Some(Reading::Stamp(units.find(is_real).unwrap_or(seconds)))
}

/// Reads a date and time that is the whole of `text`.
pub(super) fn calendar(text: &str) -> Option<Stamp> {
    match prefix(text) {
        Some((stamp, "")) => Some(stamp),
        // The rarer forms of ISO 8601.
        _ if text.contains(['T', 't', ':']) => {
            let nanos = text.parse::<Timestamp>().ok()?.as_nanosecond();
            Some(Stamp { nanos, has_zone: true })
        }
        _ => None,
    }
}

/// Reads the date and time that `text` starts with, and returns what follows.
pub(super) fn prefix(text: &str) -> Option<(Stamp, &str)> {
    // Most text is no time, and this finds out sooner than the patterns would.
    text.bytes().take(32).any(|byte| byte == b':').then_some(())?;
    let mut start = Scanner(text.as_bytes());
    if WEEKDAYS.iter().any(|day| start.take(*day)) {
        start.take(b",");
        start.blanks()?;
    }
    PATTERNS.iter().find_map(|pattern| {
        let mut scanner = start;
        let civil = scanner.parts(pattern)?.civil()?;
        let offset = scanner.zone();
        let timestamp = Offset::from_seconds(offset.unwrap_or(0)).ok()?.to_timestamp(civil).ok()?;
        let stamp = Stamp { nanos: timestamp.as_nanosecond(), has_zone: offset.is_some() };
        Some((stamp, scanner.rest_of(text)))
    })
}

/// Passes over syslog's `Jan 15 08:00:00`, which has no year and so dates nothing.
pub(super) fn skip_yearless(text: &str) -> Option<&str> {
    let mut scanner = Scanner(text.as_bytes());
    scanner.parts("b d T")?;
    Some(scanner.rest_of(text))
}

#[derive(Default)]
struct Parts {
    year: i32,
    month: i32,
    day: i32,
    clock: [i32; 3],
    nanos: i32,
}

impl Parts {
    fn civil(&self) -> Option<DateTime> {
        // None has more digits than its type holds. Unix time has no leap second.
        let [hour, minute, second] = self.clock.map(|it| it as i8);
        let second = if second == 60 { 59 } else { second };
        let (year, month, day) = (self.year as i16, self.month as i8, self.day as i8);
        DateTime::new(year, month, day, hour, minute, second, self.nanos).ok()
    }
}

/// The bytes that are left. It takes only ASCII, so they start at a character.
#[derive(Clone, Copy)]
struct Scanner<'a>(&'a [u8]);

impl Scanner<'_> {
    fn rest_of(self, text: &str) -> &str {
        &text[text.len() - self.0.len()..]
    }

    fn take(&mut self, start: &[u8]) -> bool {
        self.0.strip_prefix(start).map(|rest| self.0 = rest).is_some()
    }

    fn blanks(&mut self) -> Option<()> {
        let count = self.0.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
        self.0 = &self.0[count..];
        (count > 0).then_some(())
    }

    fn number(&mut self, fewest: usize, most: usize) -> Option<i32> {
        let (mut value, mut digits) = (0, 0);
        while let [digit @ b'0'..=b'9', rest @ ..] = self.0
            && digits < most
        {
            (value, digits, self.0) = (value * 10 + i32::from(digit - b'0'), digits + 1, rest);
        }
        (digits >= fewest).then_some(value)
    }

    fn parts(&mut self, pattern: &str) -> Option<Parts> {
        let mut parts = Parts::default();
        for code in pattern.bytes() {
            match code {
                b'Y' => parts.year = self.number(4, 4)?,
                b'm' => parts.month = self.number(1, 2)?,
                b'd' => parts.day = self.number(1, 2)?,
                b'b' => {
                    let (name, rest) = self.0.split_first_chunk::<3>()?;
                    let name = name.map(|it| it.to_ascii_lowercase());
                    parts.month = (1..).zip(MONTHS).find(|it| *it.1 == name)?.0;
                    self.0 = rest;
                }
                b'T' => (parts.clock, parts.nanos) = (self.clock()?, self.fraction()),
                b' ' if self.take(b"T") => {}
                b' ' => self.blanks()?,
                mark => self.take(&[mark]).then_some(())?,
            }
        }
        Some(parts)
    }

    fn clock(&mut self) -> Option<[i32; 3]> {
        let hour = self.number(1, 2)?;
        let mut next = || self.take(b":").then(|| self.number(2, 2))?;
        Some([hour, next()?, next()?])
    }

    /// Nanoseconds, after a point or a comma.
    fn fraction(&mut self) -> i32 {
        let [b'.' | b',', rest @ ..] = self.0 else { return 0 };
        let digits = &rest[..rest.iter().take_while(|byte| byte.is_ascii_digit()).count()];
        if !digits.is_empty() {
            self.0 = &rest[digits.len()..];
        }
        let padded = digits.iter().map(|digit| i32::from(digit - b'0')).chain([0; 9]);
        padded.take(9).fold(0, |nanos, digit| nanos * 10 + digit)
    }

    /// The seconds ahead of UTC.
    fn zone(&mut self) -> Option<i32> {
        let mut ahead = *self;
        let is_apart = ahead.take(b" ");
        let seconds = match ahead.0.split_first() {
            Some((sign @ (b'+' | b'-'), rest)) => {
                ahead.0 = rest;
                let hours = ahead.number(2, 2)?;
                let has_colon = ahead.take(b":");
                let minutes =
                    if has_colon || is_apart { ahead.number(2, 2)? } else { ahead.number(0, 2)? };
                // Go writes the name after the offset.
                ahead.take(b" UTC");
                (hours * 60 + minutes) * if *sign == b'-' { -60 } else { 60 }
            }
            _ => (ahead.take(b"UTC") || ahead.take(b"GMT") || ahead.take(b"Z")).then_some(0)?,
        };
        if ahead.0.first().is_some_and(u8::is_ascii_alphanumeric) {
            return None;
        }
        *self = ahead;
        Some(seconds)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SECOND: i128 = 1_000_000_000;

    #[test]
    fn reads_each_spelling() {
        for (text, millis, has_zone) in [
            ("15/Jan/2027:13:30:00 +0530", 0, true),
            ("15/JAN/2027:08:00:00.250", 250, false),
            ("15/Jan/2027 08:00:00", 0, false),
            ("2027-01-15T00:00:00.25-08:00", 250, true),
            ("2027-01-15t08:00:00z", 0, true),
            ("2027-01-15T09:00:00+01", 0, true),
            ("2027-01-15T09:00+01:00[Europe/Paris]", 0, true),
            ("20270115T080000Z", 0, true),
            ("2027-01-15 08:00:00,250", 250, false),
            ("2027-01-15 08:00:00.2500000009 +0000 UTC", 250, true),
            ("2027/01/15 8:00:00", 0, false),
            ("15.01.2027 08:00:00", 0, false),
            ("Fri Jan 15 08:00:00 2027", 0, false),
            ("Fri, 15 Jan 2027 08:00:00 GMT", 0, true),
            ("Jan 15, 2027 @ 08:00:00.250", 250, false),
            ("1800000000.25", 250, true),
            ("1800000000250", 250, true),
            ("1800000000250000", 250, true),
            ("1.80000000025e18", 250, true),
        ] {
            let nanos = 1_800_000_000 * SECOND + millis * 1_000_000;
            assert_eq!(parse(text), Some(Reading::Stamp(Stamp { nanos, has_zone })), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_vague_or_impossible() {
        for text in [
            "01/02/2027 08:00:00",
            "2027-01-15",
            "2027-01-15 08:00",
            "2027-01-15 08:00:00 PM",
            "2027-01-15 08:00:00 CST",
            "31/Feb/2027:08:00:00 +0000",
            "15/Jan/2027:08:00:61 +0000",
            "Jan 15 08:00:00",
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
        assert!(matches!(parse("0.012"), Some(Reading::Small(_))));
    }

    proptest! {
        #[test]
        fn reads_back_what_jiff_writes(seconds in 0..9_000_000_000_i64, quarters in -48..56_i32) {
            let zone = Offset::from_seconds(quarters * 900).unwrap().to_time_zone();
            let time = Timestamp::from_second(seconds).unwrap().to_zoned_datetime(zone);
            for pattern in ["%d/%b/%Y:%T %z", "%FT%T%:z", "%a %b %e %T %Y %z", "%a, %-d %b %Y %T %z"] {
                let stamp = calendar(&time.strftime(pattern).to_string());
                prop_assert_eq!(stamp.map(|it| it.nanos), Some(i128::from(seconds) * SECOND));
            }
        }
    }
}
