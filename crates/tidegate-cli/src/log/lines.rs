//! Splits bytes into numbered lines of bounded length.

use std::borrow::Cow;
use std::io::{self, BufRead, ErrorKind};

pub(super) const MAX_LINE_BYTES: usize = 1 << 20;

/// A line that is not blank. It keeps the spaces and tabs at its ends, which may be part of a field.
#[derive(Debug)]
pub(super) struct Line<'a> {
    /// Counted from 1, blank lines included.
    pub(super) number: u64,
    pub(super) text: Cow<'a, str>,
    /// Whether `text` is only the first [`MAX_LINE_BYTES`] of the line.
    pub(super) cut: bool,
}

/// Reads lines that end in LF, CRLF or a lone CR.
pub(super) struct Lines<R> {
    reader: R,
    /// Holds one byte more than a line may, to tell a full line from a cut one.
    line: Vec<u8>,
    number: u64,
    after_cr: bool,
}

impl<R: BufRead> Lines<R> {
    pub(super) fn new(reader: R) -> Self {
        Self { reader, line: Vec::new(), number: 0, after_cr: false }
    }

    pub(super) fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        while self.fill_line()? {
            self.number += 1;
            if !trim(&self.line).trim_ascii().is_empty() {
                return Ok(Some(Line {
                    number: self.number,
                    text: escape_stray_bytes(trim(&self.line)),
                    cut: self.line.len() > MAX_LINE_BYTES,
                }));
            }
        }
        Ok(None)
    }

    /// Reads through the next line ending, and returns whether there was a line.
    fn fill_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        loop {
            let chunk = match self.reader.fill_buf() {
                Ok([]) => return Ok(!self.line.is_empty()),
                Ok(chunk) => chunk,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            };
            if std::mem::take(&mut self.after_cr) && chunk[0] == b'\n' {
                self.reader.consume(1);
                continue;
            }

            let end = memchr::memchr2(b'\n', b'\r', chunk);
            let mut piece = &chunk[..end.unwrap_or(chunk.len())];
            if self.line.is_empty() {
                // A log truncated under its writer starts with any number of NULs.
                piece = trim_start(piece);
            }
            let room = MAX_LINE_BYTES + 1 - self.line.len();
            self.line.extend_from_slice(&piece[..piece.len().min(room)]);

            self.after_cr = end.is_some_and(|end| chunk[end] == b'\r');
            let used = end.map_or(chunk.len(), |end| end + 1);
            self.reader.consume(used);
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

/// Drops control bytes other than tabs, and byte-order marks, which joining files leaves on any line.
fn trim_start(mut line: &[u8]) -> &[u8] {
    while let [0..=8 | 10..=31, rest @ ..] | [0xef, 0xbb, 0xbf, rest @ ..] = line {
        line = rest;
    }
    line
}

fn trim(line: &[u8]) -> &[u8] {
    let mut line = trim_start(line);
    while let [rest @ .., 0..=8 | 10..=31] = line {
        line = rest;
    }
    line
}

/// Spells each byte that is not UTF-8 as `%E9`. Unlike U+FFFD, that keeps different keys apart.
pub(super) fn escape_stray_bytes(line: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(line) {
        return text.into();
    }
    let mut text = String::with_capacity(line.len());
    for chunk in line.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| format!("%{byte:02X}")));
    }
    text.into()
}

#[cfg(test)]
mod tests {
    use std::io::BufReader;

    use super::*;

    fn split(bytes: &[u8], chunk: usize) -> Vec<(u64, String, bool)> {
        let mut lines = Lines::new(BufReader::with_capacity(chunk, bytes));
        let mut all = Vec::new();
        while let Some(line) = lines.next().unwrap() {
            all.push((line.number, line.text.into_owned(), line.cut));
        }
        all
    }

    #[test]
    fn numbers_do_not_depend_on_where_reads_end() {
        let bytes = b"\xef\xbb\xbfa\r\n\r\n b b\t\rc\xe9\n\n\xef\xbb\xbf\nd\x1a";
        let expected = [(1, "a"), (3, " b b\t"), (4, "c%E9"), (7, "d")];
        let expected = expected.map(|(number, text)| (number, text.to_owned(), false));
        for chunk in 1..=bytes.len() {
            assert_eq!(split(bytes, chunk), expected, "reads of {chunk}");
        }
    }

    #[test]
    fn a_long_line_is_cut_and_the_next_is_whole() {
        let full = "x".repeat(MAX_LINE_BYTES);
        let lines = split(format!("{full}\n{full}{full}\nnext").as_bytes(), 4096);
        let shapes: Vec<_> = lines.iter().map(|(_, text, cut)| (text.len(), *cut)).collect();
        assert_eq!(shapes, [(MAX_LINE_BYTES, false), (MAX_LINE_BYTES + 1, true), (4, false)]);
    }

    #[test]
    fn leading_nuls_do_not_count_towards_the_length() {
        let bytes = [&vec![0; 2 * MAX_LINE_BYTES][..], b"a"].concat();
        assert_eq!(split(&bytes, 4096), [(1, "a".to_owned(), false)]);
    }
}
