//! Puts nearly sorted entries in order, in bounded memory.

use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use super::time::Time;
use super::{Entry, Place};

/// How far out of order a log may be.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Window {
    pub(crate) span: Duration,
    pub(crate) lines: usize,
}

/// The entries that came out after one with a later time.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Late {
    pub(crate) count: u64,
    pub(crate) first: Place,
    /// The furthest that any was behind.
    pub(crate) worst: Duration,
    /// Whether the window had run out of lines, and so a longer span alone may not help.
    pub(crate) overflowed: bool,
}

/// Holds entries back until nothing earlier is expected.
pub(super) struct Sorter {
    window: Window,
    /// Entries that arrived in order. Most do, and they skip the cost of the heap.
    run: VecDeque<Held>,
    stragglers: BinaryHeap<Reverse<Held>>,
    weight: usize,
    /// The latest time let out so far.
    released: Time,
    overflowed: bool,
    late: Option<Late>,
}

impl Sorter {
    pub(super) fn new(window: Window) -> Self {
        Self {
            window,
            run: VecDeque::new(),
            stragglers: BinaryHeap::new(),
            weight: 0,
            released: Time::default(),
            overflowed: false,
            late: None,
        }
    }

    pub(super) fn push(&mut self, entry: Entry) {
        let held = Held(entry);
        self.weight += held.weight();
        if self.run.back().is_none_or(|last| *last <= held) {
            self.run.push_back(held);
        } else {
            self.stragglers.push(Reverse(held));
        }
    }

    /// Takes the earliest entry if input has passed it by more than the window, or room is short.
    pub(super) fn pop_ready(&mut self, input_at: Time) -> Option<Entry> {
        let earliest = self.earliest()?.0.record.time;
        if input_at.since(earliest) <= self.window.span {
            if self.weight <= self.window.lines {
                return None;
            }
            self.overflowed = true;
        }
        self.pop()
    }

    /// Takes the earliest entry.
    pub(super) fn pop(&mut self) -> Option<Entry> {
        let held = if self.earliest() == self.run.front() {
            self.run.pop_front()?
        } else {
            self.stragglers.pop()?.0
        };
        self.weight -= held.weight();
        self.note_release(&held.0);
        Some(held.0)
    }

    pub(super) fn late(&self) -> Option<&Late> {
        self.late.as_ref()
    }

    fn earliest(&self) -> Option<&Held> {
        let straggler = self.stragglers.peek().map(|Reverse(held)| held);
        self.run.front().into_iter().chain(straggler).min()
    }

    fn note_release(&mut self, entry: &Entry) {
        if entry.record.time >= self.released {
            self.released = entry.record.time;
            return;
        }
        let late = self.late.get_or_insert(Late {
            count: 0,
            first: entry.place,
            worst: Duration::ZERO,
            overflowed: false,
        });
        late.count += 1;
        late.worst = late.worst.max(self.released.since(entry.record.time));
        late.overflowed = self.overflowed;
    }
}

/// An entry, ordered by time and then by its place in the input.
#[derive(PartialEq, Eq)]
struct Held(Entry);

impl Held {
    /// How many of the window's lines it takes. Long text takes more, so lines bound memory.
    fn weight(&self) -> usize {
        1 + self.0.record.heap_bytes() / 64
    }
}

impl Ord for Held {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0.record.time, self.0.place).cmp(&(other.0.record.time, other.0.place))
    }
}

impl PartialOrd for Held {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::log::{Client, Record};

    fn sorter(span: u64, lines: usize) -> Sorter {
        Sorter::new(Window { span: Duration::from_nanos(span), lines })
    }

    /// Feeds one entry for each time, and returns their indices as they come out.
    fn sort(sorter: &mut Sorter, times: &[u64], key: &str) -> Vec<u64> {
        let mut sorted = Vec::new();
        for (line, &nanos) in (0..).zip(times) {
            let time = Time::from_nanos(nanos.into()).unwrap();
            let client = Some(Client::Key(key.into()));
            let record = Record { time, client, forwarded_for: None, cost: 1, call: None };
            sorter.push(Entry { place: Place { file: 0, line }, record });
            sorted.extend(std::iter::from_fn(|| sorter.pop_ready(time)));
            assert!(sorter.run.len() + sorter.stragglers.len() <= sorter.window.lines);
        }
        sorted.extend(std::iter::from_fn(|| sorter.pop()));
        sorted.iter().map(|entry| entry.place.line).collect()
    }

    proptest! {
        #[test]
        fn within_the_window_it_is_a_stable_sort(jitter in prop::collection::vec(0..=10_u64, 0..200)) {
            let times: Vec<_> = (0..).zip(jitter).map(|(i, jitter)| i / 2 + jitter).collect();
            let mut expected: Vec<_> = (0..times.len() as u64).collect();
            expected.sort_by_key(|&i| times[i as usize]);

            let mut sorter = sorter(10, 100);
            prop_assert_eq!(sort(&mut sorter, &times, "a"), expected);
            prop_assert_eq!(sorter.late(), None);
        }
    }

    #[test]
    fn an_entry_beyond_the_span_comes_out_and_is_counted() {
        let mut sorter = sorter(10, 100);
        assert_eq!(sort(&mut sorter, &[50, 70, 43, 80], "a"), [0, 2, 1, 3]);
        let expected = Late {
            count: 1,
            first: Place { file: 0, line: 2 },
            worst: Duration::from_nanos(7),
            overflowed: false,
        };
        assert_eq!(sorter.late(), Some(&expected));
    }

    #[test]
    fn long_keys_fill_the_window_sooner() {
        assert_eq!(sort(&mut sorter(10, 3), &[5, 6, 4], "a"), [2, 0, 1]);

        let mut sorter = sorter(10, 3);
        assert_eq!(sort(&mut sorter, &[5, 6, 4], &"a".repeat(64)), [0, 2, 1]);
        assert!(sorter.late().unwrap().overflowed);
    }
}
