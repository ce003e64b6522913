//! The dialects other than the IETF's structured fields.
//!
//! Most have a header for each figure, and the headers of one quota are a family. Some have all the
//! figures in one value: `total=100; remaining=99; resets=41`, or `32/40` for used over limit.

use std::collections::BTreeMap;

use tidegate_core::Span;

use super::name::{Figure, Name, period};
use super::values::{self, members};
use super::{MAX_QUOTAS, Moment, Reading, Unit};

/// What the families of one reply say.
#[derive(Debug, Default)]
pub(super) struct Figures {
    pub(super) readings: Vec<Reading>,
    /// Every window that is named, with the limit that it goes with.
    pub(super) windows: Vec<(Option<u64>, Span)>,
    /// The most calls that may be in flight.
    pub(super) concurrency: Option<u64>,
}

/// The headers of one quota, or of a list of quotas.
#[derive(Default)]
struct Family<'a> {
    vendor: &'a str,
    limit: &'a str,
    used: &'a str,
    remaining: &'a str,
    reset: Time<'a>,
    reset_after: Time<'a>,
    policy: &'a str,
    window: Option<Span>,
}

#[derive(Clone, Copy, Default)]
struct Time<'a> {
    list: &'a str,
    in_milliseconds: bool,
}

/// In a refusal, a quota that names only its reset is taken to be used up.
pub(super) fn figures(headers: &[(&str, &Name, &str)], refused: bool) -> Figures {
    let mut families = BTreeMap::<&str, Family<'_>>::new();
    for (header, name, value) in headers {
        let family = families.entry(&name.quota).or_default();
        family.vendor = &name.vendor;
        family.window = family.window.or(name.window);
        family.take_header(header, name, value);
    }

    let mut figures = Figures::default();
    for (&quota, family) in &families {
        figures.windows.extend(family.windows().take(MAX_QUOTAS));
        if quota.contains("concurren") {
            figures.concurrency = count(family.limit, 0).filter(|&most| most > 0);
            continue;
        }
        let counts = if family.remaining.is_empty() { family.used } else { family.remaining };
        let places = 0..members(counts).count().min(MAX_QUOTAS);
        figures.readings.extend(places.filter_map(|place| family.reading(quota, place, refused)));
    }

    // A reset or a window that names no quota is that of its vendor's tightest.
    for (&quota, lone) in families.iter().filter(|(quota, family)| family.is_lone(quota)) {
        let is_kin = |reading: &&mut Reading| {
            let kin = reading.name.rsplit_once('/').and_then(|(kin, _)| families.get(kin));
            reading.reset.is_none() && kin.is_some_and(|kin| kin.vendor == quota)
        };
        let kin = figures.readings.iter_mut().filter(is_kin);
        if let Some(tightest) = kin.min_by_key(|reading| reading.remaining) {
            tightest.reset = lone.reset(0);
            tightest.window = tightest.window.or(lone.window);
        }
    }
    figures
}

impl<'a> Family<'a> {
    fn take_header(&mut self, header: &str, name: &Name, value: &'a str) {
        match (name.figure, fraction(value)) {
            (Figure::Remaining, Some(parts)) => (self.remaining, self.limit) = parts,
            (Figure::Used | Figure::Unsaid, Some(parts)) => (self.used, self.limit) = parts,
            (Figure::Unsaid, None) if value.contains('=') && self.take_fields(value) => {}
            (Figure::Unsaid, None) if header == "x-ratelimit" => self.used = value,
            (Figure::Unsaid, None) if self.limit.is_empty() => self.limit = value,
            _ => self.take(name, value),
        }
    }

    /// Takes in a value that is made of fields, if one of them is a count of what is left or used.
    fn take_fields(&mut self, value: &'a str) -> bool {
        let fields = value.split([';', ',']).filter_map(|field| field.split_once('='));
        let fields: Vec<_> = fields
            .take(MAX_QUOTAS)
            .map(|(key, value)| (Name::of_field(key), value.trim()))
            .collect();
        let has_count =
            fields.iter().any(|(key, _)| matches!(key.figure, Figure::Remaining | Figure::Used));
        if has_count {
            // Backwards, so that of repeated fields the first counts.
            fields.iter().rev().for_each(|(key, value)| self.take(key, value));
        }
        has_count
    }

