//! Counters that every process on a state file adds to, and that outlast them all.
//!
//! A *sheet* has a row for each thread, so that no two write to one cache line. Threads draw rows in turn and add
//! atomically, so nobody has to know who has died: two that come to share a row are only slower.
//!
//! The first row lists the sets of counters in the order of their columns, each by a hash of its name and its width.
//! One CAS of the first empty word adds a set. Its last word is the next row to draw.
//!
//! All accesses are relaxed: a word of the list is complete in itself, and a counter publishes nothing.

use std::cell::Cell;
use std::io;
use std::sync::atomic::Ordering::Relaxed;

use rapidhash::v3::rapidhash_v3;

use crate::memory::{Arena, Array, Part};
use crate::sync::{AtomicU64, count_forks, forks};

const ROWS: usize = if cfg!(tidegate_loom) { 2 } else { 128 };
/// A page.
const COLUMNS: usize = if cfg!(tidegate_loom) { 3 } else { 512 };
const NEXT_ROW: usize = COLUMNS - 1;
const WIDTH_MASK: u64 = 0xff;

#[cfg(not(tidegate_loom))]
thread_local! {
    /// The count of forks when this thread drew its row, and the row. Zero is none.
    static DRAWN: Cell<(u64, usize)> = const { Cell::new((0, 0)) };
}
#[cfg(tidegate_loom)]
loom::thread_local!(static DRAWN: Cell<(u64, usize)> = Cell::new((0, 0)));

/// `N` counters in a state file.
#[derive(Clone, Debug)]
pub struct Totals<const N: usize> {
    sheet: Array<AtomicU64>,
    first_column: usize,
}

#[derive(Debug)]
pub(crate) struct Sheet(Array<AtomicU64>);

impl Sheet {
    pub(crate) fn new(arena: &Arena) -> io::Result<Self> {
        count_forks()?;
        arena.array(Part::OWN, (1 + ROWS) * COLUMNS).map(Self)
    }

    /// The counters of this name, which are listed if they are new and `may_add`. `None` if there is no room for
    /// them here.
    pub(crate) fn find<const N: usize>(&self, name: &str, may_add: bool) -> Option<Totals<N>> {
        let wanted = rapidhash_v3(name.as_bytes()) & !WIDTH_MASK | N as u64;
        let mut first_column = 0;
        for word in &self.0[..NEXT_ROW] {
            let listed = match word.load(Relaxed) {
                _ if first_column + N > COLUMNS => break,
                0 if !may_add => break,
                0 => word.compare_exchange(0, wanted, Relaxed, Relaxed).err().unwrap_or(wanted),
                listed => listed,
            };
            if listed == wanted {
                return Some(Totals { sheet: self.0.clone(), first_column });
            }
            first_column += (listed & WIDTH_MASK) as usize;
        }
        None
    }
}

impl<const N: usize> Totals<N> {
    /// Adds one to the counter `which`, which is below `N`.
    #[inline(never)]
    pub fn count(&self, which: usize) {
        let row = match DRAWN.with(Cell::get) {
            (drawn_at, row @ 1..) if drawn_at == forks() => row,
            _ => {
                let row = 1 + self.sheet[NEXT_ROW].fetch_add(1, Relaxed) as usize % ROWS;
                DRAWN.with(|drawn| drawn.set((forks(), row)));
                row
            }
        };
        self.sheet[row * COLUMNS + self.first_column + which].fetch_add(1, Relaxed);
    }

    /// Each counter's sum over all threads that there have been.
    pub fn read(&self) -> [u64; N] {
        std::array::from_fn(|which| {
            let column =
                (1..=ROWS).map(|row| &self.sheet[row * COLUMNS + self.first_column + which]);
            column.fold(0, |sum, counter| counter.load(Relaxed).wrapping_add(sum))
        })
    }
}
