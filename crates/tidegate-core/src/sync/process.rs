//! State that a forked child must not share with its parent.

use std::sync::Arc;
use std::{mem, process};

use arc_swap::ArcSwapOption;

/// A value that each process makes for itself.
///
/// A child inherits its parent's sockets, and locks that threads which it does not have may hold. It
/// neither uses nor drops them.
#[derive(Debug)]
pub struct PerProcess<T>(ArcSwapOption<Owned<T>>);

/// One process's value.
#[derive(Debug)]
pub struct Owned<T> {
    process: u32,
    /// The value.
    pub value: T,
}

impl<T> Owned<T> {
    /// False in a child that has inherited it.
    pub fn is_ours(&self) -> bool {
        self.process == process::id()
    }
}

impl<T> PerProcess<T> {
    /// One that no process has made yet.
    #[allow(clippy::new_without_default, reason = "it is made for statics")]
    pub const fn new() -> Self {
        Self(ArcSwapOption::const_empty())
    }

    /// This process's value, which it makes if it has none.
    pub fn get(&self, make: impl Fn() -> T) -> Arc<Owned<T>> {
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
        mem::forget(self.0.load_full().filter(|owned| !owned.is_ours()));
    }
}
