//! Races over overrides, the host's counters and a timer's turn.

use std::sync::Arc;

use super::{explore, key, race};
use crate::memory::Arena;
use crate::overrides::Overrides;
use crate::table::PressureGauge;
use crate::totals::Sheet;
use crate::{Every, Overridden, Span, Timestamp};

const NOW: Timestamp = Timestamp(0);

fn overrides() -> Arc<Overrides> {
    Arc::new(Overrides::new(&Arena::Private, 1, PressureGauge::new().unwrap()).unwrap())
}

fn count(overrides: &Overrides, number: u64) -> Option<u64> {
    let found = overrides.may_hold_any().then(|| overrides.find(key(number), || NOW))??;
    found.limits?.iter().next().map(|limit| limit.count())
}

/// The text takes two words.
#[test]
fn a_reader_finds_a_whole_text_or_no_override() {
    explore(|| {
        let overrides = overrides();
        let set = |it: &Overrides| it.set(key(1), "1234567890/minute", Span::NEVER, NOW);
        let (_, seen) = race(&overrides, set, |it| count(it, 1));
        assert!(matches!(seen, None | Some(1_234_567_890)));
        assert_eq!(count(&overrides, 1), Some(1_234_567_890));
    });
}

#[test]
fn two_writers_keep_their_own_texts() {
    for (first, second) in [(1, 1), (1, 2), (1, 3), (1, 4)] {
        explore(move || {
            let set = |it: &Overrides, number, count| {
                it.set(key(number), &format!("{count}/day"), Span::NEVER, NOW)
            };
            let overrides = overrides();
            let done = race(&overrides, move |it| set(it, 1, first), |it| set(it, 2, second));
            assert_eq!(done, (Overridden::WasAbsent, Overridden::WasAbsent));
            assert_eq!([1, 2].map(|it| count(&overrides, it)), [Some(first), Some(second)]);
        });
    }
}

#[test]
fn two_processes_list_their_counters() {
    for (other, expected) in [("a", 2), ("b", 1)] {
        explore(move || {
            let sheet = Arc::new(Sheet::new(&Arena::Private).unwrap());
            let find = |sheet: &Sheet, name| sheet.find::<1>(name, true).unwrap();
            race(&sheet, move |it| find(it, "a").count(0), |it| find(it, other).count(0));
            assert_eq!([find(&sheet, "a").read(), find(&sheet, other).read()], [[expected]; 2]);
        });
    }
}

#[test]
fn one_of_two_calls_takes_the_turn() {
    explore(|| {
        let timer = Arc::new(Every::new(Span(5)));
        let (first, second) = race(&timer, |it| it.take_turn(NOW), |it| it.take_turn(Timestamp(1)));
        assert!(first != second);
    });
}
