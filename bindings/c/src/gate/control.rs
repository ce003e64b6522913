//! What an operator does to a running gate: bans, resets and overrides.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::time::Duration;

use super::request::tidegate_request;
use super::tidegate_gate;
use crate::arguments::{array, required, text};
use crate::buffer::Buffer;
use crate::decision::TIDEGATE_NEVER;
use crate::fields::{Checked, tidegate_field};
use crate::status::{Failure, guard, tidegate_status};

/// Writes an attribute of the request as the policy reads it, such as `2001:db8::/64` for `ip`, in
/// the form that `tidegate_gate_ban` takes. It is "" if the request lacks it or would be refused, or
/// if the policy does not name it.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_attribute(
    gate: Option<&tidegate_gate>,
    request: Option<&tidegate_request>,
    attribute: *const c_char,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let (gate, request) = (required(gate, "gate")?, required(request, "request")?);
        // SAFETY: the header asks for a C string, and that every other pointer match its length.
        unsafe {
            let attribute = text(attribute, "attribute")?;
            let value = request.lend(|request| gate.0.attribute(&request, attribute))?;
            Buffer::new(buffer, capacity, needed)?.text(value.unwrap_or_default())
        }
    })
}

/// Bans requests whose `attribute` is `value`, for `duration_ns` or with `TIDEGATE_NEVER` for ever. It
/// takes the place of any ban that they are under. The policy's bans must go by that attribute.
///
/// NULL: `value` if `value_len` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_ban(
    gate: Option<&tidegate_gate>,
    attribute: *const c_char,
    value: *const c_void,
    value_len: usize,
    duration_ns: u64,
) -> tidegate_status {
    guard(|| {
        let gate = required(gate, "gate")?;
        // SAFETY: the header asks for a C string, and for `value_len` bytes at `value`.
        let (attribute, value) = unsafe { selector(attribute, value, value_len) }?;
        Ok(gate.0.ban(attribute, value, finite(duration_ns))?)
    })
}

/// Lifts a ban, and forgets earlier ones and the denials that count towards the next. `lifted` says
/// whether one was running.
///
/// NULL: `lifted`; `value` if `value_len` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_unban(
    gate: Option<&tidegate_gate>,
    attribute: *const c_char,
    value: *const c_void,
    value_len: usize,
    lifted: Option<&mut MaybeUninit<bool>>,
) -> tidegate_status {
    guard(|| {
        let gate = required(gate, "gate")?;
        // SAFETY: the header asks for a C string, and for `value_len` bytes at `value`.
        let (attribute, value) = unsafe { selector(attribute, value, value_len) }?;
        tell(lifted, gate.0.unban(attribute, value)?);
        Ok(())
    })
}

/// Forgets what the request's caller has spent under the rules that it meets. Its bans and permits
/// stay. A quota that all callers share is reset only by a request that has no key of its own. A
/// request that would be refused is `TIDEGATE_INVALID_ARGUMENT`.
///
/// NULL: none. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_reset(
    gate: Option<&tidegate_gate>,
    request: Option<&tidegate_request>,
) -> tidegate_status {
    guard(|| {
        let (gate, request) = (required(gate, "gate")?, required(request, "request")?);
        // SAFETY: the header asks that each pointer in a request match its length.
        Ok(unsafe { request.lend(|request| gate.0.reset(&request)) }??)
    })
}

/// Gives requests whose `attribute` is `value` other `limits` under one rule, or "unlimited". It
/// wins over the file's overrides, and what was spent carries over.
///
/// NULL: `value` if `value_len` is 0. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_set_override(
    gate: Option<&tidegate_gate>,
    rule: *const c_char,
    attribute: *const c_char,
    value: *const c_void,
    value_len: usize,
    limits: *const c_char,
) -> tidegate_status {
    guard(|| {
        let gate = required(gate, "gate")?;
        // SAFETY: the header asks for C strings, and for `value_len` bytes at `value`.
        let (rule, (attribute, value), limits) = unsafe {
            (text(rule, "rule")?, selector(attribute, value, value_len)?, text(limits, "limits")?)
        };
        Ok(gate.0.set_override(rule, attribute, value, limits)?)
    })
}

/// Takes back a `tidegate_gate_set_override`. `removed` says whether there was one.
///
/// NULL: `removed`; `value` if `value_len` is 0. Ownership: borrows.
/// Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_remove_override(
    gate: Option<&tidegate_gate>,
    rule: *const c_char,
    attribute: *const c_char,
    value: *const c_void,
    value_len: usize,
    removed: Option<&mut MaybeUninit<bool>>,
) -> tidegate_status {
    guard(|| {
        let gate = required(gate, "gate")?;
        // SAFETY: the header asks for C strings, and for `value_len` bytes at `value`.
        let (rule, (attribute, value)) =
            unsafe { (text(rule, "rule")?, selector(attribute, value, value_len)?) };
        tell(removed, gate.0.remove_override(rule, attribute, value)?);
        Ok(())
    })
}

/// Has the store keep other `limits` for one key of a rule, or "unlimited", for `duration_ns` or with
/// `TIDEGATE_NEVER` for ever. `key` has each attribute of the rule's key, or each of its fallback. Every
/// gate on the store obeys: on a file at once, and on Redis within a second.
///
/// NULL: `key` if `key_count` is 0. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_store_override(
    gate: Option<&tidegate_gate>,
    rule: *const c_char,
    key: *const tidegate_field,
    key_count: usize,
    limits: *const c_char,
    duration_ns: u64,
) -> tidegate_status {
    guard(|| {
        let gate = required(gate, "gate")?;
        // SAFETY: the header asks for C strings, and for `key_count` fields at `key`.
        let (rule, key, limits) = unsafe {
            (text(rule, "rule")?, Checked::new(key, key_count, "key")?, text(limits, "limits")?)
        };
        Ok(gate.0.store_override(rule, &key, limits, finite(duration_ns))?)
    })
}

/// Takes back a `tidegate_gate_store_override`. `removed` says whether there was one.
///
/// NULL: `removed`; `key` if `key_count` is 0. Ownership: borrows.
/// Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_remove_stored_override(
    gate: Option<&tidegate_gate>,
    rule: *const c_char,
    key: *const tidegate_field,
    key_count: usize,
    removed: Option<&mut MaybeUninit<bool>>,
) -> tidegate_status {
    guard(|| {
        let gate = required(gate, "gate")?;
        // SAFETY: the header asks for a C string, and for `key_count` fields at `key`.
        let (rule, key) = unsafe { (text(rule, "rule")?, Checked::new(key, key_count, "key")?) };
        tell(removed, gate.0.remove_stored_override(rule, &key)?);
        Ok(())
    })
}

fn finite(duration_ns: u64) -> Option<Duration> {
    (duration_ns != TIDEGATE_NEVER).then(|| Duration::from_nanos(duration_ns))
}

/// The arguments that pick out some requests.
///
/// # Safety
///
/// As for [`text`] and [`array`].
unsafe fn selector<'a>(
    attribute: *const c_char,
    value: *const c_void,
    value_len: usize,
) -> Result<(&'a str, &'a [u8]), Failure> {
    // SAFETY: the caller's promise is the same.
    unsafe { Ok((text(attribute, "attribute")?, array(value.cast(), value_len, "value")?)) }
}

fn tell(out: Option<&mut MaybeUninit<bool>>, answer: bool) {
    if let Some(out) = out {
        out.write(answer);
    }
}
