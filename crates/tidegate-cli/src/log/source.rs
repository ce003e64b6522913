//! One log file, read as records.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;
use std::rc::Rc;

use indicatif::ProgressBar;

use super::decode::{Stream, decode_log};
use super::format::{Notes, Options, Reader, Requests};
use super::lines::Lines;
use super::{Entry, Place, Skipped, Unreadable};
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
    /// Its index among the files.
    file: usize,
    lines: Lines<BufReader<Stream>>,
    reader: Reader,
    /// A line's number, with its request and how many more times that is to come.
    repeating: Option<(u64, Requests)>,
    readable: bool,
    /// The first line that was skipped, or the first that says more of what is wrong.
    most_telling: Option<(u64, Unreadable)>,
}

impl Source {
    /// Opens a file, or standard input for `-`. Its bytes advance `progress` as they are read.
    pub(super) fn open(
        path: &Path,
        file: usize,
        options: Rc<Options>,
        progress: &ProgressBar,
    ) -> Result<Self, Error> {
        let open = || {
            decode_log(if is_stdin(path) {
                Box::new(progress.wrap_read(io::stdin()))
            } else {
                Box::new(progress.wrap_read(File::open(path)?))
            })
        };
        let name = display_name(path);
        match open() {
            Ok(text) => Ok(Self {
                name,
                file,
                lines: Lines::new(BufReader::with_capacity(BUFFER_BYTES, text)),
                reader: Reader::new(options),
                repeating: None,
                readable: false,
                most_telling: None,
            }),
            Err(cause) => Err(Error::Read { file: name, cause }),
        }
    }

    /// Returns the next request, and adds the lines on the way to `skipped`.
    pub(super) fn next(
        &mut self,
        skipped: &mut Skipped,
        notes: &mut Notes,
    ) -> Result<Option<Entry>, Error> {
        let failed = |cause| Error::Read { file: self.name.clone(), cause };
        loop {
            let (line, outcome) = if let Some((line, requests)) = self.repeating.take() {
                (line, Ok(Some(requests)))
            } else if let Some(released) = self.reader.read_released(notes) {
                released
            } else if let Some(line) = self.lines.next().map_err(failed)? {
                (line.number, self.reader.read(self.file, &line, notes))
            } else if self.reader.release() {
                continue;
            } else {
                break;
            };
            let place = Place { file: self.file, line };
            match outcome {
                Ok(None) => {}
                Ok(Some((record, times))) => {
                    self.readable = true;
                    if times > 1 {
                        self.repeating = Some((line, (record.clone(), times - 1)));
                    }
                    return Ok(Some(Entry { place, record }));
                }
                Err(cause) => {
                    if self
                        .most_telling
                        .as_ref()
                        .is_none_or(|it| it.1.is_vague() && !cause.is_vague())
                    {
                        self.most_telling = Some((line, cause.clone()));
                    }
                    skipped.add(place, cause);
                }
            }
        }
        match self.most_telling.take().filter(|_| !self.readable) {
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
