//! Python's values as keys: each is the same key as its counterpart in Rust.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyInt, PyString, PyTuple};
use tidegate::{Key as _, KeySink};

use crate::convert::wrong_type;
use crate::text::Text;

/// The most values in a tuple, counted through all nested tuples. It bounds the recursion too.
const MAX_VALUES: usize = 64;

/// A key whose bytes stay in the Python objects.
pub(crate) enum Key<'a> {
    /// The usual case, in the UTF-8 that the interpreter keeps.
    Text(&'a str),
    Other(Value),
}

pub(crate) enum Value {
    Text(Text),
    Signed(i128),
    Unsigned(u128),
    Tuple(Vec<Self>),
}

impl<'a> Key<'a> {
    /// Not `FromPyObject`, which is called out of line and hands the key back through memory.
    #[inline(always)]
    pub(crate) fn read(key: &'a Bound<'_, PyAny>) -> PyResult<Self> {
        if let Ok(text) = key.cast_exact::<PyString>()
            && let Ok(text) = text.to_str()
        {
            return Ok(Self::Text(text));
        }
        Self::keep(key)
    }

    /// A key that outlives the call.
    pub(crate) fn keep(key: &Bound<'_, PyAny>) -> PyResult<Key<'static>> {
        Value::read(key, &mut 0).map(Key::Other)
    }
}

impl Value {
    /// `values` counts the members of the tuples that have been met so far.
    fn read(key: &Bound<'_, PyAny>, values: &mut usize) -> PyResult<Self> {
        if key.is_instance_of::<PyInt>() {
            Self::integer(key)
        } else if let Some(text) = Text::read(key)? {
            Ok(Self::Text(text))
        } else if let Ok(tuple) = key.cast::<PyTuple>() {
            Self::tuple(tuple, values)
        } else {
            Err(wrong_type("a key", "a str, bytes, an int or a tuple of them", key))
        }
    }

    fn integer(key: &Bound<'_, PyAny>) -> PyResult<Self> {
        // The first is much the quickest.
        (key.extract::<i64>().map(|small| Self::Signed(small.into())))
            .or_else(|_| key.extract().map(Self::Unsigned))
            .or_else(|_| key.extract().map(Self::Signed))
            .map_err(|_| PyValueError::new_err("an int key must be from -2**127 to 2**128 - 1"))
    }

    fn tuple(tuple: &Bound<'_, PyTuple>, values: &mut usize) -> PyResult<Self> {
        *values += tuple.len();
        if *values > MAX_VALUES {
            let message = format!("a tuple key holds at most {MAX_VALUES} values, nested or not");
            return Err(PyValueError::new_err(message));
        }
        let parts = tuple.iter_borrowed().map(|part| Self::read(&part, values));
        parts.collect::<PyResult<_>>().map(Self::Tuple)
    }

    fn feed(&self, sink: &mut impl KeySink) {
        match self {
            Self::Text(text) => sink.bytes(text.as_ref()),
            Self::Signed(number) => number.feed(sink),
            Self::Unsigned(number) => number.feed(sink),
            Self::Tuple(parts) => {
                sink.tuple(parts.len());
                parts.iter().for_each(|part| part.feed(sink));
            }
        }
    }
}

impl tidegate::Key for Key<'_> {
    #[inline(always)]
    fn feed(&self, sink: &mut impl KeySink) {
        match self {
            Self::Text(text) => text.feed(sink),
            Self::Other(value) => value.feed(sink),
        }
    }
}
