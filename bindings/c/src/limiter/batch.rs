//! Many checks in one call.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::slice::IterMut;

use tidegate::Decision;

use super::limits::{tidegate_limits, under};
use super::tidegate_limiter;
use crate::arguments::{Element, array, array_out};
use crate::decision::tidegate_decision;
use crate::status::{guard, tidegate_status};

/// One check of a batch. Like the arguments that it stands for, it will not gain fields.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_batch_item {
    /// May be NULL if `key_len` is 0.
    pub key: *const c_void,
    /// The key's length in bytes.
    pub key_len: usize,
    /// The units to spend.
    pub cost: u64,
}

/// Checks `count` items in order, and writes as many decisions. Each is decided on its own, as by
/// `tidegate_limiter_check`, but on a large table faster, since the keys' states are fetched from
/// memory together. If any item is invalid, none is checked. It allocates nothing. After
/// `TIDEGATE_PANIC`, some of the decisions may have been written.
///
/// NULL: `items` and `decisions` if `count` is 0. Ownership: borrows. Threads: any, lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_check_batch(
    limiter: Option<&tidegate_limiter>,
    items: *const tidegate_batch_item,
    count: usize,
    decisions: *mut tidegate_decision,
) -> tidegate_status {
    // SAFETY: the header asks the same of both.
    unsafe { tidegate_limiter_check_batch_under(limiter, None, items, count, decisions) }
}

/// `tidegate_limiter_check_batch`, with every item under `limits`.
///
/// NULL: `limits`, for the limiter's own; `items` and `decisions` if `count` is 0. Ownership: borrows.
/// Threads: any, lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_check_batch_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
    items: *const tidegate_batch_item,
    count: usize,
    decisions: *mut tidegate_decision,
) -> tidegate_status {
    guard(|| {
        let limiter = under(limiter, limits)?;
        // SAFETY: the header asks for `count` of each, and for results that overlap no argument.
        let (items, decisions) =
            unsafe { (array(items, count, "items")?, array_out(decisions, count, "decisions")?) };
        let requests = items.iter().enumerate().map(|(index, item)| {
            let name = Element("items", index, "key");
            // SAFETY: the header asks for `key_len` bytes at `key`.
            unsafe { array::<u8>(item.key.cast(), item.key_len, name) }.map(|key| (key, item.cost))
        });
        requests.clone().try_for_each(|request| request.map(drop))?;
        limiter.check_batch_n(requests.flatten(), &mut Slots(decisions.iter_mut()));
        Ok(())
    })
}

/// The part of the caller's array that is still to be written.
struct Slots<'a>(IterMut<'a, MaybeUninit<tidegate_decision>>);

impl Extend<Decision> for Slots<'_> {
    fn extend<I: IntoIterator<Item = Decision>>(&mut self, decisions: I) {
        // Decisions come first, so that running out of them skips no slot.
        for (decision, slot) in decisions.into_iter().zip(&mut self.0) {
            slot.write(decision.into());
        }
    }
}
