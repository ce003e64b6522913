//! Keeps a program's signals away from the library's threads.

#![allow(unsafe_code)]

/// Runs `spawn` with every signal blocked, since a thread starts with its maker's mask.
#[cfg(unix)]
pub fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    let [mut all, mut before] = [std::mem::MaybeUninit::<libc::sigset_t>::zeroed(); 2];
    // SAFETY: both sets are valid for writing, and the first is filled before it is read.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
    }
    let spawned = spawn();
    // SAFETY: the call above has filled the set.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut()) };
    spawned
}

/// There are no signals to block.
#[cfg(not(unix))]
pub fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    spawn()
}
