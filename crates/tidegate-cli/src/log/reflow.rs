//! Makes JSON Lines of an array of objects, or of objects that are spread over lines, as `gcloud` and `jq` print them.

use std::io::{self, BufRead, BufReader, Read};

use super::decode::Stream;

/// Whether text that starts so is JSON, but not one object a line.
pub(super) fn is_needed(head: &[u8]) -> bool {
    match head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start() {
        [b'[', rest @ ..] => {
            matches!(rest.trim_ascii_start(), [b'{', inside @ ..] if has_member(inside))
        }
        [b'{', rest @ ..] => matches!(rest, [b'\n' | b'\r', ..]) && has_member(rest),
        _ => false,
    }
}

fn has_member(inside: &[u8]) -> bool {
    inside.trim_ascii_start().starts_with(b"\"")
}

/// Each object keeps the number of the line that it starts on, or else takes the next that is free.
pub(super) struct Reflow {
    input: BufReader<Stream>,
    depth: u64,
    is_in_string: bool,
    is_escaped: bool,
    /// Whether an object has just ended, and so its line must.
    has_ended: bool,
    /// The input's lines so far, less the output's.
    newlines_owed: i64,
}

impl Reflow {
    pub(super) fn new(input: Stream) -> Self {
        let input = BufReader::new(input);
        let (depth, is_in_string, is_escaped, has_ended, newlines_owed) = Default::default();
        Self { input, depth, is_in_string, is_escaped, has_ended, newlines_owed }
    }

    /// What stands for `byte` in the output.
    fn convert(&mut self, byte: u8) -> Option<u8> {
        let is_escaped = std::mem::take(&mut self.is_escaped);
        match byte {
            b'\n' | b'\r' => {
                self.newlines_owed += i64::from(byte == b'\n');
                // No string holds a line break, so a lost quote spoils one object at most.
                self.is_in_string = false;
                return None;
            }
            b'\\' if self.is_in_string => self.is_escaped = !is_escaped,
            b'"' if !is_escaped => self.is_in_string ^= true,
            _ if self.is_in_string => {}
            b'[' | b']' | b',' if self.depth == 0 => return None,
            b'{' => self.depth += 1,
            b'}' if self.depth == 1 => (self.depth, self.has_ended) = (0, true),
            b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        Some(byte)
    }
}

impl Read for Reflow {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let next = if std::mem::take(&mut self.has_ended)
                || self.depth == 0 && self.newlines_owed > 0
            {
                self.newlines_owed -= 1;
                Some(b'\n')
            } else if let Some(&byte) = self.input.fill_buf()?.first() {
                self.input.consume(1);
                self.convert(byte)
            } else {
                break;
            };
            if let Some(byte) = next {
                buffer[filled] = byte;
                filled += 1;
            }
        }
        Ok(filled)
    }
}
