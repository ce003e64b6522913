//! A value whose drop waits for Redis.

use pyo3::prelude::*;

/// Lets other threads run while it drops its value.
pub(crate) struct Detached<T: Send>(Option<T>);

impl<T: Send> Detached<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Some(value))
    }
}

impl<T: Send> Drop for Detached<T> {
    fn drop(&mut self) {
        // With no interpreter to attach to, there is nobody to hold up, and the closure drops it.
        let value = self.0.take();
        Python::try_attach(|py| py.detach(|| drop(value)));
    }
}
