//! The arguments of a batch.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};

use crate::convert::{Cost, wrong_type};
use crate::key::Key;

/// Each key as `read` gives it, beside the matching cost or 1.
#[inline]
pub(super) fn requests<'a, 'key, 'py>(
    keys: &'a [Bound<'py, PyAny>],
    costs: Option<&Bound<'py, PyAny>>,
    read: impl Fn(&'a Bound<'py, PyAny>) -> PyResult<Key<'key>>,
) -> PyResult<Vec<(Key<'key>, u64)>> {
    let mut requests = Vec::with_capacity(keys.len());
    for key in keys {
        requests.push((read(key)?, 1));
    }
    if let Some(costs) = costs {
        let costs = items("costs", costs)?;
        if costs.len() != keys.len() {
            let message =
                format!("keys and costs differ in length: {} and {}", keys.len(), costs.len());
            return Err(PyValueError::new_err(message));
        }
        for ((_, units), cost) in requests.iter_mut().zip(costs) {
            *units = cost.extract::<Cost>()?.0;
        }
    }
    Ok(requests)
}

/// The items of any iterable but text, which would be taken apart without complaint.
pub(super) fn items<'py>(
    name: &str,
    iterable: &Bound<'py, PyAny>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    if let Ok(list) = iterable.cast_exact::<PyList>() {
        Ok(list.iter().collect())
    } else if iterable.is_instance_of::<PyString>() || iterable.is_instance_of::<PyBytes>() {
        Err(wrong_type(name, "a collection", iterable))
    } else {
        // Not `collect`, which would reserve whatever length the iterable claims to have.
        iterable.try_iter()?.try_fold(Vec::new(), |mut items, item| {
            items.push(item?);
            Ok(items)
        })
    }
}
