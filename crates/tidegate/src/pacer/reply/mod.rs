//! What a reply says about quotas: a pure function of its status and headers.

mod family;
mod ietf;
mod values;

use std::collections::BTreeMap;

use tidegate_core::Timestamp;
pub(super) use values::Moment;

/// The most quotas that are read from a reply, or followed by a pacer.
pub(super) const MAX_QUOTAS: usize = 16;
const MAX_HEADERS: usize = 1024;
/// The most distinct headers that are kept, of those that bear on quotas.
const MAX_FIELDS: usize = 64;
const MAX_NAME: usize = 64;
const MAX_VALUE: usize = 2048;

/// Values by lower-case name. The lines of a repeated header are joined by commas.
type Fields = BTreeMap<String, String>;

#[derive(Debug)]
pub(super) struct Reply {
    pub(super) status: u16,
    pub(super) date: Option<Timestamp>,
    pub(super) retry_after: Option<Moment>,
    pub(super) readings: Vec<Reading>,
}

/// One quota's figures in one reply.
#[derive(Debug)]
pub(super) struct Reading {
    pub(super) name: String,
    pub(super) unit: Unit,
    pub(super) limit: Option<u64>,
    pub(super) remaining: u64,
    pub(super) reset: Option<Moment>,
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
        let field = |name| fields.get(name).map_or("", String::as_str);
        let retry_after = values::milliseconds(field("retry-after-ms"))
            .map(Moment::After)
            .or_else(|| values::retry_after(field("retry-after")));
        if values::count(field("age")).is_some_and(|age| age > 0) {
            // It comes from a cache, so its figures are of some earlier call.
            return Self { status, date: None, retry_after, readings: Vec::new() };
        }

        let mut readings = ietf::readings(field("ratelimit"), field("ratelimit-policy"));
        readings.extend(family::readings(&fields, status == 429));
        readings.sort_by_key(|reading| reading.remaining);
        readings.truncate(MAX_QUOTAS);
        if readings.iter().any(|reading| reading.unit == Unit::Cost) {
            let unsaid = readings.iter_mut().filter(|reading| reading.unit == Unit::Unsaid);
            unsaid.for_each(|reading| reading.unit = Unit::Calls);
        }
        Self { status, date: values::http_date(field("date")), retry_after, readings }
    }

    /// The quota with the least left.
    pub(super) fn tightest(&self) -> Option<&Reading> {
        self.readings.first()
    }

    pub(super) fn refusal(&self) -> Option<Refusal> {
        let used_up = self.tightest().is_some_and(|reading| reading.remaining == 0);
        match self.status {
            429 => Some(Refusal::OverQuota),
            403 if used_up || self.retry_after.is_some() => Some(Refusal::OverQuota),
            503 if self.retry_after.is_some() => Some(Refusal::Unavailable),
            _ => None,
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
        let is_list = family::suffix(&name).is_some();
        let wanted = is_list || matches!(&*name, "age" | "date" | "retry-after" | "retry-after-ms");
        if let Some(known) = fields.get_mut(&name) {
            if is_list && known.len() + value.len() < MAX_VALUE {
                known.extend([",", value]);
            }
        } else if wanted && fields.len() < MAX_FIELDS {
            fields.insert(name, value.to_owned());
        }
    }
    fields
}

fn text(bytes: &[u8], longest: usize) -> Option<&str> {
    (bytes.len() <= longest).then(|| str::from_utf8(bytes.trim_ascii()).ok())?
}
