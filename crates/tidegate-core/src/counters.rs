//! Counters that threads raise without sharing a cache line.
//!
//! A *sheet* has a row for each thread, and a column for each counter. A thread claims a row by writing
//! its identity to the first column, and from then on adds to it with a plain load and store. A row is
//! never given back: a later thread that gets the same identity carries on with it. A thread that finds
//! no free row adds atomically to one of a second set of rows, which nobody owns.
//!
//! All accesses are relaxed: a counter publishes nothing, and an owned row has one writer.

use std::sync::atomic::Ordering::Relaxed;

use crate::error::{Error, ErrorKind, error};
use crate::memory::{Array, Handle, Row, misshapen};
use crate::sync::{AtomicU64, thread_identity};

const ROW_BITS: u32 = if cfg!(tidegate_loom) { 1 } else { 8 };
const ROWS: usize = 1 << ROW_BITS;
/// How many rows a thread tries for.
const TRIES: usize = if cfg!(tidegate_loom) { 1 } else { 4 };
const OWNER: usize = 0;

/// The columns of a sheet for one set of counters: 128 bytes, since CPUs fetch cache lines in pairs.
const NARROW: usize = if cfg!(tidegate_loom) { 3 } else { 16 };
/// Those of a sheet that many sets share: a page.
const WIDE: usize = if cfg!(tidegate_loom) { 3 } else { 512 };

/// `N` counters, in a sheet of so many columns. Clones count together.
#[derive(Clone, Debug)]
pub struct Counters<const N: usize, const COLUMNS: usize = NARROW> {
    /// `ROWS` owned rows, then `ROWS` shared ones.
    sheet: Handle<Row<Row<AtomicU64, COLUMNS>, { 2 * ROWS }>>,
    first_column: usize,
}

/// Counters from a [`CounterPool`].
pub type PooledCounters<const N: usize> = Counters<N, WIDE>;

impl<const N: usize, const COLUMNS: usize> Counters<N, COLUMNS> {
    /// Counters at zero, in a new sheet.
    ///
    /// # Errors
    ///
    /// If there is no memory for them.
    pub fn new() -> Result<Self, Error> {
        const { assert!(N < COLUMNS) };
        let no_memory =
            |cause| error(ErrorKind::OutOfMemory, format!("no memory for counters: {cause}"));
        let sheet = Array::new(1).and_then(|it| Handle::first_of(it).ok_or_else(misshapen));
        Ok(Self { sheet: sheet.map_err(no_memory)?, first_column: 1 })
    }

    /// Adds to the counter `which`, which is below `N`. Returns the sum so far in this thread's row.
    #[inline(always)]
    pub fn add(&self, which: usize, amount: u64) -> u64 {
        let thread = thread_identity();
        let Row(row) = &self.sheet.0[first_row(thread)];
        match row[OWNER].load(Relaxed) == thread {
            true => add_as_owner(&row[self.column(which)], amount),
            false => self.add_elsewhere(which, amount),
        }
    }

    /// Each counter's sum over all threads.
    pub fn totals(&self) -> [u64; N] {
        let (rows, mut totals) = (&self.sheet.0, [0_u64; N]);
        // A shared row is used only once the owned row of its number is taken.
        let taken = (0..ROWS).filter(|&row| rows[row].0[OWNER].load(Relaxed) != 0);
        for row in taken.flat_map(|row| [row, ROWS + row]) {
            for (which, total) in totals.iter_mut().enumerate() {
                *total = total.wrapping_add(rows[row].0[self.column(which)].load(Relaxed));
            }
        }
        totals
    }

    #[cold]
    fn add_elsewhere(&self, which: usize, amount: u64) -> u64 {
        let (rows, thread) = (&self.sheet.0, thread_identity());
        let is_own = |row: &&[AtomicU64; COLUMNS]| match row[OWNER].load(Relaxed) {
            0 => row[OWNER].compare_exchange(0, thread, Relaxed, Relaxed).is_ok(),
            owner => owner == thread,
        };
        let (first, column) = (first_row(thread), self.column(which));
        match (first..first + TRIES).map(|row| &rows[row % ROWS].0).find(is_own) {
            Some(row) => add_as_owner(&row[column], amount),
            None => rows[ROWS + first].0[column].fetch_add(amount, Relaxed).wrapping_add(amount),
        }
    }

    /// Only a wide sheet is ever shared, so in another the compiler can work the column out.
    #[inline(always)]
    fn column(&self, which: usize) -> usize {
        debug_assert!(which < N);
        which + if COLUMNS == WIDE { self.first_column } else { 1 }
    }
}

/// Hands out many small sets of counters from few sheets. A sheet lasts as long as any of its sets.
#[derive(Debug, Default)]
pub struct CounterPool<const N: usize> {
    last: Option<PooledCounters<N>>,
}

impl<const N: usize> CounterPool<N> {
    /// Counters at zero.
    ///
    /// # Errors
    ///
    /// If there is no memory for them.
    pub fn take(&mut self) -> Result<PooledCounters<N>, Error> {
        let next = match self.last.take() {
            Some(last) if last.first_column + 2 * N <= WIDE => {
                Counters { first_column: last.first_column + N, ..last }
            }
            _ => Counters::new()?,
        };
        Ok(self.last.insert(next).clone())
    }
}

/// Fibonacci hashing, since identities are addresses and alike in their low bits.
#[inline(always)]
fn first_row(thread: u64) -> usize {
    (thread.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - ROW_BITS)) as usize
}

#[inline(always)]
fn add_as_owner(counter: &AtomicU64, amount: u64) -> u64 {
    let sum = counter.load(Relaxed).wrapping_add(amount);
    counter.store(sum, Relaxed);
    sum
}
