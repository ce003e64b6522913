//! A limiter's life: making it, changing it, reading its counters and freeing it.

pub mod options;
pub mod verbs;

pub mod batch;
pub mod limits;
pub mod verbs_under;

use std::ffi::c_char;
use std::mem::MaybeUninit;

use tidegate::{Limit, Limiter, Stats};

use crate::arguments::{new_handle, required, text};
use crate::buffer::Buffer;
use crate::status::{free, guard, tidegate_status};
use limits::{tidegate_limits, under};
use options::tidegate_limiter_options;

/// Limits each key on its own. Share one among all threads.
#[derive(Debug)]
pub struct tidegate_limiter(Limiter);

/// A limiter's counters, of its own calls in this process. Those that run while they are read may or
/// may not be in them.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_stats {
    /// Checks and waits that passed.
    pub allowed: u64,
    /// Checks and waits that did not.
    pub denied: u64,
    /// Keys that have not fully recovered. Under several limits, the most under any one. Keys in
    /// Redis are not counted.
    pub live_keys: u64,
    /// Live keys dropped from a full table, counted once for each limit.
    pub evictions: u64,
    /// Calls that a full table turned away under `TIDEGATE_WHEN_FULL_DENY`.
    pub turned_away: u64,
    /// Calls of any kind that the store did not answer.
    pub degraded: u64,
    /// The live keys that there is room for, with none lost. Under several limits, the least under any one.
    /// On Redis, those that can be counted during an outage.
    pub capacity: u64,
    /// The most memory that the tables can come to take, or the size of the state file.
    pub bytes: u64,
    /// 1 if a table has less room than the docs promise. `tidegate_limiter_warnings` says which.
    pub undersized: u64,
    /// Zero, until a later release gives it a meaning.
    pub reserved: [u64; 7],
}

/// Makes a limiter for `limits`, such as "60/minute" or "10/second burst 20; 1000/day". Several
/// limits are charged together or not at all.
///
/// NULL: `options`, for the defaults.
/// Ownership: the caller frees `*limiter`, which is NULL after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_new(
    limits: *const c_char,
    options: Option<&tidegate_limiter_options>,
    limiter: Option<&mut MaybeUninit<Option<Box<tidegate_limiter>>>>,
) -> tidegate_status {
    guard(|| {
        let limiter = new_handle(limiter, "limiter")?;
        // SAFETY: the header asks for a C string.
        let mut builder = Limiter::builder(unsafe { text(limits, "limits") }?);
        if let Some(options) = options {
            // SAFETY: the header asks that `store` be NULL or a C string.
            builder = unsafe { options.apply(builder) }?;
        }
        *limiter = Some(Box::new(tidegate_limiter(builder.build()?)));
        Ok(())
    })
}

/// Frees a limiter, and its keys if they are in memory.
///
/// NULL: `limiter`, to do nothing. Ownership: takes `limiter`.
/// Threads: no other call may be using it, a wait included.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_limiter_free(limiter: Option<Box<tidegate_limiter>>) {
    free(limiter);
}

/// Changes the limits. What keys have spent carries over to a new limit with the same period, and a
/// new period starts afresh. After a failure the old limits stay in force.
///
/// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_set_limits(
    limiter: Option<&tidegate_limiter>,
    limits: *const c_char,
) -> tidegate_status {
    guard(|| {
        let limiter = required(limiter, "limiter")?;
        // SAFETY: the header asks for a C string.
        Ok(limiter.0.set_limits(unsafe { text(limits, "limits") }?)?)
    })
}

/// `tidegate_limiter_reset` for every key. It reads the whole table, or on Redis scans every server. In a
/// shared store it also forgets the keys of other limiters and of gates, if they have the same algorithm
/// and period. If Redis does not answer it gives `TIDEGATE_UNUSABLE_STORE`, and some keys may be gone.
///
/// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_limiter_clear(limiter: Option<&tidegate_limiter>) -> tidegate_status {
    tidegate_limiter_clear_under(limiter, None)
}

/// `tidegate_limiter_clear`, for the periods of `limits` alone.
///
/// NULL: `limits`, for all. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_limiter_clear_under(
    limiter: Option<&tidegate_limiter>,
    limits: Option<&tidegate_limits>,
) -> tidegate_status {
    guard(|| Ok(under(limiter, limits)?.clear()?))
}

/// Writes the limits in force, as a text that reads back as the same limits.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_limits(
    limiter: Option<&tidegate_limiter>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let limits = required(limiter, "limiter")?.0.limits();
        let limits: Vec<_> = limits.iter().map(Limit::to_string).collect();
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.text(limits.join("; "))
    })
}

/// Reads the counters. Counting the live keys reads the whole table, which takes milliseconds for a
/// million of them.
///
/// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_limiter_read_stats(
    limiter: Option<&tidegate_limiter>,
    stats: Option<&mut MaybeUninit<tidegate_stats>>,
) -> tidegate_status {
    guard(|| {
        let (limiter, stats) = (required(limiter, "limiter")?, required(stats, "stats")?);
        let all = limiter.0.stats();
        let Stats { allowed, denied, live_keys, evictions, turned_away, degraded, .. } = all;
        let reserved = Default::default();
        stats.write(tidegate_stats {
            allowed,
            denied,
            live_keys,
            evictions,
            turned_away,
            degraded,
            capacity: all.capacity,
            bytes: all.bytes,
            undersized: all.undersized.into(),
            reserved,
        });
        Ok(())
    })
}

/// Writes a list with a line for each table that has less room than the docs promise, as when a file was
/// made with a low `max_keys` that this limiter does not name.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_warnings(
    limiter: Option<&tidegate_limiter>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let warnings = required(limiter, "limiter")?.0.warnings();
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.list(warnings)
    })
}

/// Writes the reason for an outage of the store that is going on, or "" if there is none.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_limiter_store_fault(
    limiter: Option<&tidegate_limiter>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let fault = required(limiter, "limiter")?.0.store_fault();
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.text(fault.unwrap_or_default())
    })
}
