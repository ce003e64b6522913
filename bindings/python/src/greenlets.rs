//! Under gevent, a call that waited for Redis on its own thread would stall every greenlet. So it is made as a
//! task's is, and only its greenlet sleeps.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;

use crate::convert::in_python;

/// Whether gevent has patched the standard library's sockets.
#[pyfunction]
#[pyo3(name = "has_greenlets")]
pub(crate) fn are_in_use(py: Python<'_>) -> PyResult<bool> {
    static MODULES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    match MODULES.import(py, "sys", "modules")?.get_item(intern!(py, "gevent.monkey"))? {
        Some(monkey) => monkey.call_method1("is_module_patched", ("socket",))?.is_truthy(),
        None => Ok(false),
    }
}

/// The answer of a call that has begun.
pub(crate) fn finish(py: Python<'_>, call: Py<PyAny>) -> PyResult<Bound<'_, PyAny>> {
    in_python(py, "_sleeping", "finish")?.call1((call,))
}
