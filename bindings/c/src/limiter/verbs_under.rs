//! The verbs under limits that the call carries. Those of a limiter's own limits are these with none, but
//! for the two whose speed matters most.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::time::Duration;

use tidegate::UnderLimits;

use super::limits::{tidegate_limits, under};
use super::tidegate_limiter;
use crate::arguments::{array, required};
use crate::decision::{tidegate_breakdown, tidegate_decision};
use crate::status::{Failure, guard, tidegate_status};

/// `tidegate_limiter_check`, under `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_check`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_check_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    decision: Option<&mut MaybeUninit<tidegate_decision>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        required(decision, "decision")?.write(limiter.check_n(key, cost).into());
        Ok(())
    })
}

/// `tidegate_limiter_allow`, under `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_allow`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_allow_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    allowed: Option<&mut MaybeUninit<bool>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        required(allowed, "allowed")?.write(limiter.allow_n(key, cost));
        Ok(())
    })
}

/// `tidegate_limiter_check_each`, under `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_check_each`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_check_each_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    breakdown: Option<&mut MaybeUninit<tidegate_breakdown>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        required(breakdown, "breakdown")?.write(limiter.check_each(key, cost).into());
        Ok(())
    })
}

/// `tidegate_limiter_peek`, under `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_peek`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_peek_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    decision: Option<&mut MaybeUninit<tidegate_decision>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        required(decision, "decision")?.write(limiter.peek_n(key, cost).into());
        Ok(())
    })
}

/// `tidegate_limiter_peek_each`, under `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_peek_each`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_peek_each_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    breakdown: Option<&mut MaybeUninit<tidegate_breakdown>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        required(breakdown, "breakdown")?.write(limiter.peek_each(key, cost).into());
        Ok(())
    })
}

/// `tidegate_limiter_wait`, under `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_wait`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_wait_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    timeout_ns: u64,
    decision: Option<&mut MaybeUninit<tidegate_decision>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        required(decision, "decision")?
            .write(limiter.wait(key, cost, Duration::from_nanos(timeout_ns)).into());
        Ok(())
    })
}

/// `tidegate_limiter_charge`, under `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_charge`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_charge_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        limiter.charge(key, cost);
        Ok(())
    })
}

/// `tidegate_limiter_refund`, under `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_refund`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_refund_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        limiter.refund(key, cost);
        Ok(())
    })
}

/// Forgets what the key has spent in the periods of `limits`.
///
/// NULL: `limits`, for the limiter's own; `key` if `key_len` is 0. Ownership: borrows.
/// Threads: as for `tidegate_limiter_reset`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_reset_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    key: *const c_void,
    key_len: usize,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, limits, key, key_len) }?;
        limiter.reset(key);
        Ok(())
    })
}

/// # Safety
///
/// Unless NULL, `key` points to `key_len` bytes that stay unchanged during the call.
#[inline(always)]
unsafe fn subject<'a>(
    limiter: Option<&'a tidegate_limiter>,
    limits: Option<&'a tidegate_limits>,
    key: *const c_void,
    key_len: usize,
) -> Result<(UnderLimits<'a>, &'a [u8]), Failure> {
    // SAFETY: the caller's promise is the same.
    Ok((under(limiter, limits)?, unsafe { array(key.cast(), key_len, "key") }?))
}
