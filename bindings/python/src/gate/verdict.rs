//! A gate's answer.

use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyBytes, PyDict, PyTuple};

use super::attributes::attributes as read_attributes;
use super::exception;
use crate::convert::seconds;
use crate::detached::Detached;

/// Whether a request may pass, and the status, headers and body that say so.
///
/// It is truthy when allowed. One that `is_open` holds its permits until it is settled or dropped.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct Verdict {
    pub(super) engine: tidegate::Verdict,
    /// A clone, if ending the request waits for Redis. Fields are dropped in order, so this one is
    /// the last, which is the one that releases the permits.
    last: Option<Detached<Box<tidegate::Verdict>>>,
}

#[pymethods]
impl Verdict {
    /// Whether the request may pass.
    #[getter]
    fn allowed(&self) -> bool {
        self.engine.allowed()
    }

    /// Why: "allowed", "unlimited" or "exempt", or else "denied", "banned" or "refused".
    #[getter]
    fn outcome(&self) -> &'static str {
        self.engine.outcome().name()
    }

    /// 200 if the request may pass, and otherwise the status to answer with.
    #[getter]
    fn status(&self) -> u16 {
        self.engine.status()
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
        PyBytes::new(py, self.engine.body().to_string().as_bytes())
    }

    /// The name of the rule whose limit binds, or None if no limit applies.
    #[getter]
    fn rule(&self) -> Option<&str> {
        self.engine.rule()
    }

    /// The units that a recovered key has under the limit that binds, or None.
    #[getter]
    fn limit(&self) -> Option<u64> {
        self.engine.limit()
    }

    /// The least that is left under any limit: 0 under a ban, and None if nothing limits it.
    #[getter]
    fn remaining(&self) -> Option<u64> {
        self.engine.remaining()
    }

    /// Seconds until the same request passes: 0.0 if it is allowed, `math.inf` if it never will.
    #[getter]
    fn retry_after(&self) -> f64 {
        seconds(self.engine.retry_after())
    }

    /// Seconds until the limit that binds resets, or until the request would pass if that is later.
    #[getter]
    fn reset_after(&self) -> f64 {
        seconds(Some(self.engine.reset_after()))
    }

    /// The names of the attributes that the request is banned by, or else that make its key.
    #[getter]
    fn key<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, self.engine.key().collect::<Vec<_>>())
    }

    /// The bans that this denial started: each attribute's name, and the duration in seconds.
    ///
    /// A gate keeps only a fingerprint of who is banned, so log them from here.
    #[getter]
    fn new_bans<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        self.engine.new_bans().map(|(name, duration)| (name, seconds(duration))).into_py_dict(py)
    }

    /// Whether the store did not answer in time, so that this is the outage's answer.
    #[getter]
    fn degraded(&self) -> bool {
        self.engine.degraded()
    }

    /// Whether it holds a permit, or a charge that may change, and has yet to be settled.
    #[getter]
    fn is_open(&self) -> bool {
        self.engine.is_open()
    }

    /// Note true costs, such as `{"tokens": 300}`, for whoever settles the request.
    ///
    /// A later figure takes the place of an earlier one. It does nothing unless the verdict is
    /// open. Raises `ValueError` if a cost is not a number of units, and then notes nothing.
    fn report(&self, attributes: &Bound<'_, PyAny>) -> PyResult<()> {
        self.engine.report(&read_attributes(Some(attributes))?).map_err(exception)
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
    /// `waited` says whether the check blocked on Redis, as the request's end then does.
    #[inline]
    pub(super) fn new(engine: tidegate::Verdict, waited: bool) -> Self {
        let last = (waited && engine.is_open()).then(|| Detached::new(Box::new(engine.clone())));
        Self { engine, last }
    }

    /// Whether settling it would wait for Redis.
    pub(super) fn waits(&self) -> bool {
        self.last.is_some() && self.engine.is_open()
    }

    fn collect_headers<'py>(
        &self,
        py: Python<'py>,
        add: impl Fn(&Bound<'py, PyDict>, &str, &str) -> PyResult<()>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (headers, mut added) = (PyDict::new(py), Ok(()));
        self.engine.headers(|name, value| {
            if added.is_ok() {
                added = add(&headers, name, value);
            }
        });
        added.map(|()| headers)
    }
}
