//! What a reply says about quotas: a pure function of its status and headers.

mod family;
mod ietf;
mod name;
mod values;

use std::collections::BTreeMap;
use std::time::Duration;

use name::{Figure, Name};
use tidegate_core::{Span, Timestamp};
pub(super) use values::Moment;

/// The most quotas that are read from a reply, or followed by a pacer.
pub(super) const MAX_QUOTAS: usize = 16;
const MAX_HEADERS: usize = 1024;
/// The most distinct headers that are kept, of those that bear on quotas.
const MAX_FIELDS: usize = 64;
const MAX_NAME: usize = 64;
const MAX_VALUE: usize = 2048;
/// The headers that matter, beside those whose names speak of a rate limit.
const OTHERS: [&str; 5] = ["age", "date", "retry-after", "retry-after-ms", "x-should-retry"];

/// Values by lower-case name, each with what that name says of a rate limit. The lines of a repeated
/// header are joined by commas.
type Fields = BTreeMap<String, (String, Option<Name>)>;

#[derive(Debug, Default)]
pub(super) struct Reply {
    pub(super) status: u16,
    pub(super) refusal: Option<Refusal>,
    /// It may be a refusal, though only its body could say.
    pub(super) is_suspect: bool,
    /// What `x-should-retry` says of an error.
    pub(super) should_retry: Option<bool>,
    pub(super) date: Option<Timestamp>,
    pub(super) retry_after: Option<Moment>,
    pub(super) readings: Vec<Reading>,
    /// The lengths of the windows that it names, with figures or without.
    pub(super) windows: Vec<Span>,
    /// The most calls that may be in flight.
    pub(super) concurrency: Option<u64>,
    /// The bucket that the readings are of.
    pub(super) bucket: Option<BucketName>,
    /// Whether a refusal says that it is for its bucket alone, or that it is not.
    is_local: Option<bool>,
}

/// The server's name for a quota that only some routes draw on.
#[derive(Debug)]
pub(super) struct BucketName {
    pub(super) name: String,
    /// It is for one route or a few, and not for a whole part of the API.
    pub(super) is_per_route: bool,
}

/// One quota's figures in one reply.
#[derive(Debug)]
pub(super) struct Reading {
    pub(super) name: String,
    pub(super) unit: Unit,
    pub(super) limit: Option<u64>,
    pub(super) remaining: u64,
    pub(super) reset: Option<Moment>,
    pub(super) window: Option<Span>,
}

/// What a quota counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Calls,
    Cost,
    /// Costs, unless a cost is more than the whole quota and so must be in some other unit.
    Unsaid,
}

/// Why a server turned a call away for now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    /// The call had no effect.
    OverQuota,
    /// A proxy may say this of a call that did have one.
    Unavailable,
}

