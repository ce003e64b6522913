//! What can go wrong while loading a policy or changing a gate. A check never fails.

use std::fmt::{self, Display, Formatter};

use tidegate_core::nearest;

/// A policy or an argument that cannot be used. Its message says where, why, and what would be
/// right.
///
/// ```
/// let error = tidegate::Gate::new("version = 1\n[[rule]]\nlimt = '5/s'").unwrap_err();
/// assert_eq!(error.kind(), tidegate::GateErrorKind::InvalidPolicy);
/// assert_eq!(error.line(), Some(3));
/// assert_eq!(
///     error.to_string(),
///     r#"policy:3:1: unknown field "limt" in a rule; did you mean "limit"?"#
/// );
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GateError {
    kind: GateErrorKind,
    line: Option<usize>,
    message: String,
}

/// The cause of a [`GateError`], for callers that treat causes differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GateErrorKind {
    /// The policy file could not be read.
    Unreadable,
    /// The policy has a mistake in it, or is too large.
    InvalidPolicy,
    /// An option or an argument is out of range, or names nothing in the policy.
    InvalidArgument,
    /// Memory could not be reserved, or there is no room for another ban or override.
    NoRoom,
    /// This machine cannot run the engine without locks, or this build lacks the store.
    Unsupported,
    /// The store cannot be used: a file that is foreign, damaged or out of reach, a full disk, or a
    /// server that refuses or is out.
    Store,
}

impl GateError {
    pub(super) fn new(kind: GateErrorKind, message: impl Display) -> Self {
        Self { kind, line: None, message: printable(&message.to_string()) }
    }

    pub(super) fn argument(message: impl Display) -> Self {
        Self::new(GateErrorKind::InvalidArgument, message)
    }

    /// For an error of the engine that no line of a policy is to blame for.
    pub(super) fn engine(error: crate::Error) -> Self {
        let kind = match error.kind() {
            crate::ErrorKind::OutOfMemory => GateErrorKind::NoRoom,
            crate::ErrorKind::Unsupported => GateErrorKind::Unsupported,
            crate::ErrorKind::Store => GateErrorKind::Store,
            _ => GateErrorKind::InvalidArgument,
        };
        Self::new(kind, error)
    }

    pub(super) fn on_line(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }

    /// The cause.
    pub fn kind(&self) -> GateErrorKind {
        self.kind
    }

    /// The line of the policy that is at fault, from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl Display for GateError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for GateError {}

/// Someone else's text in a message: quoted, escaped, and cut if it is long.
pub(super) struct Quoted<'a>(pub(super) &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const MAX_CHARS: usize = 80;
        match self.0.char_indices().nth(MAX_CHARS) {
            Some((end, _)) => write!(f, "{:?}...", &self.0[..end]),
            None => write!(f, "{:?}", self.0),
        }
    }
}

/// The name that `word` may be a misspelling of, or else the names to choose from.
pub(super) fn suggest<'a>(word: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 20;
    let names: Vec<_> = names.into_iter().collect();
    let word: String = word.chars().take(2 * super::bounds::NAME_BYTES).collect();
    match nearest(&word, names.iter().copied()) {
        Some(name) => format!("did you mean {name:?}?"),
        None if names.is_empty() => "there is none to choose from".into(),
        None if names.len() > MAX_LISTED => {
            format!("choose from {}, ...", names[..MAX_LISTED].join(", "))
        }
        None => format!("choose from {}", names.join(", ")),
    }
}

/// Escapes whatever could steer a terminal.
pub(super) fn printable(text: &str) -> String {
    let escape =
        |c: char| if c.is_control() { c.escape_default().collect() } else { c.to_string() };
    text.chars().map(escape).collect()
}
