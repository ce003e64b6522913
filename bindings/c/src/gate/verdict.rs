//! Checking a request, and rendering the answer apart from it, so that a second try costs nothing.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use tidegate::{Gate, Request, Verdict};

use super::request::tidegate_request;
use super::summary::tidegate_summary;
use super::tidegate_gate;
use crate::arguments::{invalid, new_handle, required};
use crate::buffer::Buffer;
use crate::decision::wait_ns;
use crate::status::{Failure, free, guard, tidegate_status};

/// Holds one check's answer, to render its headers and body from. Make one for each request that can
/// be in progress at once, and reuse it. It renders the same every time, under the policy that made
/// it, and so keeps that policy's memory until it is reused or freed.
///
/// A request that passes a rule with `in_flight`, `count_if_status` or a cost from an attribute leaves
/// its verdict open until `tidegate_gate_settle`. To reuse or free an open verdict releases its
/// permits, and keeps its charges as they were at the check.
#[derive(Debug)]
pub struct tidegate_verdict(pub(super) Option<Verdict>);

/// Makes an empty verdict, for `tidegate_gate_check` to fill.
///
/// NULL: none. Ownership: the caller frees `*verdict`. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_verdict_new(
    verdict: Option<&mut MaybeUninit<Option<Box<tidegate_verdict>>>>,
) -> tidegate_status {
    guard(|| {
        *new_handle(verdict, "verdict")? = Some(Box::new(tidegate_verdict(None)));
        Ok(())
    })
}

/// Frees a verdict, and releases any permits that it still holds.
///
/// NULL: `verdict`, to do nothing. Ownership: takes `verdict`.
/// Threads: any, but no other call may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_verdict_free(verdict: Option<Box<tidegate_verdict>>) {
    free(verdict);
}

/// Decides a request, and charges it under all of the rules that apply or under none. `cost`,
/// usually 1, is for each rule that has no cost of its own. It first empties `verdict`, which stays
/// so after a failure. Unless it leaves the verdict open, it allocates nothing, but for a few small
/// blocks on a thread's first call and first denial, and for a long path or value that it rewrites.
///
/// NULL: `verdict`, if the summary is enough. The request then ends at once: it holds no permit, and
/// keeps its charges. Ownership: borrows; `verdict` does not refer to `request`.
/// Threads: any, but no other call may be using `verdict`. Lock-free unless a verdict is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_check(
    gate: Option<&tidegate_gate>,
    request: Option<&tidegate_request>,
    cost: u64,
    verdict: Option<&mut tidegate_verdict>,
    summary: Option<&mut MaybeUninit<tidegate_summary>>,
) -> tidegate_status {
    // SAFETY: the header asks that each pointer in a request match its length.
    guard(|| unsafe { decide(Gate::check, gate, request, cost, verdict, summary) })
}

/// Gives the verdict that `tidegate_gate_check` would give now, with the figures as they stand. It
/// charges nothing, takes no permit, and is in no counter. It too first empties `verdict`.
///
/// NULL: `verdict`, if the summary is enough. Ownership: borrows.
/// Threads: any, but no other call may be using `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_peek(
    gate: Option<&tidegate_gate>,
    request: Option<&tidegate_request>,
    cost: u64,
    verdict: Option<&mut tidegate_verdict>,
    summary: Option<&mut MaybeUninit<tidegate_summary>>,
) -> tidegate_status {
    // SAFETY: the header asks that each pointer in a request match its length.
    guard(|| unsafe { decide(Gate::peek, gate, request, cost, verdict, summary) })
}

/// # Safety
///
/// As for [`tidegate_request::lend`].
#[inline(always)]
unsafe fn decide(
    verb: impl FnOnce(&Gate, &Request<'_>) -> Verdict,
    gate: Option<&tidegate_gate>,
    request: Option<&tidegate_request>,
    cost: u64,
    verdict: Option<&mut tidegate_verdict>,
    summary: Option<&mut MaybeUninit<tidegate_summary>>,
) -> Result<(), Failure> {
    let (mut unwanted, is_kept) = (None, verdict.is_some());
    let verdict = verdict.map_or(&mut unwanted, |verdict| &mut verdict.0);
    // The last request's permits go back first, or they would count against this one.
    *verdict = None;
    let (gate, request) = (required(gate, "gate")?, required(request, "request")?);
    let summary = required(summary, "summary")?;
    let run = |request: Request<'_>| {
        let verdict = &*verdict.insert(verb(&gate.0, &request.cost(cost)));
        summary.write(verdict.into()).needs_settling &= is_kept;
    };
    // SAFETY: the caller's promise is the same.
    unsafe { request.lend(run) }
}

/// Writes the headers to add to the response, whether the request passes or not: a list in which
/// each name is followed by its value. All are printable ASCII. It allocates nothing.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
/// Threads: any, while no check is filling `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_verdict_headers(
    verdict: Option<&tidegate_verdict>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let verdict = filled(verdict)?;
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        let mut buffer = unsafe { Buffer::new(buffer, capacity, needed) }?;
        verdict.headers(|name, value| {
            buffer.push(name);
            buffer.push(value);
        });
        buffer.end_list()
    })
}

/// Writes the body to answer with, which is empty if the request may pass. It allocates nothing.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
/// Threads: any, while no check is filling `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_verdict_body(
    verdict: Option<&tidegate_verdict>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let verdict = filled(verdict)?;
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.text(verdict.body())
    })
}

/// Writes the name of the rule whose limit binds, or "" if no limit applies.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
/// Threads: any, while no check is filling `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_verdict_rule(
    verdict: Option<&tidegate_verdict>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let verdict = filled(verdict)?;
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.text(verdict.rule().unwrap_or_default())
    })
}

/// Writes a list of the attributes that the request is banned by, or else that make its key under
/// the rule that binds. `tidegate_gate_attribute` gives their values.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
/// Threads: any, while no check is filling `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_verdict_key(
    verdict: Option<&tidegate_verdict>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let verdict = filled(verdict)?;
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.list(verdict.key())
    })
}

/// Describes a ban that this denial started: its duration, which may be `TIDEGATE_NEVER`, and in
/// `buffer` the name of the attribute that it goes by. `index` is below the summary's `new_bans`. A
/// gate keeps only a fingerprint of who is banned, so log bans from here.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
/// Threads: any, while no check is filling `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_verdict_new_ban(
    verdict: Option<&tidegate_verdict>,
    index: u32,
    duration_ns: Option<&mut MaybeUninit<u64>>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let (verdict, duration_ns) = (filled(verdict)?, required(duration_ns, "duration_ns")?);
        let (attribute, duration) = verdict.new_bans().nth(index as usize).ok_or_else(|| {
            let count = verdict.new_bans().count();
            invalid(format_args!("index is {index}, and must be below new_bans, which is {count}"))
        })?;
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.text(attribute)?;
        duration_ns.write(wait_ns(duration));
        Ok(())
    })
}

pub(super) fn filled(verdict: Option<&tidegate_verdict>) -> Result<&Verdict, Failure> {
    let verdict = required(verdict, "verdict")?.0.as_ref();
    verdict.ok_or_else(|| invalid("verdict is empty: it has had no check, or its last one failed"))
}
