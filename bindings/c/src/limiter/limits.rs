//! Limits that a call carries.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use tidegate::__private::under_own_limits;
use tidegate::{Limits, UnderLimits};

use super::tidegate_limiter;
use crate::arguments::{new_handle, required, text};
use crate::status::{Failure, free, guard, tidegate_status};

/// Limits for a call to carry, such as a customer's plan. They belong to no limiter, and hold no state.
///
/// Each verb has a twin that ends in `_under`, and takes them in place of the limiter's own. A request to a
/// gate carries them in a `tidegate_rule_limits`. Any number of counts can be in use at once, and what a
/// key has spent follows it to another count with the same period.
///
/// The first call with each set of periods makes their tables, which locks and allocates. It fails as
/// `tidegate_limiter_set_limits` would, and with `TIDEGATE_INVALID_LIMIT` once a limiter has met 256 sets.
#[derive(Debug)]
pub struct tidegate_limits(pub(crate) Limits);

/// Reads limits such as `500/minute; 10_000/day`, once for any number of calls.
///
/// NULL: none. Ownership: the caller frees `*limits`, which is NULL after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limits_new(
    text: *const c_char,
    limits: Option<&mut MaybeUninit<Option<Box<tidegate_limits>>>>,
) -> tidegate_status {
    guard(|| {
        let limits = new_handle(limits, "limits")?;
        // SAFETY: the header asks for a C string.
        *limits =
            Some(Box::new(tidegate_limits(Limits::new(unsafe { self::text(text, "text") }?)?)));
        Ok(())
    })
}

/// Frees limits. What keys have spent under them stays.
///
/// NULL: `limits`, to do nothing. Ownership: takes `limits`. Threads: no other call may be using them.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_limits_free(limits: Option<Box<tidegate_limits>>) {
    free(limits);
}

/// The limiter under `limits`, or else under its own.
#[inline(always)]
pub(super) fn under<'a>(
    limiter: Option<&'a tidegate_limiter>,
    limits: Option<&'a tidegate_limits>,
) -> Result<UnderLimits<'a>, Failure> {
    let limiter = &required(limiter, "limiter")?.0;
    match limits {
        Some(tidegate_limits(limits)) => Ok(limiter.under(limits)?),
        None => Ok(under_own_limits(limiter)),
    }
}
