//! Arguments on their way in, and errors on their way out.

use std::time::Duration;

use pyo3::exceptions::{
    PyMemoryError, PyOSError, PyOverflowError, PyRuntimeError, PyTypeError, PyValueError,
};
use pyo3::prelude::*;
use tidegate::{ErrorKind, WhenFull};

/// The units that a call spends.
#[derive(Clone, Copy)]
pub(crate) struct Cost(pub(crate) u64);

impl Cost {
    pub(crate) const ONE: Self = Self(1);
}

impl FromPyObject<'_, '_> for Cost {
    type Error = PyErr;

    /// A cost beyond 64 bits is as good as the largest one: it never fits.
    #[inline]
    fn extract(cost: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(natural("cost", &cost)?.unwrap_or(u64::MAX)))
    }
}

/// Reads an integer that must not be negative. `None` is one that needs more than 64 bits.
#[inline]
pub(crate) fn natural(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Option<u64>> {
    value.extract().map(Some).or_else(|error: PyErr| {
        let py = value.py();
        if error.is_instance_of::<PyTypeError>(py) {
            Err(wrong_type(name, "an int", value))
        } else if !error.is_instance_of::<PyOverflowError>(py) {
            Err(error)
        } else if value.call_method0("__index__")?.lt(0)? {
            Err(PyValueError::new_err(format!("{name} must not be negative")))
        } else {
            Ok(None)
        }
    })
}

/// Reads seconds. `None`, and more than a `Duration` holds, are for ever.
pub(crate) fn span(name: &str, value: Option<&Bound<'_, PyAny>>) -> PyResult<Duration> {
    let Some(value) = value else { return Ok(Duration::MAX) };
    let seconds = match value.extract::<f64>() {
        Ok(seconds) => seconds,
        Err(error) if error.is_instance_of::<PyOverflowError>(value.py()) => {
            if value.lt(0)? {
                f64::NEG_INFINITY
            } else {
                f64::INFINITY
            }
        }
        Err(_) => return Err(wrong_type(name, "a number of seconds or None", value)),
    };
    if seconds.is_nan() || seconds < 0.0 {
        return Err(PyValueError::new_err(format!("{name} is {seconds}, and must be 0 or more")));
    }
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// The float nearest to a wait, where `None` is for ever. `Duration::as_secs_f64` rounds twice, and
/// can miss it.
pub(crate) fn seconds(span: Option<Duration>) -> f64 {
    span.map_or(f64::INFINITY, |span| span.as_nanos() as f64 / 1e9)
}

/// The engine says which numbers are in range.
pub(crate) fn max_keys(value: &Bound<'_, PyAny>) -> PyResult<usize> {
    let max_keys = natural("max_keys", value)?.and_then(|keys| keys.try_into().ok());
    max_keys.ok_or_else(|| PyValueError::new_err("max_keys is too large"))
}

pub(crate) fn when_full(name: &str) -> PyResult<WhenFull> {
    match name {
        "evict" => Ok(WhenFull::Evict),
        "deny" => Ok(WhenFull::Deny),
        _ => {
            let shown: String = name.chars().take(64).collect();
            let message = format!(r#"unknown when_full {shown:?}; choose "evict" or "deny""#);
            Err(PyValueError::new_err(message))
        }
    }
}

/// Runs `call`, and if it may wait for a store, lets other threads run meanwhile.
#[inline]
pub(crate) fn detach_if<T: Send>(
    py: Python<'_>,
    waits: bool,
    call: impl Send + FnOnce() -> T,
) -> T {
    if !waits {
        return call();
    }
    let answer = py.detach(call);
    crate::logs::pass_on(py);
    answer
}

/// A function or a class from one of the package's Python modules.
pub(crate) fn in_python<'py>(
    py: Python<'py>,
    module: &str,
    name: &str,
) -> PyResult<Bound<'py, PyAny>> {
    py.import(format!("tidegate.{module}"))?.getattr(name)
}

#[cold]
pub(crate) fn wrong_type(name: &str, expected: &str, value: &Bound<'_, PyAny>) -> PyErr {
    match value.get_type().name() {
        Ok(found) => PyTypeError::new_err(format!("{name} must be {expected}, not {found}")),
        Err(error) => error,
    }
}

pub(crate) fn exception(error: tidegate::Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::OutOfMemory => PyMemoryError::new_err(message),
        ErrorKind::Store => PyOSError::new_err(message),
        ErrorKind::Unsupported => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}
