//! A policy's text, however it was saved, and places in it.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::gate::bounds::FILE_BYTES;
use crate::gate::error::{GateError, GateErrorKind, printable};

pub(in crate::gate) struct Source {
    name: String,
    /// With no byte-order mark, and only line feeds.
    pub(in crate::gate) text: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub(in crate::gate) fn open(path: &Path) -> Result<Self, GateError> {
        let (name, mut bytes) = (path.display().to_string(), Vec::new());
        let read =
            File::open(path).and_then(|it| it.take(FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
        match read {
            Ok(_) => Self::decode(name, &bytes),
            Err(cause) => Err(GateError::new(
                GateErrorKind::Unreadable,
                format_args!("cannot read {name}: {cause}"),
            )),
        }
    }

    pub(in crate::gate) fn unnamed(bytes: &[u8]) -> Result<Self, GateError> {
        Self::decode("policy".into(), bytes)
    }

    fn decode(name: String, bytes: &[u8]) -> Result<Self, GateError> {
        if bytes.len() > FILE_BYTES {
            let message =
                format!("{name} is larger than {} MiB, the most for a policy", FILE_BYTES >> 20);
            return Err(GateError::new(GateErrorKind::InvalidPolicy, message));
        }
        // TOML has no zero bytes, and starts with an ASCII character.
        let (text, is_whole) = match bytes {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
            _ => {
                let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
                (valid.to_owned(), valid.len() == bytes.len())
            }
        };
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        let line_starts =
            [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let source = Self { name, text, line_starts };
        if !is_whole {
            let message = "this is neither UTF-8 nor UTF-16; save the file as UTF-8";
            return Err(source.error(source.text.len(), message));
        }
        Ok(source)
    }

    /// The line, from 1, that the byte `at` is on.
    pub(super) fn line(&self, at: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= at)
    }

    pub(super) fn start_of(&self, line: usize) -> usize {
        self.line_starts[line - 1]
    }

    /// `file:line:column: message`
    pub(super) fn remark(&self, at: usize, message: impl Display) -> String {
        let line = self.line(at);
        let before = self.text.get(self.start_of(line)..at).unwrap_or("");
        printable(&format!("{}:{line}:{}: {message}", self.name, before.chars().count() + 1))
    }

    pub(super) fn error(&self, at: usize, message: impl Display) -> GateError {
        self.error_of_kind(GateErrorKind::InvalidPolicy, at, message)
    }

    pub(super) fn error_of_kind(
        &self,
        kind: GateErrorKind,
        at: usize,
        message: impl Display,
    ) -> GateError {
        GateError::new(kind, self.remark(at, message)).on_line(self.line(at))
    }
}

/// The text as far as it is valid, and whether that is all of it.
fn utf16(bytes: &[u8], order: fn([u8; 2]) -> u16) -> (String, bool) {
    let (units, odd) = bytes.as_chunks();
    let text: String =
        char::decode_utf16(units.iter().copied().map(order)).map_while(Result::ok).collect();
    let is_whole = odd.is_empty() && text.encode_utf16().count() == units.len();
    (text, is_whole)
}
