//! Holds the pieces of a line until its end comes.

use std::collections::VecDeque;

use super::Context;
use crate::log::lines::MAX_LINE_BYTES;

/// The most lines that one row of a table may run over.
const MAX_LINES_IN_A_ROW: usize = 100;

/// Pieces of different streams come mixed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stream {
    Stdout,
    Stderr,
    /// The lines of a CSV row that has a line break in quotes.
    Row,
}

#[derive(Default)]
pub(super) struct Pieces {
    held: [Held; 3],
    /// Pieces that got no end, and so are read as they are.
    released: VecDeque<(String, Context)>,
}

#[derive(Default)]
struct Held {
    pieces: Vec<(String, Context)>,
    bytes: usize,
}

impl Pieces {
    pub(super) fn holds(&self, stream: Stream) -> bool {
        !self.held[stream as usize].pieces.is_empty()
    }

    pub(super) fn hold(&mut self, stream: Stream, text: &str, context: &Context) {
        let held = &mut self.held[stream as usize];
        held.pieces.push((text.into(), Context { is_final: true, ..context.clone() }));
        held.bytes += text.len() + size_of::<(String, Context)>();
        let is_long_row = stream == Stream::Row && held.pieces.len() >= MAX_LINES_IN_A_ROW;
        if held.bytes > MAX_LINE_BYTES || is_long_row {
            self.release(stream);
        }
    }

    /// What is held, with `last` after it.
    pub(super) fn joined(&self, stream: Stream, last: &str) -> String {
        let pieces = self.held[stream as usize].pieces.iter().map(|piece| piece.0.as_str());
        pieces.chain([last]).collect::<Vec<_>>().join(if stream == Stream::Row { "\n" } else { "" })
    }

    pub(super) fn forget(&mut self, stream: Stream) {
        self.held[stream as usize] = Held::default();
    }

    pub(super) fn release(&mut self, stream: Stream) {
        self.released.extend(std::mem::take(&mut self.held[stream as usize]).pieces);
    }

    /// Returns whether anything was held.
    pub(super) fn release_all(&mut self) -> bool {
        [Stream::Stdout, Stream::Stderr, Stream::Row].into_iter().for_each(|it| self.release(it));
        !self.released.is_empty()
    }

    pub(super) fn next_released(&mut self) -> Option<(String, Context)> {
        self.released.pop_front()
    }
}
