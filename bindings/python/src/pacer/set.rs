//! Pacers that are kept apart by host, or by a key.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::{Pacer, options};
use crate::convert::{detach_if, exception, natural};
use crate::text::Text;

/// A `Pacer` for each host or key, made on first use with these limits and options.
///
/// At `max_keys` it forgets those that were used longest ago. One that is in use is never forgotten.
#[pyclass(frozen, weakref, module = "tidegate")]
pub(crate) struct Pacers(tidegate::Pacers);

#[pymethods]
impl Pacers {
    #[new]
    #[pyo3(signature = (limits = None, **options))]
    fn new(
        py: Python<'_>,
        limits: Option<&str>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let (builder, may_wait) = options::builder(limits, options)?;
        detach_if(py, may_wait, || builder.build_set()).map(Self).map_err(exception)
    }

    /// Return the pacer for `key`, such as an API key or a group of routes.
    fn get(&self, key: &Bound<'_, PyAny>) -> PyResult<Pacer> {
        Ok(Pacer(self.0.get(Text::require("key", key)?)))
    }

    /// Return the pacer for a server. Its key is "host:port", in lower case and with no final dot.
    fn for_host(&self, host: &str, port: &Bound<'_, PyAny>) -> PyResult<Pacer> {
        let port = natural("port", port)?.and_then(|port| port.try_into().ok());
        let port = port.ok_or_else(|| PyValueError::new_err("port must be at most 65535"))?;
        Ok(Pacer(self.0.for_host(host, port)))
    }

    fn __repr__(&self) -> String {
        format!("<{:?}>", self.0)
    }
}
