//! One request and its retries.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::time::Duration;

use tidegate::__private::set_route;
use tidegate::{Call, Next, PaceError};

use super::pace::{
    TIDEGATE_NEXT_DONE, TIDEGATE_NEXT_RETRY, TIDEGATE_NEXT_SEND, named_wait, tidegate_pace,
};
use super::tidegate_pacer;
use crate::arguments::{array, flag, new_handle, required, text, unused};
use crate::fields::{Checked, tidegate_field};
use crate::status::{Failure, free, guard, tidegate_status};

/// One request and its retries. Wait, send, and report how it went, for as long as that gives
/// `TIDEGATE_NEXT_RETRY`. What a call observes, its pacer learns.
#[derive(Debug)]
pub struct tidegate_call(Call);

/// A call's options. Zero is each field's default.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_call_options {
    /// How long from now it stops waiting and retrying. By default there is no deadline.
    pub deadline_ns: u64,
    /// 1 lets a write be repeated when its outcome is unknown. Set it only if a repeat is harmless,
    /// as when each try has the same `Idempotency-Key`. Reads need no such promise.
    pub idempotent: u32,
    /// 1 says that the body cannot be sent again, as a stream cannot.
    pub not_replayable: u32,
    /// Must be zero.
    pub reserved: [u64; 6],
}

impl tidegate_call_options {
    fn apply(&self, mut call: Call) -> Result<Call, Failure> {
        unused(&self.reserved, "options")?;
        if self.deadline_ns != 0 {
            call = call.deadline(Duration::from_nanos(self.deadline_ns));
        }
        if flag(self.idempotent.into(), "options.idempotent")? {
            call = call.idempotent(true);
        }
        Ok(call.replayable(!flag(self.not_replayable.into(), "options.not_replayable")?))
    }
}

/// Starts a request with an HTTP `method`, each try of which has this `cost`.
///
/// NULL: `options`, for the defaults. Ownership: the caller frees `*call`, which is NULL after a
/// failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_call_new(
    pacer: Option<&tidegate_pacer>,
    method: *const c_char,
    cost: u64,
    options: Option<&tidegate_call_options>,
    call: Option<&mut MaybeUninit<Option<Box<tidegate_call>>>>,
) -> tidegate_status {
    guard(|| {
        let (call, pacer) = (new_handle(call, "call")?, required(pacer, "pacer")?);
        // SAFETY: the header asks for a C string.
        let mut started = pacer.0.call(unsafe { text(method, "method") }?).cost(cost);
        if let Some(options) = options {
            started = options.apply(started)?;
        }
        *call = Some(Box::new(tidegate_call(started)));
        Ok(())
    })
}

/// Frees a call. A try in flight gives up its place at once.
///
/// NULL: `call`, to do nothing. Ownership: takes `call`. Threads: one at a time for each call.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_call_free(call: Option<Box<tidegate_call>>) {
    free(call);
}

/// Tells a call its request's path, before its first wait. Where replies name a bucket, the pacer
/// learns which paths draw on which, and holds this call back only for its own.
///
/// NULL: `path` if `path_len` is 0. Ownership: borrows. Threads: one at a time for each call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_call_set_route(
    call: Option<&mut tidegate_call>,
    path: *const c_char,
    path_len: usize,
) -> tidegate_status {
    guard(|| {
        let call = required(call, "call")?;
        // SAFETY: the header asks for `path_len` bytes.
        set_route(&call.0, unsafe { array::<u8>(path.cast(), path_len, "path") }?);
        Ok(())
    })
}

/// Blocks until the next try may go. It gives `TIDEGATE_NEXT_SEND` or `TIDEGATE_NEXT_GIVE_UP`.
///
/// NULL: none. Ownership: borrows. Threads: one at a time for each call.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_call_wait(
    call: Option<&mut tidegate_call>,
    pace: Option<&mut MaybeUninit<tidegate_pace>>,
) -> tidegate_status {
    guard(|| step(call, pace, |call| call.wait().map(|()| TIDEGATE_NEXT_SEND)))
}

/// Reports the reply to a try. It gives `TIDEGATE_NEXT_DONE`, or after a refusal
/// `TIDEGATE_NEXT_RETRY` or `TIDEGATE_NEXT_GIVE_UP`. It obeys `x-should-retry`.
///
/// NULL: `headers` if `header_count` is 0. Ownership: borrows. Threads: one at a time for each call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_call_observe(
    call: Option<&mut tidegate_call>,
    status: u16,
    headers: *const tidegate_field,
    header_count: usize,
    pace: Option<&mut MaybeUninit<tidegate_pace>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `header_count` fields, each with the bytes that it says.
        let headers = unsafe { Checked::new(headers, header_count, "headers") }?;
        step(call, pace, |call| call.observe(status, headers.pairs()).map(constant))
    })
}

/// `tidegate_call_observe`, for a refusal that only the reply's body shows, as in
/// `tidegate_pacer_observe_refusal`. The try is taken to have had no effect.
///
/// NULL: `headers` if `header_count` is 0. Ownership: borrows. Threads: one at a time for each call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_call_observe_refusal(
    call: Option<&mut tidegate_call>,
    status: u16,
    headers: *const tidegate_field,
    header_count: usize,
    retry_after_ns: u64,
    pace: Option<&mut MaybeUninit<tidegate_pace>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `header_count` fields, each with the bytes that it says.
        let headers = unsafe { Checked::new(headers, header_count, "headers") }?;
        let wait = named_wait(retry_after_ns);
        step(call, pace, |call| call.observe_refusal(status, headers.pairs(), wait).map(constant))
    })
}

/// Reports that a try got no reply. `sent` is false only if it cannot have reached the server, as
/// when no connection was made. It gives `TIDEGATE_NEXT_RETRY` or `TIDEGATE_NEXT_GIVE_UP`. This call
/// backs off, and others go on.
///
/// NULL: none. Ownership: borrows. Threads: one at a time for each call.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_call_observe_failure(
    call: Option<&mut tidegate_call>,
    sent: bool,
    pace: Option<&mut MaybeUninit<tidegate_pace>>,
) -> tidegate_status {
    guard(|| step(call, pace, |call| call.observe_failure(sent).map(|()| TIDEGATE_NEXT_RETRY)))
}

fn constant(next: Next) -> u32 {
    match next {
        Next::Done => TIDEGATE_NEXT_DONE,
        Next::Retry => TIDEGATE_NEXT_RETRY,
    }
}

fn step(
    call: Option<&mut tidegate_call>,
    pace: Option<&mut MaybeUninit<tidegate_pace>>,
    take: impl FnOnce(&mut Call) -> Result<u32, PaceError>,
) -> Result<(), Failure> {
    let (tidegate_call(call), pace) = (required(call, "call")?, required(pace, "pace")?);
    pace.write(tidegate_pace::new(take(call), call.attempts()));
    Ok(())
}
