//! Narrows many selectors down to the few that may cover another, so that not every pair is compared.

use ahash::AHashMap;

use super::{Attribute, Condition, Selector, Test};

/// Something that a selector names, and that any selector which it covers must then name too.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Mark<'a> {
    Anything,
    Segment(usize, &'a [u8]),
    Value(Attribute, &'a [u8]),
}

/// The places of selectors, each filed under its rarest marks.
#[derive(Default)]
pub(in crate::gate) struct Rivals<'a>(AHashMap<Mark<'a>, Vec<usize>>);

impl<'a> Rivals<'a> {
    pub(in crate::gate) fn add(&mut self, place: usize, selector: &'a Selector) {
        let crowd = |mark: &Mark<'a>| self.0.get(mark).map_or(0, Vec::len);
        let rarest = |path| segments(path).min_by_key(crowd).unwrap_or(Mark::Anything);
        // Any one of these will do: a mark for each path, or every value of one attribute.
        let by_path: Vec<_> = selector.paths.iter().map(rarest).collect();
        let choices = values(selector).chain([by_path]).filter(|marks| !marks.is_empty());
        let marks = choices.min_by_key(|marks| marks.iter().map(crowd).max());
        for mark in marks.unwrap_or(vec![Mark::Anything]) {
            self.0.entry(mark).or_default().push(place);
        }
    }

    /// In order, at least those that cover the selector's callers on one of its paths.
    pub(in crate::gate) fn of(&self, selector: &'a Selector) -> Vec<usize> {
        let paths = selector.paths.iter().flat_map(segments);
        let marks = paths.chain(values(selector).flatten()).chain([Mark::Anything]);
        let mut places: Vec<_> =
            marks.filter_map(|it| self.0.get(&it)).flatten().copied().collect();
        places.sort_unstable();
        places.dedup();
        places
    }
}

fn segments(path: &super::Pattern) -> impl Iterator<Item = Mark<'_>> {
    let named = path.segments.iter().enumerate();
    named.filter_map(|(depth, name)| Some(Mark::Segment(depth, name.as_deref()?)))
}

/// For each attribute that must have one of some values, those values.
fn values(selector: &Selector) -> impl Iterator<Item = Vec<Mark<'_>>> {
    selector.when.iter().filter_map(|Condition { attribute, test }| match test {
        Test::OneOf(values) => Some(values.iter().map(|it| Mark::Value(*attribute, it)).collect()),
        _ => None,
    })
}
