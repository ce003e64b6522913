//! One request and its retries.

use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::PyTuple;
use tidegate::__private::{call_waiter, is_from_sdk};
use tidegate::Next;

use super::error::exception;
use super::{Status, begin, named_wait};
use crate::convert::in_python;
use crate::fields::fields;

/// One request and its retries, for any HTTP client. Start with `with pacer.call(method) as call`.
///
/// Wait, send, and report how it went, until `observe` returns True or something raises. Send the
/// same request each time. Leaving the `with` block frees the place of a try that is in flight.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct Call(Mutex<tidegate::Call>);

#[pymethods]
impl Call {
    #[classattr]
    fn wait(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_pacing", "wait_to_try")
    }

    #[classattr]
    fn wait_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_pacing", "wait_to_try_async")
    }

    /// Report the reply to a try. Return True if it is the answer, whatever its status.
    ///
    /// False is for a refusal, or `x-should-retry: true`: wait, and send the request again. Raises
    /// `PaceError` if it is a refusal, and the call may not be tried again.
    fn observe(&self, status: Status, headers: &Bound<'_, PyAny>) -> PyResult<bool> {
        let (py, headers) = (headers.py(), fields("headers", headers)?);
        let next =
            self.lock(py).observe(status.0, headers.iter().map(|(name, value)| (name, value)));
        Ok(next.map_err(exception)? == Next::Done)
    }

    /// Like `observe`, for a refusal that only the reply's body shows, whatever its status.
    ///
    /// The try is taken to have had no effect. `retry_after` is any wait that the body names.
    #[pyo3(signature = (status, headers, *, retry_after = None))]
    fn observe_refusal(
        &self,
        status: Status,
        headers: &Bound<'_, PyAny>,
        retry_after: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<bool> {
        let (py, headers, wait) =
            (headers.py(), fields("headers", headers)?, named_wait(retry_after)?);
        let pairs = headers.iter().map(|(name, value)| (name, value));
        let next = self.lock(py).observe_refusal(status.0, pairs, wait);
        Ok(next.map_err(exception)? == Next::Done)
    }

    /// Report that a try got no reply. This call backs off, and others go on.
    ///
    /// `sent` is False only if it cannot have reached the server, as when no connection was made.
    /// Raises `PaceError` if the call may not be tried again.
    #[pyo3(signature = (*, sent = true))]
    fn observe_failure(&self, py: Python<'_>, sent: bool) -> PyResult<()> {
        let next = self.lock(py).observe_failure(sent);
        next.map_err(exception)
    }

    /// How many tries have been let go.
    #[getter]
    fn attempts(&self, py: Python<'_>) -> u32 {
        self.lock(py).attempts()
    }

    fn __enter__(slf: Py<Self>) -> Py<Self> {
        slf
    }

    #[pyo3(signature = (*exc_info))]
    fn __exit__(&self, exc_info: &Bound<'_, PyTuple>) {
        // Beginning a wait ends the try in flight, and a waiter that takes no step holds nothing.
        drop(call_waiter(&mut self.lock(exc_info.py())));
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        format!("<Call attempts={}>", self.attempts(py))
    }

    /// Return whether its headers show that an SDK with retries of its own sent it.
    fn _is_from_sdk(&self, py: Python<'_>) -> bool {
        is_from_sdk(&self.lock(py))
    }

    /// Begin a wait: return None if it ends at once, and otherwise a `Waiter`.
    fn _begin_wait(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let waiter = call_waiter(&mut self.lock(py));
        begin(py, waiter)
    }
}

impl Call {
    fn lock(&self, py: Python<'_>) -> MutexGuard<'_, tidegate::Call> {
        self.0.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }
}

impl From<tidegate::Call> for Call {
    fn from(call: tidegate::Call) -> Self {
        Self(Mutex::new(call))
    }
}
