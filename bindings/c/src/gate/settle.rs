//! Following a request to its end.

use std::mem::MaybeUninit;

use tidegate::Verdict;

use super::tidegate_gate;
use super::verdict::{filled, tidegate_verdict};
use crate::arguments::required;
use crate::fields::{Checked, tidegate_field};
use crate::status::{guard, tidegate_status};

/// The status of a request that ended without a response.
pub const TIDEGATE_NO_STATUS: u16 = 0;

/// Ends a request: releases its permits, and corrects its charges. The verdict can still be read.
///
/// A rule with `count_if_status` gives its charge back unless `status` is one of those, or is
/// `TIDEGATE_NO_STATUS`. A rule with a cost from an attribute charges the figure in `attributes`, or
/// else the one that was reported, in place of the estimate. To settle a verdict again, or one that
/// is not open, does nothing and allocates nothing.
///
/// A cost that is not a number, or a status outside 100 to 999, is `TIDEGATE_INVALID_ARGUMENT`, and
/// the verdict stays open.
///
/// NULL: `attributes` if `attribute_count` is 0. Ownership: borrows.
/// Threads: any, while no check is filling `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_settle(
    gate: Option<&tidegate_gate>,
    verdict: Option<&tidegate_verdict>,
    status: u16,
    attributes: *const tidegate_field,
    attribute_count: usize,
) -> tidegate_status {
    guard(|| {
        let (gate, verdict) = (required(gate, "gate")?, filled(verdict)?);
        // SAFETY: the header asks that each pointer match its length.
        let attributes = unsafe { Checked::new(attributes, attribute_count, "attributes") }?;
        let status = (status != TIDEGATE_NO_STATUS).then_some(status);
        Ok(gate.0.settle(verdict, status, &attributes)?)
    })
}

/// Notes true costs for `tidegate_gate_settle` to charge, in place of any that were noted before.
/// Attributes that are no rule's cost, and empty ones, are passed over. If a cost is not a number,
/// the status is `TIDEGATE_INVALID_ARGUMENT` and nothing is noted.
///
/// NULL: `attributes` if `attribute_count` is 0. Ownership: borrows.
/// Threads: any, while no check is filling `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_verdict_report(
    verdict: Option<&tidegate_verdict>,
    attributes: *const tidegate_field,
    attribute_count: usize,
) -> tidegate_status {
    guard(|| {
        let verdict = filled(verdict)?;
        // SAFETY: the header asks that each pointer match its length.
        let attributes = unsafe { Checked::new(attributes, attribute_count, "attributes") }?;
        Ok(verdict.report(&attributes)?)
    })
}

/// Says whether the verdict holds a permit, or a charge that may change, and has yet to be settled.
/// An empty verdict does not.
///
/// NULL: none. Ownership: borrows. Threads: any, while no check is filling `verdict`.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_verdict_is_open(
    verdict: Option<&tidegate_verdict>,
    is_open: Option<&mut MaybeUninit<bool>>,
) -> tidegate_status {
    guard(|| {
        let verdict = required(verdict, "verdict")?.0.as_ref();
        required(is_open, "is_open")?.write(verdict.is_some_and(Verdict::is_open));
        Ok(())
    })
}
