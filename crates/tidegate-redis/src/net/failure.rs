//! Why a server did not answer.

use std::{fmt, io};

use redis::ServerError;

use super::Address;

/// Errors that a server gets over by itself.
const PASSING: [&str; 9] = [
    "LOADING",
    "BUSY",
    "MASTERDOWN",
    "CLUSTERDOWN",
    "TRYAGAIN",
    "OOM",
    "READONLY",
    "NOREPLICAS",
    "MISCONF",
];

#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub(super) cause: Cause,
    message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    /// It will not have this client, or is not the server that was meant.
    Refusal,
    /// The deadline passed.
    Silence,
    /// It has become a replica.
    Demotion,
    Other,
}

impl Failure {
    /// The text may be the server's, so it is cut short and kept to one plain line.
    pub(super) fn new(cause: Cause, address: &Address, text: impl fmt::Display) -> Self {
        let message = format!("{address}: {text}");
        Self { cause, message: message.chars().filter(|it| !it.is_control()).take(400).collect() }
    }

    pub(super) fn silence(address: &Address) -> Self {
        Self::new(Cause::Silence, address, "no reply in time")
    }

    pub(super) fn busy(address: &Address) -> Self {
        Self::new(Cause::Other, address, "none of its connections came free in time")
    }

    pub(super) fn from_io(address: &Address, error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::TimedOut => Self::silence(address),
            io::ErrorKind::InvalidData => Self::new(Cause::Refusal, address, error),
            _ => Self::new(Cause::Other, address, error),
        }
    }

    pub(super) fn from_reply(address: &Address, error: &ServerError) -> Self {
        let (code, details) = (error.code(), error.details().unwrap_or_default());
        let passes = PASSING.contains(&code) || Self::is_full(error);
        let cause = if passes { Cause::Other } else { Cause::Refusal };
        Self::new(cause, address, format_args!("{code} {details}"))
    }

    /// From the error of a command within the script, which servers wrap in different ways.
    pub(super) fn from_script(address: &Address, text: &str) -> Self {
        let passes = PASSING.iter().any(|code| text.contains(code));
        Self::new(if passes { Cause::Other } else { Cause::Refusal }, address, text)
    }

    /// Whether the server takes no more clients.
    pub(super) fn is_full(error: &ServerError) -> bool {
        error.details().is_some_and(|it| it.starts_with("max number of clients"))
    }

    /// Whether the server does not hold all of a call's keys. Some proxies put `ERR` before the code.
    pub(super) fn is_elsewhere(error: &ServerError) -> bool {
        matches!(error.code(), "MOVED" | "ASK" | "TRYAGAIN" | "CROSSSLOT")
            || error.details().is_some_and(|it| it.contains("CROSSSLOT"))
    }

    pub(crate) fn is_refusal(&self) -> bool {
        self.cause == Cause::Refusal
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}
