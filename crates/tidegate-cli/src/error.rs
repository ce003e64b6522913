//! What ends a run early.

use std::io;

use tidegate::GateErrorKind;

use crate::log::Unreadable;
use crate::text::{Printable, counted};

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Limiter(#[from] tidegate::Error),
    #[error(transparent)]
    Gate(#[from] tidegate::GateError),
    /// A live command that the policy or the store gives no meaning.
    #[error("{}", Printable(.0))]
    Order(String),
    #[error("{0}")]
    Store(&'static str),
    #[error("{failed} of {} did not pass", counted(*.files, "file"))]
    Check { failed: u64, files: u64 },
    #[error("`-` is given twice, but standard input can be read only once")]
    StdinTwice,
    #[error("cannot read {}: {cause}", Printable(.file))]
    Read { file: String, cause: io::Error },
    #[error("{} is empty; expected a log of requests", Printable(.file))]
    Empty { file: String },
    #[error(
        "{} has no readable line; on line {line}, {cause}\n\
         For a format that is not known, give its nginx log_format with --format, or name its JSON \
         or CSV fields with --field, as in --field time=when --field ip=client.address",
        Printable(.file)
    )]
    NothingReadable { file: String, line: u64, cause: Unreadable },
    #[error("--field names `{}`, but no request has a field of that name", Printable(.field))]
    NoField { field: String },
    #[error("cannot use a temporary file: {0}; set TMPDIR to a folder that has room")]
    Spool(io::Error),
    #[error("cannot write the output: {0}")]
    Write(io::Error),
}

impl Error {
    /// The exit status: 2 for a bad command line, as for clap's own errors, and otherwise 1.
    pub(crate) fn status(&self) -> u8 {
        match self {
            Self::Limiter(_) | Self::Order(_) | Self::StdinTwice => 2,
            Self::Gate(error) if error.kind() == GateErrorKind::InvalidArgument => 2,
            _ => 1,
        }
    }

    /// Whether the reader of the output has had enough, as `head` does.
    pub(crate) fn is_closed_pipe(&self) -> bool {
        matches!(self, Self::Write(cause) if cause.kind() == io::ErrorKind::BrokenPipe)
    }
}
