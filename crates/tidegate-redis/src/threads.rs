//! Threads that take no signals.

use std::thread;

use tidegate_core::without_signals;

/// A signal that came to one of these would not wake the application's event loop.
pub(crate) fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> Result<(), String> {
    let started = without_signals(|| thread::Builder::new().name(name.into()).spawn(run));
    started.map(drop).map_err(|cause| format!("cannot start a thread: {cause}"))
}
