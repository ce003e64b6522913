//! The limits that a request carries, in the form that a gate takes.

use std::ffi::c_char;

use tidegate::Limits;

use crate::arguments::{Element, array, utf8};
use crate::limiter::limits::tidegate_limits;
use crate::status::Failure;

/// Limits that stand in for a rule's own in one request, such as a customer's plan from a database.
/// They win over the file's overrides, and what the key has spent carries over. Limits that name no
/// rule, or do not suit its algorithm, are left out, and `tidegate_gate_warnings` says so. It will
/// not gain fields.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_rule_limits {
    /// The rule's name, in UTF-8.
    pub rule: *const c_char,
    /// Its length in bytes.
    pub rule_len: usize,
    /// NULL leaves the rule its own. They may be freed once the call has returned.
    pub limits: *const tidegate_limits,
}

type Pair<'a> = (&'a str, &'a Limits);

/// So many pairs need no allocation.
const ON_STACK: usize = 16;

/// Where the pairs are kept during a call.
#[derive(Default)]
pub(super) struct Room<'a> {
    few: Option<[Pair<'a>; ON_STACK]>,
    many: Vec<Pair<'a>>,
}

impl<'a> Room<'a> {
    /// # Safety
    ///
    /// As for [`array`], of the items and of each name in them. Each handle is NULL, or lives for `'a`.
    #[inline(never)]
    pub(super) unsafe fn fill(
        &mut self,
        start: *const tidegate_rule_limits,
        count: usize,
    ) -> Result<&[Pair<'a>], Failure> {
        // SAFETY: the caller's promise is the same.
        let (items, mut filled) = (unsafe { array(start, count, "request.limits") }?, 0);
        for (index, item) in items.iter().enumerate() {
            let name = Element("request.limits", index, "rule");
            // SAFETY: the caller vouches for both.
            let (rule, limits) =
                unsafe { (array(item.rule.cast(), item.rule_len, name)?, item.limits.as_ref()) };
            let (rule, Some(limits)) = (utf8(rule, name)?, limits) else { continue };
            let pair = (rule, &limits.0);
            if count <= ON_STACK {
                self.few.get_or_insert([pair; ON_STACK])[filled] = pair;
            } else {
                self.many.push(pair);
            }
            filled += 1;
        }
        Ok(self.few.as_ref().map_or(&self.many, |few| &few[..filled]))
    }
}
