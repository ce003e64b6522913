//! The numbers, delays and dates that headers are written in. Whatever is malformed is `None`.

use std::time::{Duration, UNIX_EPOCH};

use tidegate_core::{Span, Timestamp};

/// A delay this long would be 31 years, and as a Unix time it is in 2001.
const FIRST_UNIX_SECOND: f64 = 1e9;
const FIRST_UNIX_MILLISECOND: f64 = 1e12;

/// A moment, as a server names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pacer) enum Moment {
    After(Span),
    /// On the server's clock.
    At(Timestamp),
}

/// The members of a list, of which there is always one. The comma in an HTTP date parts nothing.
pub(super) fn members(list: &str) -> impl Iterator<Item = &str> {
    const DAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
    let is_weekday = |text: &str| DAYS.contains(&text) || text.ends_with("day");
    let mut rest = Some(list);
    std::iter::from_fn(move || {
        let text = rest?.trim_start();
        let mut commas =
            text.bytes().enumerate().filter(|&(_, byte)| byte == b',').map(|(place, _)| place);
        let end = commas.find(|&place| !is_weekday(&text[..place]));
        rest = end.map(|end| &text[end + 1..]);
        Some(text[..end.unwrap_or(text.len())].trim_end())
    })
}

/// Digits, and perhaps a fraction. No sign, exponent or name such as `inf`.
fn decimal(text: &str) -> Option<f64> {
    let plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    text.parse().ok().filter(|_| plain)
}

/// Rounds down, and saturates.
pub(super) fn count(text: &str) -> Option<u64> {
    decimal(text).map(|count| count as u64)
}

pub(super) fn seconds(text: &str) -> Option<Span> {
    decimal(text).map(|seconds| span(seconds, 1_000_000_000))
}

pub(super) fn milliseconds(text: &str) -> Option<Span> {
    decimal(text).map(|milliseconds| span(milliseconds, 1_000_000))
}

/// The whole part is scaled as an integer, since a float cannot hold a Unix time in nanoseconds.
fn span(number: f64, unit_ns: u64) -> Span {
    let fraction = (number.fract() * unit_ns as f64).round() as u64;
    Span((number as u64).saturating_mul(unit_ns).saturating_add(fraction))
}

/// Any of the three forms in RFC 9110.
pub(super) fn http_date(text: &str) -> Option<Timestamp> {
    let since_epoch = httpdate::parse_http_date(text).ok()?.duration_since(UNIX_EPOCH).ok()?;
    Some(Timestamp(0) + since_epoch.into())
}

fn unix(since_epoch: Span) -> Moment {
    Moment::At(Timestamp(0) + since_epoch)
}

/// A delay, Unix seconds or Unix milliseconds, told apart by size.
fn moment(text: &str) -> Option<Moment> {
    match decimal(text)? {
        ..FIRST_UNIX_SECOND => seconds(text).map(Moment::After),
        ..FIRST_UNIX_MILLISECOND => seconds(text).map(unix),
        _ => milliseconds(text).map(unix),
    }
}

/// A delay or a Unix time, from a header whose name gives the unit.
pub(super) fn moment_in_milliseconds(text: &str) -> Option<Moment> {
    let is_delay = decimal(text)? < FIRST_UNIX_MILLISECOND;
    milliseconds(text).map(if is_delay { Moment::After } else { unix })
}

pub(super) fn retry_after(text: &str) -> Option<Moment> {
    moment(text).or_else(|| http_date(text).map(Moment::At))
}

/// A number, as for [`moment`]; or `6m0s`; or a date.
pub(super) fn reset(text: &str) -> Option<Moment> {
    if let Some(moment) = moment(text) {
        return Some(moment);
    }
    let forwards = |signed: jiff::SignedDuration| Duration::try_from(signed).ok().map(Span::from);
    if let Ok(delay) = text.parse() {
        return forwards(delay).map(Moment::After);
    }
    match text.parse::<jiff::Timestamp>() {
        Ok(time) => forwards(time.as_duration()).map(unix),
        Err(_) => http_date(text).map(Moment::At),
    }
}
