//! What the name of a header says, whoever's header it is.
//!
//! A name is read as words. Some mark it as being about a rate limit, one says which figure it
//! holds, and the rest name the quota, and perhaps its window:
//!
//! | Name | Figure | Quota | Window |
//! |---|---|---|---|
//! | `x-ratelimit-remaining-tokens` | remaining | `tokens` | |
//! | `x-sentry-rate-limit-reset` | reset | `sentry` | |
//! | `x-hubspot-ratelimit-daily-remaining` | remaining | `hubspot-daily` | a day |
//! | `x-ratelimit-limit-req-10-second` | limit | `req-10-second` | ten seconds |

use tidegate_core::Span;

use super::values;

/// What a header, or a field in its value, holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Figure {
    Limit,
    Used,
    Remaining,
    /// A delay or a time.
    Reset,
    /// A delay, whatever its size.
    ResetAfter,
    /// The length of the window.
    Window,
    /// Limits with their windows, as in `100;w=60`.
    Policy,
    /// The name of a quota that whole groups of routes draw on, as GitHub's `search` is.
    Resource,
    /// The name of a quota for one route or a few, as at Discord.
    Bucket,
    /// Says whom a refusal applies to.
    Scope,
    RetryAfter,
    /// No word says. The value may, and otherwise it is the limit.
    Unsaid,
}

/// The words for each figure. In a name that has several, the first in this list counts.
const FIGURES: [(&[&str], Figure); 12] = [
    (&["remaining", "remain", "left", "available"], Figure::Remaining),
    (&["reset", "resets"], Figure::Reset),
    (&["retry"], Figure::RetryAfter),
    (&["limit"], Figure::Limit),
    (&["used", "usage", "count"], Figure::Used),
    (&["policy"], Figure::Policy),
    (&["window", "interval", "period", "duration"], Figure::Window),
    (&["max", "maximum", "total"], Figure::Limit),
    (&["quota", "capacity"], Figure::Limit),
    (&["resource"], Figure::Resource),
    (&["bucket"], Figure::Bucket),
    (&["scope", "global"], Figure::Scope),
];
const MILLISECONDS: [&str; 3] = ["ms", "millis", "milliseconds"];
/// Words that go with a reset or a window, and name no quota.
const OF_TIME: [&str; 9] = ["after", "in", "at", "time", "size", "seconds", "secs", "epoch", "utc"];

#[derive(Debug)]
pub(super) struct Name {
    pub(super) figure: Figure,
    /// Alike in all the headers of one quota.
    pub(super) quota: String,
    /// The part of `quota` that comes before the words for "rate limit".
    pub(super) vendor: String,
    pub(super) window: Option<Span>,
    pub(super) in_milliseconds: bool,
}

impl Name {
    /// `None` if `name`, which is in lower case, is not about a rate limit.
    pub(super) fn parse(name: &str) -> Option<Self> {
        if !name.contains("limit") {
            return None;
        }
        let words: Vec<_> =
            name.split(['-', '_']).filter(|word| !matches!(*word, "" | "x")).collect();
        let (vendor, rest) = split_at_marker(&words)?;
        Some(Self::from_words(&vendor, rest))
    }

    /// The name of a field within a value, such as `resets`.
    pub(super) fn of_field(key: &str) -> Self {
        Self::from_words(
            &[],
            &key.trim().to_ascii_lowercase().split(['-', '_']).collect::<Vec<_>>(),
        )
    }

