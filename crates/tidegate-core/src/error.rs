//! What can go wrong while setting a limiter up. Deciding never fails.

use std::fmt;

/// A setting that cannot be used. Its message says what was wrong, where, and what would be right.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The cause of an [`Error`], for callers that treat causes differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A limit could not be read, is out of range, or does not suit the algorithm.
    InvalidLimit,
    /// An option has an unknown name or a value out of range.
    InvalidOption,
    /// The memory for the keys could not be reserved.
    OutOfMemory,
    /// This machine cannot run the engine without locks, or this build lacks the store.
    Unsupported,
    /// The store cannot be used: a file that is foreign, damaged or out of reach, a full disk, or a
    /// server that refuses.
    Store,
}

impl Error {
    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Makes an [`Error`]. It is no method, since users see those.
pub fn error(kind: ErrorKind, message: impl Into<String>) -> Error {
    Error { kind, message: message.into() }
}

/// The name that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_ascii_lowercase();
    names
        .into_iter()
        .map(|name| (strsim::osa_distance(&word, name), name))
        .filter(|&(distance, name)| distance <= name.len() / 3)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, name)| name)
}
