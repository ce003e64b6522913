//! A gate's life: loading a policy, reloading it, and freeing it.

pub mod carried;
pub mod request;
pub mod summary;
pub mod verdict;

pub mod settle;

pub mod control;
pub mod stats;

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use tidegate::{Gate, GateBuilder};

use crate::arguments::{array, flag, new_handle, required, text, unused};
use crate::buffer::Buffer;
use crate::clock::tidegate_manual_clock;
use crate::status::{Failure, free, guard, tidegate_status};

/// Enforces a policy file on HTTP requests. Share one among all threads.
#[derive(Debug)]
pub struct tidegate_gate(Gate);

/// The options of a gate that are no part of its policy. Zero is each one's default.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_gate_options<'a> {
    /// How many keys can be live at once in each table, and how many bans. The default and the
    /// range are a limiter's.
    pub max_keys: usize,
    /// A clock to use in place of the real one. The gate keeps its own reference.
    pub clock: Option<&'a tidegate_manual_clock>,
    /// 1 asks Linux for transparent huge pages, as for a limiter.
    pub huge_pages: u64,
    /// Where quotas and bans are kept, as for a limiter. Gates on one store share their bans, and the
    /// spent units of rules with the same name, key, algorithm and period.
    pub store: *const c_char,
    /// Must be zero.
    pub reserved: [u64; 12],
}

/// Makes a gate from the policy file at `path`.
///
/// NULL: `options`, for the defaults.
/// Ownership: the caller frees `*gate`, which is NULL after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_open(
    path: *const c_char,
    options: Option<&tidegate_gate_options>,
    gate: Option<&mut MaybeUninit<Option<Box<tidegate_gate>>>>,
) -> tidegate_status {
    guard(|| {
        let gate = new_handle(gate, "gate")?;
        // SAFETY: the header asks for C strings.
        let (path, builder) = unsafe { (text(path, "path")?, builder(options)?) };
        *gate = Some(Box::new(tidegate_gate(builder.open(path)?)));
        Ok(())
    })
}

/// `tidegate_gate_open`, for a gate that reloads the file when it changes. It starts no thread: twice a
/// second at most, a check first looks at the file. One that cannot be used leaves the old policy in
/// force, is logged once, and is among the gate's warnings until it is mended.
///
/// NULL: `options`, for the defaults.
/// Ownership: the caller frees `*gate`, which is NULL after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_watch(
    path: *const c_char,
    options: Option<&tidegate_gate_options>,
    gate: Option<&mut MaybeUninit<Option<Box<tidegate_gate>>>>,
) -> tidegate_status {
    guard(|| {
        let gate = new_handle(gate, "gate")?;
        // SAFETY: the header asks for C strings.
        let (path, builder) = unsafe { (text(path, "path")?, builder(options)?) };
        *gate = Some(Box::new(tidegate_gate(builder.watch(true).open(path)?)));
        Ok(())
    })
}

/// Makes a gate from the bytes of a policy file.
///
/// NULL: `options`, for the defaults; `policy` if `policy_len` is 0.
/// Ownership: the caller frees `*gate`, which is NULL after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_new(
    policy: *const c_void,
    policy_len: usize,
    options: Option<&tidegate_gate_options>,
    gate: Option<&mut MaybeUninit<Option<Box<tidegate_gate>>>>,
) -> tidegate_status {
    guard(|| {
        let gate = new_handle(gate, "gate")?;
        // SAFETY: the header asks for `policy_len` bytes at `policy`, and for a C string as the store.
        let (policy, builder) =
            unsafe { (array::<u8>(policy.cast(), policy_len, "policy")?, builder(options)?) };
        *gate = Some(Box::new(tidegate_gate(builder.build(policy)?)));
        Ok(())
    })
}

/// Frees a gate. Its verdicts can still be read, and keep their permits until they are freed.
///
/// NULL: `gate`, to do nothing. Ownership: takes `gate`. Threads: no other call may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_gate_free(gate: Option<Box<tidegate_gate>>) {
    free(gate);
}

/// Puts the policy in the file at `path` in force. Spent units, bans and counters carry over, and
/// each check sees all of one policy. After a failure the old policy stays in force.
///
/// NULL: none. Ownership: borrows. Threads: any, and it holds up no check. Not in a signal handler.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_reload_file(
    gate: Option<&tidegate_gate>,
    path: *const c_char,
) -> tidegate_status {
    guard(|| {
        let gate = required(gate, "gate")?;
        // SAFETY: the header asks for a C string.
        Ok(gate.0.reload_file(unsafe { text(path, "path") }?)?)
    })
}

/// `tidegate_gate_reload_file`, from the bytes of a file.
///
/// NULL: `policy` if `policy_len` is 0. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_reload(
    gate: Option<&tidegate_gate>,
    policy: *const c_void,
    policy_len: usize,
) -> tidegate_status {
    guard(|| {
        let gate = required(gate, "gate")?;
        // SAFETY: the header asks for `policy_len` bytes at `policy`.
        Ok(gate.0.reload(unsafe { array::<u8>(policy.cast(), policy_len, "policy") }?)?)
    })
}

/// Writes a list of the likely mistakes in the policy in force, such as a rule that cannot match.
/// After those comes the first of each kind that requests have made, such as limits for no rule.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_warnings(
    gate: Option<&tidegate_gate>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let warnings = required(gate, "gate")?.0.warnings();
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.list(warnings)
    })
}

/// Writes the reason for an outage of the store that is going on, or "" if there is none.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_store_fault(
    gate: Option<&tidegate_gate>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let fault = required(gate, "gate")?.0.store_fault();
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.text(fault.unwrap_or_default())
    })
}

/// # Safety
///
/// Unless NULL, `options.store` is a C string.
unsafe fn builder(options: Option<&tidegate_gate_options>) -> Result<GateBuilder, Failure> {
    let mut builder = Gate::builder();
    let Some(options) = options else { return Ok(builder) };
    unused(&options.reserved, "options")?;
    builder = builder.huge_pages(flag(options.huge_pages, "options.huge_pages")?);
    if options.max_keys != 0 {
        builder = builder.max_keys(options.max_keys);
    }
    if let Some(clock) = options.clock {
        builder = builder.clock(clock.0.clone());
    }
    if !options.store.is_null() {
        // SAFETY: the caller's promise is the same.
        builder = builder.store(unsafe { text(options.store, "options.store") }?);
    }
    Ok(builder)
}
