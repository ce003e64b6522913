//! A gate's answer.

use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyBytes, PyDict, PyTuple};

use crate::convert::seconds;

/// Whether a request may pass, and the status, headers and body that say so.
///
/// It is truthy when allowed.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct Verdict(pub(super) tidegate::Verdict);

#[pymethods]
impl Verdict {
    /// Whether the request may pass.
    #[getter]
    fn allowed(&self) -> bool {
        self.0.allowed()
    }

    /// Why: "allowed", "unlimited" or "exempt", or else "denied", "banned" or "refused".
    #[getter]
    fn outcome(&self) -> &'static str {
        self.0.outcome().name()
    }

    /// 200 if the request may pass, and otherwise the status to answer with.
    #[getter]
    fn status(&self) -> u16 {
        self.0.status()
    }

    /// The headers to add to the response, whether the request passes or not.
    #[getter]
    fn headers<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        self.collect_headers(py, |headers, name, value| headers.set_item(name, value))
    }

    /// The headers as ASGI has them: bytes, with names in lower case.
    #[getter]
    fn _asgi_headers<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        self.collect_headers(py, |headers, name, value| {
            headers.set_item(name.to_ascii_lowercase().as_bytes(), value.as_bytes())
        })
    }

    /// The body to answer with, in UTF-8. It is empty if the request may pass.
    #[getter]
    fn body<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, self.0.body().to_string().as_bytes())
    }

    /// The name of the rule whose limit binds, or None if no limit applies.
    #[getter]
    fn rule(&self) -> Option<&str> {
        self.0.rule()
    }

    /// The units that a recovered key has under the limit that binds, or None.
    #[getter]
    fn limit(&self) -> Option<u64> {
        self.0.limit()
    }

    /// The least that is left under any limit: 0 under a ban, and None if nothing limits it.
    #[getter]
    fn remaining(&self) -> Option<u64> {
        self.0.remaining()
    }

    /// Seconds until the same request passes: 0.0 if it is allowed, `math.inf` if it never will.
    #[getter]
    fn retry_after(&self) -> f64 {
        seconds(self.0.retry_after())
    }

    /// Seconds until the limit that binds resets, or until the request would pass if that is later.
    #[getter]
    fn reset_after(&self) -> f64 {
        seconds(Some(self.0.reset_after()))
    }

    /// The names of the attributes that the request is banned by, or else that make its key.
    #[getter]
    fn key<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, self.0.key().collect::<Vec<_>>())
    }

    /// The bans that this denial started: each attribute's name, and the duration in seconds.
    ///
    /// A gate keeps only a fingerprint of who is banned, so log them from here.
    #[getter]
    fn new_bans<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        self.0.new_bans().map(|(name, duration)| (name, seconds(duration))).into_py_dict(py)
    }

    /// Whether the store did not answer in time, so that this is the outage's answer.
    #[getter]
    fn degraded(&self) -> bool {
        self.0.degraded()
    }

    fn __bool__(&self) -> bool {
        self.allowed()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let template =
            "Verdict(outcome={!r}, status={}, rule={!r}, remaining={}, retry_after={}{})";
        let degraded = if self.degraded() { ", degraded=True" } else { "" };
        let facts = (
            self.outcome(),
            self.status(),
            self.rule(),
            self.remaining(),
            self.retry_after(),
            degraded,
        );
        template.into_pyobject(py)?.call_method1("format", facts)?.extract()
    }
}

impl Verdict {
    fn collect_headers<'py>(
        &self,
        py: Python<'py>,
        add: impl Fn(&Bound<'py, PyDict>, &str, &str) -> PyResult<()>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (headers, mut added) = (PyDict::new(py), Ok(()));
        self.0.headers(|name, value| {
            if added.is_ok() {
                added = add(&headers, name, value);
            }
        });
        added.map(|()| headers)
    }
}
