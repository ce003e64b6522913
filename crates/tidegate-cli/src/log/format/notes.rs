//! How the lines were read, and where that took a guess.

use std::collections::BTreeMap;

use super::plan::{Column, Plan};
use super::role::{Mapping, Role};
use crate::log::Place;

/// The most fields that are listed for one format.
const MAX_FIELDS_LISTED: usize = 64;

/// A way in which a line that was read may have been misread.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Doubt {
    /// Its time may be a duration.
    SmallTime,
    /// It starts with two addresses, either of which could be the client's.
    TwoAddresses,
    NoClient,
    NoPath,
}

/// One format, and what was taken from it.
#[derive(Debug, Default)]
pub(crate) struct Format {
    pub(crate) name: String,
    /// The outermost first.
    pub(crate) wrappers: Vec<&'static str>,
    pub(crate) requests: u64,
    /// Whether any time had no zone, and was taken for UTC.
    pub(crate) assumes_utc: bool,
    fields: Vec<(Role, String, String)>,
}

impl Format {
    /// Each role, with a field that filled it.
    pub(crate) fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields.iter().map(|(_, role, field)| (role.as_str(), field.as_str()))
    }

    fn add_field(&mut self, role: Role, of: &str, field: &str) {
        let entry = (role, role.label(of), field.to_owned());
        if let Err(at) = self.fields.binary_search(&entry)
            && self.fields.len() < MAX_FIELDS_LISTED
        {
            self.fields.insert(at, entry);
        }
    }
}

/// What came to light in one line. It counts only if the line turns out to be a request.
#[derive(Default)]
pub(super) struct Findings<'a> {
    /// Those that the report does not know of yet.
    columns: Vec<(Role, &'a Column)>,
    doubts: Vec<Doubt>,
    pub(super) lacks_zone: bool,
    /// Its time in Unix nanoseconds, if that is too early to be real.
    pub(super) small_time: Option<i128>,
    /// Whether the line had no time, and took its wrapper's.
    pub(super) dated_by_wrapper: bool,
}

impl<'a> Findings<'a> {
    pub(super) fn uses(&mut self, column: &'a Column) {
        self.uses_as(column.role, column);
    }

    pub(super) fn uses_as(&mut self, role: Role, column: &'a Column) {
        if !column.is_reported.get() {
            self.columns.push((role, column));
        }
    }

    pub(super) fn doubts(&mut self, doubt: Doubt) {
        self.doubts.push(doubt);
    }
}

#[derive(Debug, Default)]
pub(crate) struct Notes {
    /// In the order that they were first met.
    pub(crate) formats: Vec<Format>,
    /// How many lines raised each doubt, and the first of them.
    pub(crate) doubts: BTreeMap<Doubt, (u64, Place)>,
    /// The names given to `--field` that no request has had so far.
    unseen: Vec<String>,
    /// The last line whose time was too early to be real: its file, and that time.
    last_small_time: Option<(usize, i128)>,
}

impl Notes {
    pub(in crate::log) fn new(fields: &[Mapping]) -> Self {
        Self { unseen: fields.iter().map(|it| it.field.clone()).collect(), ..Self::default() }
    }

    pub(in crate::log) fn unseen_field(&self) -> Option<&str> {
        self.unseen.first().map(String::as_str)
    }

    /// Takes note of a line that stands for so many `requests`.
    pub(super) fn add(
        &mut self,
        place: Place,
        plan: &Plan,
        wrappers: &[&'static str],
        requests: u64,
        mut findings: Findings<'_>,
    ) {
        self.unseen.retain(|field| plan.missing.iter().any(|it| it.1 == *field));
        if findings.small_time.is_some_and(|time| self.looks_like_a_duration(place.file, time)) {
            findings.doubts = vec![Doubt::SmallTime];
        }
        for doubt in findings.doubts {
            self.doubts.entry(doubt).or_insert((0, place)).0 += 1;
        }

        let known = self.formats.iter().position(|format| format.name == plan.format);
        let index = known.unwrap_or_else(|| {
            self.formats.push(Format { name: plan.format.clone(), ..Format::default() });
            self.formats.len() - 1
        });
        let format = &mut self.formats[index];
        format.requests += requests;
        format.assumes_utc |= findings.lacks_zone;
        for wrapper in wrappers {
            if !format.wrappers.contains(wrapper) {
                format.wrappers.push(wrapper);
            }
        }
        if findings.dated_by_wrapper {
            format.add_field(Role::Time, "", "(the wrapper)");
        }
        for (role, column) in findings.columns {
            column.is_reported.set(true);
            format.add_field(role, &column.of, &column.name);
        }
    }

    /// A trace's times may be small, but a fraction of a second that goes back is more like a duration.
    fn looks_like_a_duration(&mut self, file: usize, nanos: i128) -> bool {
        let last = self.last_small_time.replace((file, nanos));
        (1..1_000_000_000).contains(&nanos) && last.is_some_and(|it| it.0 == file && nanos < it.1)
    }
}
