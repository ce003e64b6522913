//! Checking a request, and rendering the answer apart from it, so that a second try costs nothing.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use tidegate::Verdict;

use super::request::tidegate_request;
use super::summary::tidegate_summary;
use super::tidegate_gate;
use crate::arguments::{invalid, new_handle, required};
use crate::buffer::Buffer;
use crate::decision::wait_ns;
use crate::status::{Failure, free, guard, tidegate_status};

/// Holds one check's answer, to render its headers and body from. Make one for each thread or
/// connection, and reuse it. It renders the same every time, under the policy that made it, and so
/// keeps that policy's memory until it is reused or freed.
#[derive(Debug)]
pub struct tidegate_verdict(Option<Verdict>);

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

/// Frees a verdict.
///
/// NULL: `verdict`, to do nothing. Ownership: takes `verdict`.
/// Threads: any, but no other call may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_verdict_free(verdict: Option<Box<tidegate_verdict>>) {
    free(verdict);
}

/// Decides a request, and charges it under all of the rules that apply or under none. `cost`,
/// usually 1, is for each rule that has no cost of its own. After a failure `verdict` is empty. It
/// allocates nothing, but for a few small blocks on a thread's first call and first denial.
///
/// NULL: `verdict`, if the summary is enough. Ownership: borrows; `verdict` does not refer to
/// `request`. Threads: any, lock-free, but no other call may be using `verdict`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_check(
    gate: Option<&tidegate_gate>,
    request: Option<&tidegate_request>,
    cost: u64,
    verdict: Option<&mut tidegate_verdict>,
    summary: Option<&mut MaybeUninit<tidegate_summary>>,
) -> tidegate_status {
    guard(|| {
        let mut unwanted = None;
        let verdict = verdict.map_or(&mut unwanted, |verdict| &mut verdict.0);
        *verdict = None;
        let (gate, request) = (required(gate, "gate")?, required(request, "request")?);
        let summary = required(summary, "summary")?;
        let check = |request: tidegate::Request<'_>| {
            summary.write((&*verdict.insert(gate.0.check(&request.cost(cost)))).into());
        };
        // SAFETY: the header asks that each pointer in a request match its length.
        unsafe { request.lend(check) }
    })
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

fn filled(verdict: Option<&tidegate_verdict>) -> Result<&Verdict, Failure> {
    let verdict = required(verdict, "verdict")?.0.as_ref();
    verdict.ok_or_else(|| invalid("verdict is empty: it has had no check, or its last one failed"))
}
