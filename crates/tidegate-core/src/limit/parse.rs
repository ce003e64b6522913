//! Reads limits as people write them.
//!
//! ```text
//! limits = limit { (";" | "," | "|") limit }
//! limit  = NUMBER [NOUN] ("/" | "per") [NUMBER] UNIT ["burst" NUMBER] ["from" day] ["in" ZONE]
//! day    = WEEKDAY | ["day" | "the"] NUMBER ["st" | "nd" | "rd" | "th"]
//! ```

use std::fmt::Display;

use super::start::{Day, Start, WEEKDAYS, Zone};
use super::{Limit, MAX_LIMITS, MAX_PERIOD, MAX_UNITS_PER_NANOSECOND, Period, Unit};
use crate::error::{Error, ErrorKind, error, nearest};
use crate::time::Span;

const MAX_TEXT: usize = 1024;
/// The longest that a drained burst may take to come back.
const MAX_RECOVERY: Span = Span(35 * Unit::Year.span().0);
const MAX_COUNT: u64 = 10u64.pow(18);

/// What may be counted. The word is for the reader, and changes nothing.
const NOUNS: [&str; 15] = [
    "request", "requests", "r", "req", "reqs", "call", "calls", "hit", "hits", "unit", "units",
    "token", "tokens", "byte", "bytes",
];

/// Reads one or more limits, joined by `;`, `,` or `|`.
///
/// # Errors
///
/// If the text is not such a list, or a figure is out of range. The message points at the place.
pub fn parse_limits(text: &str) -> Result<Vec<Limit>, Error> {
    if text.len() > MAX_TEXT {
        let message =
            format!("invalid limit: {} bytes long, and the most is {MAX_TEXT}", text.len());
        return Err(error(ErrorKind::InvalidLimit, message));
    }
    let mut parser = Parser { text, rest: text.trim_start() };
    let mut limits = Vec::new();
    loop {
        if limits.len() == MAX_LIMITS {
            return Err(parser.error(format_args!("at most {MAX_LIMITS} limits can be joined")));
        }
        limits.push(parser.limit()?);
        let joined = parser.eat(";") || parser.eat(",") || parser.eat("|");
        if parser.rest.is_empty() {
            return Ok(limits);
        }
        if !joined {
            return Err(
                parser.expected("\"burst\", or \";\" before another limit", ["burst", "from"])
            );
        }
        if parser.token().eq_ignore_ascii_case("burst") {
            return Err(parser.error("a burst follows its limit directly: \"60/minute burst 10\""));
        }
    }
}