    fn from_words(vendor: &[&str], rest: &[&str]) -> Self {
        // Most names end in the one word for their figure, which needs no more thought.
        if let [word] = rest
            && let Some((_, figure)) = FIGURES.iter().find(|(spellings, _)| spellings[0] == *word)
            && vendor.is_empty()
        {
            let (quota, vendor) = Default::default();
            return Self { figure: *figure, quota, vendor, window: None, in_milliseconds: false };
        }
        // Sentry writes `ConcurrentLimit` as one word.
        let parted = rest.iter().flat_map(|word| match word.strip_prefix("concurrent") {
            Some(figure) => ["concurrent", figure],
            None => [word, ""],
        });
        let mut words: Vec<_> = parted.filter(|word| !word.is_empty()).collect();
        let has_any = |words: &[&str], of: &[&str]| words.iter().any(|word| of.contains(word));

        let found = FIGURES.into_iter().find(|(spellings, _)| has_any(&words, spellings));
        let (spellings, mut figure) = found.unwrap_or((&[], Figure::Unsaid));
        if figure == Figure::Reset && has_any(&words, &["after", "in"]) {
            figure = Figure::ResetAfter;
        }
        let in_milliseconds = has_any(&words, &MILLISECONDS);
        words.retain(|word| !spellings.contains(word) && !MILLISECONDS.contains(word));
        if matches!(figure, Figure::Reset | Figure::ResetAfter | Figure::Window) {
            words.retain(|word| !OF_TIME.contains(word));
        }
        let window = window(&words).or_else(|| vendor.last().and_then(|word| period(word)));
        let quota = [vendor, &words].concat().join("-");
        Self { figure, quota, vendor: vendor.join("-"), window, in_milliseconds }
    }
}

/// The words before and after those that mean "rate limit".
fn split_at_marker<'a>(words: &'a [&'a str]) -> Option<(Vec<&'a str>, &'a [&'a str])> {
    (0..words.len()).find_map(|place| {
        let (before, from_here) = words.split_at(place);
        let (joined, rest) = match from_here {
            ["rate", "limit", rest @ ..] => ("", rest),
            // `X-Shopify-Shop-Api-Call-Limit`, `Sforce-Limit-Info`
            [noun @ ("api" | "call" | "calls" | "request" | "requests"), "limit", rest @ ..] => {
                (*noun, rest)
            }
            ["limit", "info", rest @ ..] => ("", rest),
            // `x-user-limit-24hour-remaining`
            ["limit", window, ..] if period(window).is_some() => ("", &from_here[1..]),
            // `X-ReadRateLimit-Usage`, `X-DayLimit-Remaining`
            [word, rest @ ..] => {
                let named_window = || word.strip_suffix("limit").filter(|it| period(it).is_some());
                (word.strip_suffix("ratelimit").or_else(named_window)?, rest)
            }
            [] => return None,
        };
        let vendor = before.iter().copied().chain([joined]).filter(|word| !word.is_empty());
        Some((vendor.collect(), rest))
    })
}

/// `minute`, `10-second`, `15m`; or `30`, which is how Kong names thirty seconds.
fn window(words: &[&str]) -> Option<Span> {
    if let [seconds] = words
        && let Some(window) = values::seconds(seconds)
    {
        return Some(window);
    }
    let counted = words.windows(2).find_map(|pair| period(&pair.concat()));
    counted.or_else(|| words.iter().find_map(|word| period(word)))
}

/// A unit of time, with or without a count before it. A month and a year are the longest there are.
pub(super) fn period(word: &str) -> Option<Span> {
    let unit = word.trim_start_matches(|letter: char| letter.is_ascii_digit());
    let count = word[..word.len() - unit.len()].parse::<u64>().ok();
    let seconds: u64 = match (unit, count) {
        ("sec" | "second" | "secondly", _) | ("s" | "seconds", Some(_)) => 1,
        ("min" | "minute" | "minutely", _) | ("m" | "minutes", Some(_)) => 60,
        ("hour" | "hourly", _) | ("h" | "hours", Some(_)) => 3600,
        ("day" | "daily", _) | ("d" | "days", Some(_)) => 86_400,
        ("week" | "weekly", _) => 7 * 86_400,
        ("month" | "monthly", _) => 31 * 86_400,
        ("year" | "yearly", _) => 366 * 86_400,
        _ => return None,
    };
    Some(Span(count.unwrap_or(1).saturating_mul(seconds * 1_000_000_000)))
}
