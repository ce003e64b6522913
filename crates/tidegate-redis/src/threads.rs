//! Threads that take no signals, and locks that ignore poisoning.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

use tidegate_core::without_signals;

/// No lock here guards anything that a panic could leave half done.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A signal that came to one of these would not wake the application's event loop.
pub(crate) fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> Result<(), String> {
    let started = without_signals(|| thread::Builder::new().name(name.into()).spawn(run));
    started.map(drop).map_err(|cause| format!("cannot start a thread: {cause}"))
}
