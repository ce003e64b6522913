//! The list of a file's arrays, which any process can add to.
//!
//! An entry is one word: the array's [`Name`] in the upper half, and its bytes in the lower. Each array
//! starts at the first page after the one before it, so the entries so far fix where the next one
//! goes, and one CAS of the first empty entry adds it. Its space is reserved before that CAS. So a
//! listed array is always there, and a process that dies or loses the race leaves only zeros at the end
//! of the file, which the next array gets.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use crate::memory::Array;
use crate::sync::AtomicWord;

const PAGE: u64 = 4096;
pub(super) const START: u64 = PAGE;
pub(super) const ENTRIES: usize = 4096;
pub(super) const END: u64 = START + 16 * ENTRIES as u64;

/// What an array is called. Never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Name(pub(in crate::memory) u64);

/// Relaxed throughout: an entry is complete in itself and never changes, and the space that it stands
/// for is published by the kernel.
#[derive(Debug)]
pub(crate) struct Directory(pub(crate) Array<AtomicWord>);

impl Directory {
    /// The bytes of the file that the array has.
    pub(crate) fn find(&self, name: Name) -> Option<Range<u64>> {
        self.listed().find(|(listed, _)| *listed == name).map(|(_, place)| place)
    }

    /// How long the file must be.
    pub(super) fn end(&self) -> u64 {
        self.listed().last().map_or(END, |(_, place)| place.end)
    }

    /// Finds the array, or else has `reserve` make room for it and lists it.
    pub(crate) fn find_or_add(
        &self,
        name: Name,
        bytes: u64,
        reserve: impl Fn(Range<u64>) -> io::Result<()>,
    ) -> io::Result<Range<u64>> {
        let mut end = END;
        for word in self.0.iter() {
            let mut entry = word.load(Relaxed);
            while entry == 0 {
                reserve(after(end, bytes))?;
                word.cas(0, u128::from(name.0) << 64 | u128::from(bytes), Relaxed);
                entry = word.load(Relaxed);
            }
            let (listed, place) = read(entry, &mut end);
            if listed == name {
                return Ok(place);
            }
        }
        Err(io::Error::other("it has held too many different limits; move to a new file"))
    }

    pub(super) fn listed(&self) -> impl Iterator<Item = (Name, Range<u64>)> {
        let entries = self.0.iter().map(|word| word.load(Relaxed)).take_while(|&entry| entry != 0);
        entries.scan(END, |end, entry| Some(read(entry, end)))
    }
}

/// Moves `end` past the entry's array.
fn read(entry: u128, end: &mut u64) -> (Name, Range<u64>) {
    let place = after(*end, entry as u64);
    *end = place.end;
    (Name((entry >> 64) as u64), place)
}

/// Saturates, so that a damaged entry lies beyond the end of any file.
fn after(end: u64, bytes: u64) -> Range<u64> {
    let start = end.checked_next_multiple_of(PAGE).unwrap_or(u64::MAX);
    start..start.saturating_add(bytes)
}
