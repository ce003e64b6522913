//! The pacer: making one, waiting for a turn, and telling it of replies.

pub mod options;
pub mod pace;

pub mod call;
pub mod set;

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::time::Duration;

use tidegate::Pacer;

use crate::arguments::{new_handle, required};
use crate::decision::wait_ns;
use crate::fields::{Checked, tidegate_field};
use crate::status::{free, guard, tidegate_status};
use options::tidegate_pacer_options;
use pace::{TIDEGATE_NEXT_SEND, named_wait, tidegate_pace};

/// Says when the next call to an API may go, from what the API's replies have said. It sends nothing
/// itself. Keep one for each quota, and share it among all threads. Its functions lock and allocate.
#[derive(Debug)]
pub struct tidegate_pacer(Pacer);

/// Makes a pacer. With no `limits` it learns all from replies. With some, such as "60/minute", no
/// span of a period ever holds more than its count, and replies can still slow it further.
///
/// NULL: `limits`; `options`, for the defaults. Ownership: the caller frees `*pacer`, which is NULL
/// after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_pacer_new(
    limits: *const c_char,
    options: Option<&tidegate_pacer_options>,
    pacer: Option<&mut MaybeUninit<Option<Box<tidegate_pacer>>>>,
) -> tidegate_status {
    guard(|| {
        let pacer = new_handle(pacer, "pacer")?;
        // SAFETY: the header asks for C strings, and for `key_len` bytes at `key`.
        let builder = unsafe { options::builder(limits, options) }?;
        *pacer = Some(Box::new(tidegate_pacer(builder.build()?)));
        Ok(())
    })
}

/// Frees the handle. Each `tidegate_call` keeps its own reference to the pacer.
///
/// NULL: `pacer`, to do nothing. Ownership: takes `pacer`.
/// Threads: no other function may be using it, a wait included.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_pacer_free(pacer: Option<Box<tidegate_pacer>>) {
    free(pacer);
}

/// Blocks until a call of `cost` may go, and gives `TIDEGATE_NEXT_SEND`. The call is then in flight
/// until a reply is observed, or for a minute. If its turn does not come within `timeout_ns`, it
/// spends nothing and gives `TIDEGATE_NEXT_GIVE_UP`, at once where that is plain from the start. So
/// an event loop can pass 0, and ask again after `retry_after_ns` or the next reply. Waiters go in
/// the order of their arrival. A signal does not end the wait.
///
/// NULL: none. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_pacer_wait(
    pacer: Option<&tidegate_pacer>,
    cost: u64,
    timeout_ns: u64,
    pace: Option<&mut MaybeUninit<tidegate_pace>>,
) -> tidegate_status {
    guard(|| {
        let (pacer, pace) = (required(pacer, "pacer")?, required(pace, "pace")?);
        let turn = pacer.0.wait(cost, Duration::from_nanos(timeout_ns));
        pace.write(tidegate_pace::new(turn.map(|()| TIDEGATE_NEXT_SEND), 0));
        Ok(())
    })
}

/// How long until a call of `cost` may go, if no reply comes and nobody else goes first, or
/// `TIDEGATE_NEVER`. It takes no turn.
///
/// NULL: none. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_pacer_delay(
    pacer: Option<&tidegate_pacer>,
    cost: u64,
    delay_ns: Option<&mut MaybeUninit<u64>>,
) -> tidegate_status {
    guard(|| {
        let pacer = required(pacer, "pacer")?;
        required(delay_ns, "delay_ns")?.write(wait_ns(pacer.0.delay(cost)));
        Ok(())
    })
}

/// Learns from a reply's HTTP status and headers, and ends one call in flight. A refusal pauses
/// every caller. Names may be in any letter case, and malformed values are ignored.
///
/// NULL: `headers` if `header_count` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_pacer_observe(
    pacer: Option<&tidegate_pacer>,
    status: u16,
    headers: *const tidegate_field,
    header_count: usize,
) -> tidegate_status {
    guard(|| {
        let pacer = required(pacer, "pacer")?;
        // SAFETY: the header asks for `header_count` fields, each with the bytes that it says.
        let headers = unsafe { Checked::new(headers, header_count, "headers") }?;
        pacer.0.observe(status, headers.pairs());
        Ok(())
    })
}

/// `tidegate_pacer_observe`, for a refusal that only the reply's body shows, whatever its status.
/// `retry_after_ns` is the wait that the body names. With `TIDEGATE_UNKNOWN` the headers decide, as
/// for a 429.
///
/// NULL: `headers` if `header_count` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_pacer_observe_refusal(
    pacer: Option<&tidegate_pacer>,
    status: u16,
    headers: *const tidegate_field,
    header_count: usize,
    retry_after_ns: u64,
) -> tidegate_status {
    guard(|| {
        let pacer = required(pacer, "pacer")?;
        // SAFETY: the header asks for `header_count` fields, each with the bytes that it says.
        let headers = unsafe { Checked::new(headers, header_count, "headers") }?;
        pacer.0.observe_refusal(status, headers.pairs(), named_wait(retry_after_ns));
        Ok(())
    })
}

/// Ends one call in flight that got no reply, and makes every caller back off.
///
/// NULL: none. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_pacer_observe_failure(
    pacer: Option<&tidegate_pacer>,
) -> tidegate_status {
    guard(|| {
        required(pacer, "pacer")?.0.observe_failure();
        Ok(())
    })
}
