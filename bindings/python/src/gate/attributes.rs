//! What an application knows of a caller, as the text that a gate takes.

use pyo3::exceptions::PyRuntimeWarning;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyFloat, PyInt, PyString, PyType};

use crate::convert::wrong_type;
use crate::fields::{Fields, field_value, fields_with};
use crate::text::Text;

/// Reads a mapping or pairs, and warns of the names that a gate takes only from the request itself.
pub(super) fn attributes(given: Option<&Bound<'_, PyAny>>) -> PyResult<Fields> {
    let Some(given) = given else { return Ok(Fields::new()) };
    let (py, read) = (given.py(), fields_with("attributes", given, attribute_value)?);
    for (name, _) in &read {
        let message = match name.as_ref() {
            b"method" => c"the attribute \"method\" is built in, so its value is not used; give yours another name",
            b"path" => c"the attribute \"path\" is built in, so its value is not used; give yours another name",
            _ => continue,
        };
        PyErr::warn(py, &py.get_type::<PyRuntimeWarning>(), message, 1)?;
    }
    Ok(read)
}

/// False is missing, like None, since the text "false" would count as present.
pub(super) fn attribute_value(value: &Bound<'_, PyAny>) -> PyResult<Text> {
    let py = value.py();
    if let Some(text) = Text::read(value)? {
        return Ok(text);
    }
    let text = if let Ok(flag) = value.cast::<PyBool>() {
        if flag.is_true() { intern!(py, "true") } else { intern!(py, "") }.clone()
    } else if value.is_none() || value.is_instance_of::<PyInt>() {
        return field_value(value);
    } else if let Ok(number) = value.cast::<PyFloat>() {
        // Rust writes no exponent, which a cost cannot have. Adding zero drops the sign of -0.0.
        PyString::new(py, &(number.value() + 0.0).to_string())
    } else if is_uuid_or_address(value)? {
        value.str()?
    } else {
        let expected = "a str, bytes, a number, a bool, a UUID, an IP address or None";
        return Err(wrong_type("a value", expected, value));
    };
    Text::require("a value", &text)
}

fn is_uuid_or_address(value: &Bound<'_, PyAny>) -> PyResult<bool> {
    static UUID: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    static IPV4: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    static IPV6: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    let py = value.py();
    Ok(value.is_instance(UUID.import(py, "uuid", "UUID")?)?
        || value.is_instance(IPV4.import(py, "ipaddress", "IPv4Address")?)?
        || value.is_instance(IPV6.import(py, "ipaddress", "IPv6Address")?)?)
}
