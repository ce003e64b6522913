//! The clock for tests.

use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::convert::natural;

/// A clock that moves only when told to, for tests. It counts nanoseconds since the Unix epoch.
///
/// It may be set back, but a limiter does not follow: its time stands still until the clock
/// catches up. A wait on it ends when another thread or task moves it far enough.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct ManualClock(pub(crate) tidegate::ManualClock);

#[pymethods]
impl ManualClock {
    #[new]
    #[pyo3(signature = (ns = 0))]
    fn new(#[pyo3(from_py_with = nanoseconds)] ns: u64) -> Self {
        Self(tidegate::ManualClock::new(ns))
    }

    /// The time shown, in nanoseconds since the Unix epoch.
    #[getter]
    fn now_ns(&self) -> u64 {
        self.0.now_ns()
    }

    /// Show `ns` from now on.
    fn set(&self, #[pyo3(from_py_with = nanoseconds)] ns: u64) {
        self.0.set(ns);
    }

    /// Move forwards by `ns` nanoseconds.
    fn advance(&self, #[pyo3(from_py_with = nanoseconds)] ns: u64) {
        self.0.advance(Duration::from_nanos(ns));
    }

    /// The copy shows the same time, and is moved on its own.
    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (u64,)) {
        (py.get_type::<Self>(), (self.now_ns(),))
    }

    fn __repr__(&self) -> String {
        format!("ManualClock({})", self.now_ns())
    }
}

fn nanoseconds(ns: &Bound<'_, PyAny>) -> PyResult<u64> {
    natural("ns", ns)?.ok_or_else(|| PyValueError::new_err("ns must be below 2**64"))
}
