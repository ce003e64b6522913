//! What can be done to one key.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use tidegate::Limiter;

use super::tidegate_limiter;
use super::verbs_under::{
    tidegate_limiter_charge_under, tidegate_limiter_check_each_under,
    tidegate_limiter_peek_each_under, tidegate_limiter_peek_under, tidegate_limiter_refund_under,
    tidegate_limiter_reset_under, tidegate_limiter_wait_under,
};
use crate::arguments::{array, required};
use crate::decision::{tidegate_breakdown, tidegate_decision};
use crate::status::{Failure, guard, tidegate_status};

/// Spends `cost` units if the key has that many, and otherwise nothing. It allocates nothing.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_check(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    decision: Option<&mut MaybeUninit<tidegate_decision>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, key, key_len) }?;
        let decision = required(decision, "decision")?;
        // A Rust caller's constant cost is folded into the arithmetic. This does the same for C.
        match cost {
            1 => decision.write(limiter.check(key).into()),
            _ => decision.write(limiter.check_n(key, cost).into()),
        };
        Ok(())
    })
}

/// `tidegate_limiter_check`, without working out the figures.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_allow(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    allowed: Option<&mut MaybeUninit<bool>>,
) -> tidegate_status {
    guard(|| {
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let (limiter, key) = unsafe { subject(limiter, key, key_len) }?;
        required(allowed, "allowed")?.write(limiter.allow_n(key, cost));
        Ok(())
    })
}

/// `tidegate_limiter_check`, with each limit's own figures.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_check_each(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    breakdown: Option<&mut MaybeUninit<tidegate_breakdown>>,
) -> tidegate_status {
    // SAFETY: the header asks the same of both.
    unsafe { tidegate_limiter_check_each_under(limiter, None, key, key_len, cost, breakdown) }
}

/// Says whether `cost` units fit, and spends nothing. The figures are the key's as they stand.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_peek(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    decision: Option<&mut MaybeUninit<tidegate_decision>>,
) -> tidegate_status {
    // SAFETY: the header asks the same of both.
    unsafe { tidegate_limiter_peek_under(limiter, None, key, key_len, cost, decision) }
}

/// `tidegate_limiter_peek`, with each limit's own figures.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_peek_each(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    breakdown: Option<&mut MaybeUninit<tidegate_breakdown>>,
) -> tidegate_status {
    // SAFETY: the header asks the same of both.
    unsafe { tidegate_limiter_peek_each_under(limiter, None, key, key_len, cost, breakdown) }
}

/// Blocks until `cost` units can be spent, and spends them. If they cannot be had within
/// `timeout_ns`, it spends nothing and gives a denial, at once where that is plain from the start.
/// Waiters for one key go in the order of their arrival; a check does not queue. A signal does not
/// end the wait.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any. It locks and allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_wait(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
    timeout_ns: u64,
    decision: Option<&mut MaybeUninit<tidegate_decision>>,
) -> tidegate_status {
    // SAFETY: the header asks the same of both.
    unsafe { tidegate_limiter_wait_under(limiter, None, key, key_len, cost, timeout_ns, decision) }
}

/// Settles a cost that was only known afterwards, into debt if need be. A key in debt is denied
/// until the debt has drained, or has left the window.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any, lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_charge(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
) -> tidegate_status {
    // SAFETY: the header asks the same of both.
    unsafe { tidegate_limiter_charge_under(limiter, None, key, key_len, cost) }
}

/// Gives back the `cost` most recently spent units. A key never ends up with more than full.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any. It locks only to wake waiters.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_refund(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
    cost: u64,
) -> tidegate_status {
    // SAFETY: the header asks the same of both.
    unsafe { tidegate_limiter_refund_under(limiter, None, key, key_len, cost) }
}

/// Forgets all that the key has spent, under the limits in force and any others that this limiter has
/// been under.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any. It locks only to wake waiters.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_reset(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
) -> tidegate_status {
    // SAFETY: the header asks the same of both.
    unsafe { tidegate_limiter_reset_under(limiter, None, key, key_len) }
}

/// The arguments that the verbs start with. As bytes, the key is the same as a `str` of them.
///
/// # Safety
///
/// Unless NULL, `key` points to `key_len` bytes that stay unchanged during the call.
#[inline(always)]
unsafe fn subject(
    limiter: Option<&tidegate_limiter>,
    key: *const c_void,
    key_len: usize,
) -> Result<(&Limiter, &[u8]), Failure> {
    // SAFETY: the caller's promise is the same.
    Ok((&required(limiter, "limiter")?.0, unsafe { array(key.cast(), key_len, "key") }?))
}