impl Reply {
    pub(super) fn parse(
        status: u16,
        headers: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Self {
        let fields = fields(headers);
        // A client may have joined the lines of a header that should have come once.
        let field = |name| fields.get(name).map_or("", |(value, _)| first(value));
        let mut reply = Self {
            status,
            retry_after: values::moment_in_milliseconds(field("retry-after-ms"))
                .or_else(|| values::retry_after(field("retry-after"))),
            should_retry: boolean(field("x-should-retry")).filter(|_| status >= 400),
            ..Self::default()
        };
        // The figures in a reply from a cache are of some earlier call.
        if values::count(field("age")).is_none_or(|age| age == 0) {
            reply.date = values::http_date(field("date"));
            reply.read_quotas(&fields);
        }
        reply.refusal = match status {
            429 => Some(Refusal::OverQuota),
            403 if reply.is_used_up() || reply.retry_after.is_some() => Some(Refusal::OverQuota),
            503 if reply.retry_after.is_some() => Some(Refusal::Unavailable),
            _ => None,
        };
        // GitHub's secondary limit has the same status and headers as a lack of permission.
        let names_resource = reply.bucket.as_ref().is_some_and(|bucket| !bucket.is_per_route);
        reply.is_suspect = status == 403 && names_resource;
        reply
    }

    /// Makes it a refusal on the caller's word. `retry_after` takes the place of the header's.
    pub(super) fn refused(mut self, retry_after: Option<Duration>) -> Self {
        self.refusal = Some(Refusal::OverQuota);
        self.retry_after = retry_after.map(|wait| Moment::After(wait.into())).or(self.retry_after);
        self
    }

    fn read_quotas(&mut self, fields: &Fields) {
        let list = |name| fields.get(name).map_or("", |(value, _)| value);
        self.readings = ietf::readings(list("ratelimit"), list("ratelimit-policy"));
        let headers: Vec<_> = fields
            .iter()
            .filter(|(header, _)| *header != "ratelimit" || self.readings.is_empty())
            .filter_map(|(header, (value, name))| Some((&**header, name.as_ref()?, &**value)))
            .collect();
        for (_, name, value) in &headers {
            self.read_label(name, first(value));
        }

        let figures = family::figures(&headers, self.status == 429);
        self.readings.extend(figures.readings);
        self.readings.sort_by_key(|reading| reading.remaining);
        self.readings.truncate(MAX_QUOTAS);
        self.complete_readings(&figures.windows);
        self.windows = figures.windows.iter().map(|&(_, window)| window).take(MAX_QUOTAS).collect();
        self.concurrency = figures.concurrency;
    }

    /// Reads a header that holds none of a quota's figures.
    fn read_label(&mut self, name: &Name, value: &str) {
        match name.figure {
            Figure::Resource | Figure::Bucket if name.quota == name.vendor && !value.is_empty() => {
                let is_per_route = name.figure == Figure::Bucket;
                self.bucket = Some(BucketName { name: value.to_owned(), is_per_route });
            }
            Figure::Scope if value == "global" || boolean(value) == Some(true) => {
                self.is_local = Some(false);
            }
            Figure::Scope if value == "shared" => self.is_local = self.is_local.or(Some(true)),
            Figure::RetryAfter if self.status == 429 && self.retry_after.is_none() => {
                self.retry_after = match name.in_milliseconds {
                    true => values::moment_in_milliseconds(value),
                    false => values::retry_after(value),
                };
            }
            _ => {}
        }
    }

    /// Gives each reading what the rest of the reply says of its quota.
    fn complete_readings(&mut self, windows: &[(Option<u64>, Span)]) {
        let has_costs = self.readings.iter().any(|reading| reading.unit == Unit::Cost);
        let resets: Vec<_> = (self.readings.iter().filter(|reading| reading.limit.is_some()))
            .filter_map(|it| Some(((it.limit, it.remaining), it.reset?)))
            .collect();
        for reading in &mut self.readings {
            if has_costs && reading.unit == Unit::Unsaid {
                reading.unit = Unit::Calls;
            }
            // Kong shows its tightest quota twice, and only once with a reset.
            let twin =
                resets.iter().find(|(counts, _)| *counts == (reading.limit, reading.remaining));
            reading.reset = reading.reset.or(twin.map(|&(_, reset)| reset));
            let policy =
                windows.iter().find(|(limit, _)| limit.is_some() && *limit == reading.limit);
            reading.window = reading.window.or(policy.map(|&(_, window)| window));
            reading.window = reading.window.filter(|&window| window > Span::ZERO);
        }
    }

    /// The quota with the least left.
    pub(super) fn tightest(&self) -> Option<&Reading> {
        self.readings.first()
    }

    fn is_used_up(&self) -> bool {
        self.tightest().is_some_and(|reading| reading.remaining == 0)
    }

    /// Whether it neither says how long to wait, nor shows that its quotas have room.
    pub(super) fn leaves_the_wait_open(&self) -> bool {
        let is_open = |it: &Reading| it.remaining == 0 && it.reset.is_none() && it.window.is_none();
        self.retry_after.is_none() && self.tightest().is_none_or(is_open)
    }

    /// What it says to callers who draw on other quotas than those of its readings.
    pub(super) fn for_others(&self) -> Self {
        let is_local = self.bucket.is_some() && self.is_local.unwrap_or(self.is_used_up());
        Self {
            refusal: self.refusal.filter(|_| !is_local),
            is_suspect: self.is_suspect && !is_local,
            readings: Vec::new(),
            windows: Vec::new(),
            concurrency: None,
            bucket: None,
            ..*self
        }
    }
}

fn fields(headers: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>) -> Fields {
    let mut fields = Fields::new();
    for (name, value) in headers.into_iter().take(MAX_HEADERS) {
        let (Some(name), Some(value)) =
            (text(name.as_ref(), MAX_NAME), text(value.as_ref(), MAX_VALUE))
        else {
            continue;
        };
        let name = name.to_ascii_lowercase();
        if let Some((known, _)) = fields.get_mut(&name) {
            if known.len() + value.len() < MAX_VALUE {
                known.extend([",", value]);
            }
        } else if fields.len() < MAX_FIELDS {
            let meaning = Name::parse(&name);
            if meaning.is_some() || OTHERS.contains(&&*name) {
                fields.insert(name, (value.to_owned(), meaning));
            }
        }
    }
    fields
}

fn first(list: &str) -> &str {
    values::members(list).next().unwrap_or_default()
}

fn boolean(text: &str) -> Option<bool> {
    text.to_ascii_lowercase().parse().ok()
}

fn text(bytes: &[u8], longest: usize) -> Option<&str> {
    (bytes.len() <= longest).then(|| str::from_utf8(bytes.trim_ascii()).ok())?
}
