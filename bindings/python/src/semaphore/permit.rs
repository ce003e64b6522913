//! One call's place under a semaphore.

use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::convert::in_python;
use crate::detached::Detached;

/// One call's place under a `Semaphore`.
///
/// It is given back by `release`, at the end of a `with` or `async with` block, or when the object
/// is dropped. On Redis that waits for the server, unless a task took it.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct Permit {
    held: Mutex<Option<tidegate::Permit>>,
    /// Whether giving it back waits for Redis.
    waits: bool,
    /// Whether the store did not answer in time, so that the outage's setting granted it.
    #[pyo3(get)]
    degraded: bool,
}

#[pymethods]
impl Permit {
    /// Give the permit back. To do so again does nothing.
    fn release(&self) {
        // The lock is let go first, since a release wakes a waiter and may wait for Redis.
        let permit = self.held().take();
        match permit {
            Some(permit) if self.waits => drop(Detached::new(permit)),
            permit => drop(permit),
        }
    }

    fn __enter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    #[pyo3(signature = (*exc_info))]
    fn __exit__(&self, #[allow(unused_variables)] exc_info: &Bound<'_, PyTuple>) {
        self.release();
    }

    #[classattr]
    fn __aenter__(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_permits", "enter_async")
    }

    #[classattr]
    fn __aexit__(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_permits", "exit_async")
    }

    fn __repr__(&self) -> &'static str {
        if self.held().is_some() { "<Permit held>" } else { "<Permit released>" }
    }
}

impl Permit {
    pub(super) fn new(permit: tidegate::Permit, waits: bool) -> Self {
        Self { degraded: permit.degraded(), held: Mutex::new(Some(permit)), waits }
    }

    fn held(&self) -> MutexGuard<'_, Option<tidegate::Permit>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.release();
    }
}
