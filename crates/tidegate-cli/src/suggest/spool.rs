//! Keeps the requests in a temporary file, to go over them again. Standard input can be read only once.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::RangeInclusive;

const BUFFER_BYTES: usize = 64 * 1024;

/// The clients whose ids are in a range. Ids are hashes, so a range holds its share of them.
pub(super) type Share = RangeInclusive<u64>;
pub(super) const EVERYONE: Share = 0..=u64::MAX;

#[derive(Debug, Clone, Copy)]
pub(super) struct Request {
    /// Unix nanoseconds, which never go back.
    pub(super) time: u64,
    pub(super) client: u64,
    pub(super) cost: u64,
}

/// Each entry is a [`Request`]'s three numbers, the length of its key, and that key.
type Header = [[u8; 8]; 4];

pub(super) struct Writer {
    file: BufWriter<File>,
    hasher: RandomState,
    requests: u64,
    span: Option<(u64, u64)>,
}

impl Writer {
    /// The file has no name, so it goes when the process ends, however that is.
    pub(super) fn new() -> io::Result<Self> {
        let file = BufWriter::with_capacity(BUFFER_BYTES, tempfile::tempfile()?);
        Ok(Self { file, hasher: RandomState::new(), requests: 0, span: None })
    }

    /// Adds a request at `time`, or, as a limiter would take it, at the latest time so far.
    pub(super) fn push(&mut self, time: u64, key: &str, cost: u64) -> io::Result<()> {
        let (_, last) = self.span.get_or_insert((time, time));
        *last = time.max(*last);
        self.requests += 1;
        let header: Header =
            [*last, self.hasher.hash_one(key), cost, key.len() as u64].map(u64::to_le_bytes);
        self.file.write_all(header.as_flattened())?;
        self.file.write_all(key.as_bytes())
    }

    pub(super) fn finish(self) -> io::Result<Spool> {
        let file = self.file.into_inner().map_err(io::IntoInnerError::into_error)?;
        Ok(Spool { file, requests: self.requests, span: self.span.unwrap_or_default() })
    }
}

pub(super) struct Spool {
    file: File,
    pub(super) requests: u64,
    /// The first time and the last.
    pub(super) span: (u64, u64),
}

impl Spool {
    /// Starts at the first request. Any number of readers can be open at once.
    pub(super) fn reader(&self, share: &Share) -> Reader<'_> {
        let input = BufReader::with_capacity(BUFFER_BYTES, At { file: &self.file, offset: 0 });
        Reader { input, share: share.clone(), key: Vec::new() }
    }
}

pub(super) struct Reader<'a> {
    input: BufReader<At<'a>>,
    share: Share,
    key: Vec<u8>,
}

impl Reader<'_> {
    pub(super) fn next(&mut self) -> io::Result<Option<Request>> {
        while !self.input.fill_buf()?.is_empty() {
            let mut header = Header::default();
            self.input.read_exact(header.as_flattened_mut())?;
            let [time, client, cost, key_bytes] = header.map(u64::from_le_bytes);
            self.key.resize(key_bytes as usize, 0);
            self.input.read_exact(&mut self.key)?;
            if self.share.contains(&client) {
                return Ok(Some(Request { time, client, cost }));
            }
        }
        Ok(None)
    }

    /// The key of the last request.
    pub(super) fn key(&self) -> &[u8] {
        &self.key
    }
}

/// A place of its own in a file that others read too.
struct At<'a> {
    file: &'a File,
    offset: u64,
}

impl Read for At<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.seek(SeekFrom::Start(self.offset))?;
        let length = self.file.read(buffer)?;
        self.offset += length as u64;
        Ok(length)
    }
}
