//! Pacers that are kept apart by host, or by a key.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use tidegate::PacerBuilder;

use super::options::{self, Arguments, Reduced};
use super::{Origin, Pacer};
use crate::convert::natural;
use crate::text::Text;

/// A `Pacer` for each host or key, made on first use with these limits and options.
///
/// At `max_keys` it forgets those that were used longest ago. One that is in use is never forgotten.
/// A set on a shared store can be pickled, and so can its pacers.
#[pyclass(frozen, weakref, module = "tidegate")]
pub(crate) struct Pacers {
    engine: tidegate::Pacers,
    arguments: Arguments,
}

#[pymethods]
impl Pacers {
    #[new]
    #[pyo3(signature = (limits = None, **options))]
    fn new(
        py: Python<'_>,
        limits: Option<&str>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let (engine, arguments) = options::build(py, limits, options, PacerBuilder::build_set)?;
        Ok(Self { engine, arguments })
    }

    /// Return the pacer for `key`, such as an API key or a group of routes.
    fn get(slf: &Bound<'_, Self>, key: &Bound<'_, PyAny>) -> PyResult<Pacer> {
        let engine = Bound::get(slf).engine.get(Text::require("key", key)?);
        let arguments = (slf, key).into_pyobject(slf.py())?.unbind();
        Ok(Pacer { engine, origin: Origin::Member("get", arguments) })
    }

    /// Return the pacer for a server. Its key is "host:port", in lower case and with no final dot.
    fn for_host(slf: &Bound<'_, Self>, host: &str, port: &Bound<'_, PyAny>) -> PyResult<Pacer> {
        let port = natural("port", port)?.and_then(|port| port.try_into().ok());
        let port = port.ok_or_else(|| PyValueError::new_err("port must be at most 65535"))?;
        let engine = slf.get().engine.for_host(host, port);
        let arguments = (slf, host, port).into_pyobject(slf.py())?.unbind();
        Ok(Pacer { engine, origin: Origin::Member("for_host", arguments) })
    }

    fn __reduce__<'py>(slf: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        slf.get().arguments.reduce(slf)
    }

    fn __repr__(&self) -> String {
        format!("<{:?}>", self.engine)
    }
}
