//! The reasons that a line may not be a request.

use super::client::MAX_KEY_BYTES;
use super::format::MAX_REPEATS;
use super::lines::MAX_LINE_BYTES;
use crate::text::Excerpt;

/// Why a line was skipped.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unreadable {
    #[error("{0} is neither a JSON object nor a line of a known log format")]
    Format(Excerpt),
    #[error("{0} does not match --format")]
    NotAsGiven(Excerpt),
    #[error("the line is longer than {MAX_LINE_BYTES} bytes")]
    LongLine,
    #[error("bad JSON at column {column}: {message}; each line must hold one whole object")]
    Json { column: usize, message: String },
    #[error("the row has {found} columns, and the header has {expected}")]
    Columns { found: usize, expected: usize },
    #[error("the row ends inside quotes")]
    OpenQuote,
    #[error("the line is repeated {0} times, and the most is {MAX_REPEATS}")]
    Repeats(u64),
    #[error("{0} is given twice, with different values")]
    Twice(Excerpt),
    #[error("the line has no {0}, which --field names")]
    NoField(Excerpt),
    #[error("the line names neither a client nor a path, so it is not taken for a request")]
    NotARequest,
    #[error("the line is from the server's error or debug log")]
    NotAccess,

    #[error("the line has no `time`, `timestamp` or other date with a year")]
    NoTime,
    #[error("{0} is not a time such as `15/Jan/2027:08:00:00 +0000`")]
    Stamp(Excerpt),
    #[error("{0} is {1}; write Unix time, or a date and time such as `2027-01-15T08:00:00Z`")]
    Time(Excerpt, Excerpt),
    #[error(
        "{0} is {1}, which looks more like a duration than a date; \
         name the field that has the time, with --field time=NAME"
    )]
    SmallTime(Excerpt, Excerpt),
    #[error("`time_ns` is {0}; write Unix nanoseconds")]
    TimeNs(Excerpt),
    #[error("{0} is not a time between 1970 and 2262")]
    TimeRange(Excerpt),

    #[error("the line has no `key` or `ip`")]
    NoKey,
    #[error("{0} is empty, and nothing else names the client")]
    NoClient(Excerpt),
    #[error("{0} is not an IP address or a host name")]
    Host(Excerpt),
    #[error("`key` is {0}; write a string or a number")]
    Key(Excerpt),
    #[error("the key is {0} bytes long, and the most is {MAX_KEY_BYTES}")]
    LongKey(usize),

    #[error("`cost` is {0}; write a whole number from 0 to 2^64 - 1")]
    Cost(Excerpt),
    #[error("`status` is {0}; write an HTTP status, from 100 to 999")]
    Status(Excerpt),
    #[error("{0} is {1}; write a number, 0 or more, with no unit")]
    Duration(Excerpt, Excerpt),
    #[error("{0} is {1}, and is a rule's cost; write a number, 0 or more")]
    Units(Excerpt, Excerpt),
    #[error("{0} is not a request such as `GET /events HTTP/1.1`")]
    Request(Excerpt),
    #[error("{0} is {1}; write a string")]
    NotText(Excerpt, Excerpt),
    #[error("{0} is {1}; write an object of strings")]
    NotPairs(Excerpt, Excerpt),
}

impl Unreadable {
    /// Whether it says only that the line as a whole is strange.
    pub(super) fn is_vague(&self) -> bool {
        matches!(self, Self::Format(_) | Self::NotAsGiven(_))
    }

    /// Makes a vague fault quote `line`, where it quoted a part of it.
    pub(super) fn quoting(self, line: &str) -> Self {
        match self {
            Self::Format(_) => Self::Format(line.into()),
            Self::NotAsGiven(_) => Self::NotAsGiven(line.into()),
            _ => self,
        }
    }
}
