//! Why a server did not answer.

use std::{fmt, io};

use redis::ServerError;

use super::Address;

/// Errors that a server gets over by itself.
const PASSING: [&str; 6] = ["LOADING", "BUSY", "MASTERDOWN", "CLUSTERDOWN", "TRYAGAIN", "OOM"];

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
    Other,
}

impl Failure {
    /// The text may be the server's, so it is cut short and kept to one plain line.
    pub(super) fn new(cause: Cause, address: &Address, text: impl fmt::Display) -> Self {
        let message = format!("{address}: {text}");
        Self { cause, message: message.chars().filter(|it| !it.is_control()).take(400).collect() }
    }

    pub(super) fn from_io(address: &Address, error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::TimedOut => Self::new(Cause::Silence, address, "no reply in time"),
            io::ErrorKind::InvalidData => Self::new(Cause::Refusal, address, error),
            _ => Self::new(Cause::Other, address, error),
        }
    }

    pub(super) fn from_reply(address: &Address, error: &ServerError) -> Self {
        let (code, details) = (error.code(), error.details().unwrap_or_default());
        let passes = PASSING.contains(&code) || details.starts_with("max number of clients");
        let cause = if passes { Cause::Other } else { Cause::Refusal };
        Self::new(cause, address, format_args!("{code} {details}"))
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
