//! One log file, read as records.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use indicatif::ProgressBar;

use super::decode::{Stream, decode};
use super::lines::{Line, Lines};
use super::record::{Need, Record, Unreadable};
use super::{access_log, json_lines};
use crate::error::Error;

const BUFFER_BYTES: usize = 64 * 1024;

pub(crate) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What messages call a file.
pub(crate) fn display_name(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

pub(super) struct Source {
    name: String,
    lines: Lines<BufReader<Stream>>,
    need: Need,
    readable: bool,
    first_skipped: Option<(u64, Unreadable)>,
}

impl Source {
    /// Opens a file, or standard input for `-`. Its bytes advance `progress` as they are read.
    pub(super) fn open(path: &Path, need: &Need, progress: &ProgressBar) -> Result<Self, Error> {
        let open = || {
            decode(if is_stdin(path) {
                Box::new(progress.wrap_read(io::stdin()))
            } else {
                Box::new(progress.wrap_read(File::open(path)?))
            })
        };
        let name = display_name(path);
        match open() {
            Ok(text) => Ok(Self {
                name,
                lines: Lines::new(BufReader::with_capacity(BUFFER_BYTES, text)),
                need: need.clone(),
                readable: false,
                first_skipped: None,
            }),
            Err(cause) => Err(Error::Read { file: name, cause }),
        }
    }

    /// Returns the next record and its line number, and tells `skip` of the lines on the way.
    pub(super) fn next(
        &mut self,
        mut skip: impl FnMut(u64, Unreadable),
    ) -> Result<Option<(u64, Record)>, Error> {
        let failed = |cause| Error::Read { file: self.name.clone(), cause };
        while let Some(line) = self.lines.next().map_err(failed)? {
            match parse(&line, &self.need) {
                Ok(record) => {
                    self.readable = true;
                    return Ok(Some((line.number, record)));
                }
                Err(cause) => {
                    self.first_skipped.get_or_insert_with(|| (line.number, cause.clone()));
                    skip(line.number, cause);
                }
            }
        }
        match self.first_skipped.take().filter(|_| !self.readable) {
            Some((line, cause)) => {
                Err(Error::NothingReadable { file: self.name.clone(), line, cause })
            }
            None => Ok(None),
        }
    }

    /// Whether no line has been read from it.
    pub(super) fn is_empty(&self) -> bool {
        !self.readable
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }
}

/// Each line shows its own format, so that a damaged first line misleads about no other.
fn parse(line: &Line<'_>, need: &Need) -> Result<Record, Unreadable> {
    match (line.text.starts_with('{'), line.cut) {
        (true, true) => Err(Unreadable::LongLine),
        (true, false) => json_lines::parse(&line.text, need),
        (false, _) => access_log::parse(&line.text, need),
    }
}
