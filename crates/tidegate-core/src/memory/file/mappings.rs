//! This process's mappings of one file. Usually there is one, for all arrays present and to come.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use rustix::process::{Resource, getrlimit};

use crate::memory::pages::Pages;
use crate::sync::AppendList;

/// How far a mapping reaches beyond the file's end. It is only address space. An array that another
/// process adds there can be used at once, with no system call.
const HEADROOM: u64 = 4 << 30;

#[derive(Debug)]
pub(super) struct Mappings {
    /// Each mapping, after the bytes of the file that it covers.
    all: AppendList<(Range<u64>, Arc<Pages>)>,
    /// Whether writes stay in this process.
    are_private: bool,
}

impl Mappings {
    pub(super) fn new(are_private: bool) -> Self {
        Self { all: AppendList::default(), are_private }
    }

    /// A mapping that covers these bytes of the file, and where they lie in it.
    pub(super) fn covering(
        &self,
        file: &File,
        place: Range<u64>,
    ) -> io::Result<(&Arc<Pages>, Range<usize>)> {
        let known = self.all.iter().find(|(it, _)| it.start <= place.start && place.end <= it.end);
        let (covered, pages) = known.map_or_else(|| self.add(file, &place), Ok)?;
        Ok((pages, (place.start - covered.start) as usize..(place.end - covered.start) as usize))
    }

    fn add(&self, file: &File, place: &Range<u64>) -> io::Result<&(Range<u64>, Arc<Pages>)> {
        let map = |covered: Range<u64>| {
            let len = usize::try_from(covered.end - covered.start).map_err(io::Error::other)?;
            let pages = Pages::of_file(file, covered.start, len, self.are_private)?;
            Ok(self.all.push((covered, Arc::new(pages))))
        };
        // It is rounded, so that a program's address space does not vary with a small file's length.
        let reach = (file.metadata()?.len().saturating_mul(2) + HEADROOM).next_multiple_of(1 << 30);
        // Where address space is rationed, the program has better uses for it.
        if getrlimit(Resource::As).current.is_none()
            && let Ok(whole) = map(0..reach)
        {
            return Ok(whole);
        }
        map(place.clone())
    }
}
