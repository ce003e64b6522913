//! How a failure reaches C: as a number, and a message kept for the thread.

use std::any::Any;
use std::cell::Cell;
use std::ffi::c_char;
use std::fmt::Display;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};

use tidegate::{ErrorKind, GateError, GateErrorKind};

pub(crate) use tidegate_status::*;

/// Whether a call worked. Later releases may add failures: treat any that you do not know as one.
#[repr(i32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum tidegate_status {
    /// The call worked. The request that it asked about may still have been denied.
    TIDEGATE_OK = 0,
    /// A pointer was NULL where that is not allowed.
    TIDEGATE_NULL_ARGUMENT = 1,
    /// An unknown constant, a value out of range, or a reserved field that is not zero.
    TIDEGATE_INVALID_ARGUMENT = 2,
    /// Text was not UTF-8.
    TIDEGATE_INVALID_UTF8 = 3,
    /// The buffer cannot hold the result. `needed` says what can.
    TIDEGATE_BUFFER_TOO_SMALL = 4,
    /// A limit could not be read, is out of range, or does not suit the algorithm.
    TIDEGATE_INVALID_LIMIT = 5,
    /// The memory for a limiter's keys could not be reserved.
    TIDEGATE_OUT_OF_MEMORY = 6,
    /// This machine cannot run the engine without locks.
    TIDEGATE_UNSUPPORTED = 7,
    /// The library met a bug, or a system call failed that never should. There is no decision,
    /// though the cost may have been spent. The handle can still be used and freed.
    TIDEGATE_PANIC = 8,
    /// A failure that has no number of its own.
    TIDEGATE_FAILED = 9,
    /// The policy file could not be read.
    TIDEGATE_UNREADABLE = 10,
    /// The policy has a mistake in it, or is too large. The message gives the file and the line.
    TIDEGATE_INVALID_POLICY = 11,
    /// A gate could not reserve its memory, or has no room for another ban or override.
    TIDEGATE_NO_ROOM = 12,
    /// The store cannot be used: a state file is foreign, damaged or out of reach, or its disk is
    /// full. A Redis outage is no failure of a check, whose answer is then `degraded`.
    TIDEGATE_UNUSABLE_STORE = 13,
}

const MESSAGE_SIZE: usize = 4096;

thread_local! {
    /// Ends with a NUL. It is of a fixed size so that failing allocates nothing, and it has no
    /// destructor, so that a thread can still fail while it exits.
    static LAST_ERROR: Cell<[u8; MESSAGE_SIZE]> = const { Cell::new([0; MESSAGE_SIZE]) };
}

/// The cause of this thread's latest failure, in UTF-8, or "" if it has had none. A call that works
/// leaves it as it is. It is cut short at 4,095 bytes.
///
/// NULL: never returned. Ownership: the library's, until this thread fails again or ends.
/// Threads: each has its own.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_last_error() -> *const c_char {
    LAST_ERROR.with(|message| message.as_ptr().cast_const().cast())
}

/// A status other than `TIDEGATE_OK`, whose message has been recorded.
#[derive(Debug)]
pub(crate) struct Failure(tidegate_status);

impl Failure {
    #[cold]
    #[inline(never)]
    pub(crate) fn new(status: tidegate_status, cause: impl Display) -> Self {
        let mut message = [0; MESSAGE_SIZE];
        // It fails only by filling the space, and what fitted is the message.
        let _ = write!(&mut message[..MESSAGE_SIZE - 1], "{cause}");
        if let Err(cut) = str::from_utf8(&message) {
            message[cut.valid_up_to()] = 0;
        }
        LAST_ERROR.set(message);
        Self(status)
    }

    #[cold]
    fn from_panic(payload: Box<dyn Any + Send>) -> Self {
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let cause = formatted.or(payload.downcast_ref().copied()).unwrap_or("no message");
        Self::new(TIDEGATE_PANIC, format_args!("Tidegate panicked: {cause}"))
    }
}

impl From<tidegate::Error> for Failure {
    fn from(error: tidegate::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::InvalidLimit => TIDEGATE_INVALID_LIMIT,
            ErrorKind::InvalidOption => TIDEGATE_INVALID_ARGUMENT,
            ErrorKind::OutOfMemory => TIDEGATE_OUT_OF_MEMORY,
            ErrorKind::Unsupported => TIDEGATE_UNSUPPORTED,
            ErrorKind::Store => TIDEGATE_UNUSABLE_STORE,
            _ => TIDEGATE_FAILED,
        };
        Self::new(status, error)
    }
}

impl From<GateError> for Failure {
    fn from(error: GateError) -> Self {
        let status = match error.kind() {
            GateErrorKind::Unreadable => TIDEGATE_UNREADABLE,
            GateErrorKind::InvalidPolicy => TIDEGATE_INVALID_POLICY,
            GateErrorKind::InvalidArgument => TIDEGATE_INVALID_ARGUMENT,
            GateErrorKind::NoRoom => TIDEGATE_NO_ROOM,
            GateErrorKind::Unsupported => TIDEGATE_UNSUPPORTED,
            GateErrorKind::Store => TIDEGATE_UNUSABLE_STORE,
            _ => TIDEGATE_FAILED,
        };
        Self::new(status, error)
    }
}

/// Runs the body of an exported function, so that only a status leaves it.
#[inline(always)]
pub(crate) fn guard(body: impl FnOnce() -> Result<(), Failure>) -> tidegate_status {
    // The engine is whole after a panic, since it must survive a thread that stops at any point.
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => TIDEGATE_OK,
        Ok(Err(failure)) => failure.0,
        Err(payload) => Failure::from_panic(payload).0,
    }
}

/// Frees a handle. A panic can only be recorded, since freeing returns no status.
pub(crate) fn free<T>(handle: Option<Box<T>>) {
    guard(|| {
        drop(handle);
        Ok(())
    });
}
