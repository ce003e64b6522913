//! Tells a forked child from its parent with no system call.

#![allow(unsafe_code)]

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// Relaxed: it changes only while a child has one thread.
static FORKS: AtomicU64 = AtomicU64::new(0);
/// Relaxed: threads that race to set it each add a handler, and a fork that is counted twice does no harm.
static IS_COUNTING: AtomicBool = AtomicBool::new(false);

/// A number that is higher in a child than in its parent, once [`count_forks`] has been called.
#[inline(always)]
pub(crate) fn forks() -> u64 {
    FORKS.load(Relaxed)
}

pub(crate) fn count_forks() -> io::Result<()> {
    extern "C" fn count() {
        FORKS.fetch_add(1, Relaxed);
    }
    if !IS_COUNTING.load(Relaxed) {
        in_children(count)?;
        IS_COUNTING.store(true, Relaxed);
    }
    Ok(())
}

/// Has every child that is forked from now on start with `handler`, which must only write to atomics.
#[cfg(unix)]
pub(super) fn in_children(handler: extern "C" fn()) -> io::Result<()> {
    // SAFETY: a forked child may write to atomics.
    match unsafe { libc::pthread_atfork(None, None, Some(handler)) } {
        0 => Ok(()),
        code => Err(io::Error::from_raw_os_error(code)),
    }
}

#[cfg(not(unix))]
pub(super) fn in_children(_: extern "C" fn()) -> io::Result<()> {
    Ok(())
}