/// A position in the text, always at the start of a token.
#[derive(Clone, Copy)]
struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn limit(&mut self) -> Result<Limit, Error> {
        let start = *self;
        let count = self.number("a count, as in \"60/minute\"")?;
        NOUNS.iter().any(|noun| self.eat(noun));
        if !self.eat("/") && !self.eat("per") && !self.eat_joined_per() {
            let words = NOUNS.into_iter().chain(["per"]);
            return Err(self.expected("\"/\" or \"per\" after the count", words));
        }
        let period = self.period()?;
        let burst = self.eat("burst").then(|| self.number("the size of the burst")).transpose()?;
        let limit = Limit { count, period, burst, start: self.start(period)? };
        match range_fault(&limit) {
            Some(fault) => Err(start.error(fault)),
            None => Ok(limit),
        }
    }

    /// The first half of `perminute`, which Python's `limits` takes.
    fn eat_joined_per(&mut self) -> bool {
        let is_unit = |word: &str| {
            Unit::ALL.iter().flat_map(|it| it.spellings()).any(|it| it.eq_ignore_ascii_case(word))
        };
        let found = self.token().split_at_checked(3);
        let found = found.filter(|(per, unit)| per.eq_ignore_ascii_case("per") && is_unit(unit));
        found.inspect(|(per, _)| self.skip(per)).is_some()
    }

    fn period(&mut self) -> Result<Period, Error> {
        let start = *self;
        let length = if starts_with_digit(self.rest) { self.number("a length")? } else { 1 };
        let eats = |unit: &Unit| unit.spellings().iter().any(|spelling| self.eat(spelling));
        let Some(unit) = Unit::ALL.into_iter().find(eats) else {
            let what = "a unit (ms, second, minute, hour, day, week, month or year)";
            return Err(
                self.expected(what, Unit::ALL.into_iter().flat_map(Unit::spellings).copied())
            );
        };
        let period = Period { length, unit };
        if length == 0 || period.span() > MAX_PERIOD {
            return Err(start.error("a period is from 1 ms to 10 years"));
        }
        Ok(period)
    }

    /// The two clauses may come in either order.
    fn start(&mut self, period: Period) -> Result<Start, Error> {
        let mut start = Start::default();
        loop {
            let clause = *self;
            if start.day.is_none() && self.eat("from") {
                start.day = Some(match period.unit {
                    Unit::Week => self.weekday()?,
                    Unit::Month => self.day_of_month()?,
                    _ => return Err(clause.error(
                        "only weeks and months start on a chosen day, as in \"5/week from monday\" \
                         or \"5/month from day 15\"",
                    )),
                });
            } else if start.zone.is_none() && self.eat("in") {
                if period.unit.span() < Span::DAY {
                    return Err(clause.error("only days, weeks, months and years have a time zone"));
                }
                start.zone = Some(self.zone()?);
            } else {
                return Ok(start);
            }
        }
    }

    fn weekday(&mut self) -> Result<Day, Error> {
        let day = WEEKDAYS.iter().position(|day| self.eat(day) || self.eat(&day[..3]));
        day.map(|day| Day::OfWeek(day as u8))
            .ok_or_else(|| self.expected("a weekday, such as monday", WEEKDAYS))
    }

    fn day_of_month(&mut self) -> Result<Day, Error> {
        let _ = self.eat("day") || self.eat("the");
        let start = *self;
        let day = self.number("a day of the month, as in \"from day 15\"")?;
        ["st", "nd", "rd", "th"].iter().any(|ending| self.eat(ending));
        match day {
            1..=31 => Ok(Day::OfMonth(day as u8)),
            _ => Err(start.error("a day of the month is from 1 to 31")),
        }
    }

    fn zone(&mut self) -> Result<&'static Zone, Error> {
        let ends = |c: char| c.is_whitespace() || matches!(c, ';' | ',' | '|');
        let name = self.rest.split(ends).next().unwrap_or_default();
        if name.is_empty() {
            return Err(self.expected("a time zone, such as America/New_York", []));
        }
        let zone = Zone::named(name).map_err(|cause| self.error(cause))?;
        self.skip(name);
        Ok(zone)
    }

    fn number(&mut self, what: &str) -> Result<u64, Error> {
        let token = self.token();
        if !starts_with_digit(token) {
            return Err(self.expected(what, []));
        }
        self.refuse_punctuation(token)?;
        let Ok(number) = token.replace('_', "").parse() else {
            return Err(self.error(format_args!("{token} is too large")));
        };
        self.skip(token);
        Ok(number)
    }

    /// Refuses `1,000`, `1.000`, `1 000` and `1.5`, whose meaning depends on the reader.
    fn refuse_punctuation(&self, whole: &str) -> Result<(), Error> {
        let mut after = self.rest[whole.len()..].chars();
        let (mark, tail) = (after.next(), after.as_str());
        let digits = tail.bytes().take_while(u8::is_ascii_digit).count();
        match (mark, digits) {
            (Some(mark @ (',' | '.' | ' ' | '\'' | '\u{a0}' | '\u{202f}')), 3) => {
                let group = &tail[..3];
                Err(self.error(format_args!(
                    "\"{whole}{mark}{group}\" can be read two ways; \
                     write thousands as {whole}_{group}, and join limits with \";\""
                )))
            }
            (Some('.'), 1..) => Err(self.error(
                "numbers are whole; scale the limit, as in \"3 per 2 seconds\" for 1.5 a second",
            )),
            _ => Ok(()),
        }
    }

    /// The next run of digits, run of letters or single mark; empty at the end.
    fn token(&self) -> &'a str {
        let end = match self.rest.chars().next() {
            Some('0'..='9') => self.rest.find(|c: char| !c.is_ascii_digit() && c != '_'),
            Some(first) if first.is_alphabetic() => self.rest.find(|c: char| !c.is_alphabetic()),
            first => first.map(char::len_utf8),
        };
        &self.rest[..end.unwrap_or(self.rest.len())]
    }

    fn eat(&mut self, wanted: &str) -> bool {
        let token = self.token();
        let found = token.eq_ignore_ascii_case(wanted);
        if found {
            self.skip(token);
        }
        found
    }

    fn skip(&mut self, token: &str) {
        self.rest = self.rest[token.len()..].trim_start();
    }

    fn expected(&self, what: &str, words: impl IntoIterator<Item = &'static str>) -> Error {
        match (self.token(), nearest(self.token(), words)) {
            ("", _) => self.error(format_args!("expected {what}")),
            (found, None) => self.error(format_args!("expected {what}, found {found:?}")),
            (found, Some(word)) => {
                self.error(format_args!("unknown word {found:?}; did you mean {word:?}?"))
            }
        }
    }

    fn error(&self, cause: impl Display) -> Error {
        let column = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        let message = format!("invalid limit {:?} at column {column}: {cause}", self.text);
        error(ErrorKind::InvalidLimit, message)
    }
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

/// Why the engine's arithmetic would not hold for `limit`, if it would not.
fn range_fault(limit: &Limit) -> Option<&'static str> {
    let period = limit.period.span().0;
    let product = |a: u64, b: u64| u128::from(a) * u128::from(b);
    if limit.count > period * MAX_UNITS_PER_NANOSECOND {
        Some("the highest rate is 10_000_000_000 a second")
    } else if limit.count.max(limit.burst()) > MAX_COUNT {
        Some("a count or a burst is at most 10^18")
    } else if limit.count == 0 && limit.burst() > 0 {
        Some("a count of 0 admits nothing, so it cannot have a burst")
    } else if product(limit.burst(), period) > product(limit.count, MAX_RECOVERY.0) {
        Some("the burst would take more than 35 years to come back")
    } else {
        None
    }
}
