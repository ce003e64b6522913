//! Reads log files as one stream of requests in time order.
//!
//! Bytes pass through [`decode`], [`lines`] and [`mod@format`], which together make a [`source`].
//! [`Log`] merges the sources through a [`sorter`]. Nothing here knows a limit.

mod client;
mod decode;
mod format;
mod lines;
mod record;
mod reflow;
mod sorter;
mod source;
mod time;
mod unreadable;
mod zstd;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::rc::Rc;

use indicatif::ProgressBar;

pub(crate) use self::client::{Client, FORWARDED_FOR};
pub(crate) use self::decode::decode;
use self::format::Options;
pub(crate) use self::format::{Doubt, Format, Mapping, Notes, Template};
pub(crate) use self::record::{Call, Ending, Need, Record, Wants};
pub(crate) use self::sorter::Late;
use self::sorter::{Sorter, Window};
use self::source::Source;
pub(crate) use self::source::{display_name, is_stdin};
pub(crate) use self::time::Time;
pub(crate) use self::unreadable::Unreadable;
use crate::args::Input;
use crate::error::Error;

const MAX_SKIPPED_LISTED: usize = 10;

/// Where a line stands in the input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    /// An index into the files as they were given.
    pub(crate) file: usize,
    pub(crate) line: u64,
}

/// A request and the line that it came from.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) place: Place,
    pub(crate) record: Record,
}

/// The lines that could not be read.
#[derive(Debug, Default)]
pub(crate) struct Skipped {
    pub(crate) count: u64,
    /// The first few of them.
    pub(crate) listed: Vec<(Place, Unreadable)>,
}

impl Skipped {
    fn add(&mut self, place: Place, cause: Unreadable) {
        self.count += 1;
        if self.listed.len() < MAX_SKIPPED_LISTED {
            self.listed.push((place, cause));
        }
    }
}

/// How far a file has been read. The least cursor is the file to read next.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cursor {
    /// The earlier of its last two times, so that one date far in the future moves nothing.
    reached: Time,
    file: usize,
    last: Time,
}

/// Any number of files, merged by time. Ties go by file, then by line.
pub(crate) struct Log {
    sources: Vec<Source>,
    unfinished: BinaryHeap<Reverse<Cursor>>,
    sorter: Sorter,
    skipped: Skipped,
    notes: Notes,
    /// The names of the files that had no lines, as a log has just after it is rotated.
    empty: Vec<String>,
}

impl Log {
    pub(crate) fn open(input: &Input, need: Need, progress: &ProgressBar) -> Result<Self, Error> {
        let paths = &input.files;
        if paths.iter().filter(|path| is_stdin(path)).count() > 1 {
            return Err(Error::StdinTwice);
        }
        let options = Options { need, format: input.format.clone(), fields: input.fields.clone() };
        let (options, sources) = (Rc::new(options), paths.iter().enumerate());
        let sources =
            sources.map(|(file, path)| Source::open(path, file, options.clone(), progress));
        let window = Window { span: input.sort_window, lines: input.sort_lines.get() };
        let start = |file| Reverse(Cursor { file, ..Cursor::default() });
        Ok(Self {
            sources: sources.collect::<Result<_, _>>()?,
            unfinished: (0..paths.len()).map(start).collect(),
            sorter: Sorter::new(window),
            skipped: Skipped::default(),
            notes: Notes::new(&input.fields),
            empty: Vec::new(),
        })
    }

    /// Returns the next request. One that was too late to sort still comes, and is counted.
    pub(crate) fn next(&mut self) -> Result<Option<Entry>, Error> {
        while let Some(mut hindmost) = self.unfinished.peek_mut() {
            let Reverse(Cursor { reached, file, last }) = *hindmost;
            if let Some(entry) = self.sorter.pop_ready(reached) {
                return Ok(Some(entry));
            }
            let Some(entry) = self.sources[file].next(&mut self.skipped, &mut self.notes)? else {
                PeekMut::pop(hindmost);
                if self.sources[file].is_empty() {
                    self.empty.push(self.sources[file].name().into());
                }
                continue;
            };
            hindmost.0.reached = last.min(entry.record.time);
            hindmost.0.last = entry.record.time;
            self.sorter.push(entry);
        }
        match self.empty.as_slice() {
            all @ [file, ..] if all.len() == self.sources.len() => {
                Err(Error::Empty { file: file.clone() })
            }
            _ => match self.notes.unseen_field() {
                Some(field) => Err(Error::NoField { field: field.into() }),
                None => Ok(self.sorter.pop()),
            },
        }
    }

    pub(crate) fn empty(&self) -> &[String] {
        &self.empty
    }

    pub(crate) fn skipped(&self) -> &Skipped {
        &self.skipped
    }

    pub(crate) fn notes(&self) -> &Notes {
        &self.notes
    }

    pub(crate) fn late(&self) -> Option<&Late> {
        self.sorter.late()
    }
}
