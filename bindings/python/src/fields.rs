//! Names and their values, such as headers, from a mapping or from pairs.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyInt, PyList, PyTuple};

use crate::convert::wrong_type;
use crate::text::Text;

pub(crate) type Fields = Vec<(Text, Text)>;

pub(crate) fn fields(name: &str, fields: &Bound<'_, PyAny>) -> PyResult<Fields> {
    fields_with(name, fields, field_value)
}

/// [`fields`], with values of some other kind.
pub(crate) fn fields_with<V>(
    name: &str,
    fields: &Bound<'_, PyAny>,
    read_value: impl Fn(&Bound<'_, PyAny>) -> PyResult<V>,
) -> PyResult<Vec<(Text, V)>> {
    let items = if fields.is_exact_instance_of::<PyList>() {
        None
    } else {
        fields.getattr_opt(intern!(fields.py(), "items"))?
    };
    let pairs = items.map_or_else(|| Ok(fields.clone()), |items| items.call0())?;
    let mut read = Vec::new();
    for pair in pairs.try_iter().map_err(|_| wrong_type(name, "a mapping or pairs", fields))? {
        let pair = pair?;
        let [name, value] = both(&pair).ok_or_else(|| wrong_type(name, "pairs", &pair))?;
        read.push((Text::require("a name", &name)?, read_value(&value)?));
    }
    Ok(read)
}

fn both<'py>(pair: &Bound<'py, PyAny>) -> Option<[Bound<'py, PyAny>; 2]> {
    if pair.is_instance_of::<PyTuple>() {
        pair.extract::<(Bound<'py, PyAny>, Bound<'py, PyAny>)>().map(Into::into).ok()
    } else {
        pair.cast::<PyList>().ok()?.extract().ok()
    }
}

/// An int is its decimal text, and None is the empty value that a gate takes for a missing one.
/// A bool is refused, since no header has one.
pub(crate) fn field_value(value: &Bound<'_, PyAny>) -> PyResult<Text> {
    let py = value.py();
    if let Some(text) = Text::read(value)? {
        Ok(text)
    } else if value.is_none() {
        Ok(Text::Bytes(PyBytes::new(py, b"").into()))
    } else if value.is_instance_of::<PyInt>() && !value.is_instance_of::<PyBool>() {
        let digits = py.get_type::<PyInt>().call_method1(intern!(py, "__repr__"), (value,))?;
        digits.extract().map(Text::Str)
    } else {
        Err(wrong_type("a value", "a str, bytes, an int or None", value))
    }
}
