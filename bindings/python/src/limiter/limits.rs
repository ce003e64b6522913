//! Limits that a call carries.

use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::convert::exception;

/// Limits such as `500/minute; 10_000/day`, parsed once, for a call to carry as `limits=`.
///
/// They belong to no limiter and hold no state. What a key has spent under one count is spent
/// under every other with the same period. `str` gives a text that reads back as the same limits.
///
/// Raises `ValueError` if the text cannot be read.
#[pyclass(frozen, eq, hash, module = "tidegate")]
#[derive(PartialEq, Hash)]
pub(crate) struct Limits(pub(crate) tidegate::Limits);

#[pymethods]
impl Limits {
    #[new]
    fn new(limits: &str) -> PyResult<Self> {
        tidegate::Limits::new(limits).map(Self).map_err(exception)
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }

    fn __repr__(&self) -> String {
        format!("Limits('{}')", self.0)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.0.to_string(),))
    }
}
