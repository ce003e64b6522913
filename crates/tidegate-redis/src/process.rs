//! State that a forked child must not share with its parent.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{mem, process};

use arc_swap::ArcSwapOption;

/// A value that each process makes for itself.
///
/// A child inherits its parent's sockets, and locks that threads which it does not have may hold. It
/// neither uses nor drops them.
pub(crate) struct PerProcess<T>(ArcSwapOption<Owned<T>>);

pub(crate) struct Owned<T> {
    process: u32,
    pub(crate) value: T,
}

impl<T> PerProcess<T> {
    pub(crate) const fn new() -> Self {
        Self(ArcSwapOption::const_empty())
    }

    pub(crate) fn get(&self, make: impl Fn() -> T) -> Arc<Owned<T>> {
        let process = process::id();
        loop {
            match self.0.load_full() {
                Some(owned) if owned.process == process => return owned,
                inherited => {
                    let own = Arc::new(Owned { process, value: make() });
                    self.0.compare_and_swap(&inherited, Some(own));
                    mem::forget(inherited);
                }
            }
        }
    }
}

impl<T> Drop for PerProcess<T> {
    fn drop(&mut self) {
        mem::forget(self.0.load_full().filter(|owned| owned.process != process::id()));
    }
}

/// No lock here guards anything that a panic could leave half done.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