    fn take(&mut self, name: &Name, value: &'a str) {
        let time = Time { list: value, in_milliseconds: name.in_milliseconds };
        match name.figure {
            Figure::Limit => self.limit = value,
            Figure::Used => self.used = value,
            Figure::Remaining => self.remaining = value,
            Figure::Reset => self.reset = time,
            Figure::ResetAfter => self.reset_after = time,
            Figure::Window => self.window = time.span(0).or(self.window),
            Figure::Policy => self.policy = value,
            _ => {}
        }
    }

    fn is_lone(&self, quota: &str) -> bool {
        quota == self.vendor && self.remaining.is_empty() && self.used.is_empty()
    }

    fn reading(&self, quota: &str, place: usize, refused: bool) -> Option<Reading> {
        let (limit, used) = (count(self.limit, place), count(self.used, place));
        let reset = self.reset(place);
        let remaining = count(self.remaining, place)
            .or_else(|| Some(limit?.saturating_sub(used?)))
            .or_else(|| (refused && reset.is_some()).then_some(0))?;
        let unit = match quota {
            _ if quota.contains("token") => Unit::Cost,
            _ if quota.contains("req") || quota.contains("call") => Unit::Calls,
            _ => Unit::Unsaid,
        };
        let limit = limit.or_else(|| used?.checked_add(remaining));
        let beside =
            |list: &str| window_parameter(members(list.contains(';').then_some(list)?).nth(place)?);
        let window = beside(self.remaining).or_else(|| beside(self.limit)).or(self.window);
        Some(Reading { name: format!("{quota}/{place}"), unit, limit, remaining, reset, window })
    }

    fn reset(&self, place: usize) -> Option<Moment> {
        self.reset_after.span(place).map(Moment::After).or_else(|| self.reset.moment(place))
    }

    fn windows(&self) -> impl Iterator<Item = (Option<u64>, Span)> {
        let listed =
            [self.limit, self.policy].into_iter().filter(|it| it.contains(';')).flat_map(members);
        let listed =
            listed.filter_map(|member| Some((count(member, 0), window_parameter(member)?)));
        listed.chain(self.window.map(|window| (count(self.limit, 0), window)))
    }
}

impl Time<'_> {
    fn span(self, place: usize) -> Option<Span> {
        let text = member(self.list, place)?;
        if self.in_milliseconds { values::milliseconds(text) } else { length(text) }
    }

    fn moment(self, place: usize) -> Option<Moment> {
        let text = member(self.list, place)?;
        if self.in_milliseconds {
            values::moment_in_milliseconds(text)
        } else {
            values::reset(text)
        }
    }
}

/// One member of a list, without its parameters.
fn member(list: &str, place: usize) -> Option<&str> {
    if list.is_empty() {
        return None;
    }
    members(list).nth(place)?.split(';').next().map(str::trim)
}

fn count(list: &str, place: usize) -> Option<u64> {
    values::count(member(list, place)?)
}

/// Seconds, or such as `10s` and `minute`.
fn length(text: &str) -> Option<Span> {
    values::seconds(text).or_else(|| period(&text.to_ascii_lowercase()))
}

/// The window of `100;w=60`.
fn window_parameter(member: &str) -> Option<Span> {
    let mut parameters = member.split(';').skip(1).filter_map(|it| it.split_once('='));
    let (_, window) = parameters.find(|(key, _)| matches!(key.trim(), "w" | "window"))?;
    length(window.trim())
}

/// The two counts of `32/40`, or of `api-usage=32/40`.
fn fraction(value: &str) -> Option<(&str, &str)> {
    if !value.contains('/') {
        return None;
    }
    let (part, whole) = member(value, 0)?.rsplit('=').next()?.split_once('/')?;
    values::count(part.trim()).and(values::count(whole.trim())).map(|_| (part, whole))
}
