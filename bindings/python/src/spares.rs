//! Reuses `Decision` objects, since making and freeing one costs as much as deciding.
//!
//! Python's `zip` and `enumerate` do the same with their tuples: an object that nobody else refers
//! to can be given new contents, and nobody can tell.

use pyo3::prelude::*;

use crate::decision::Decision;

/// There are two, since `decision = limiter.check(key)` in a loop still holds the last one.
pub(crate) struct Spares([Py<Decision>; 2]);

impl Spares {
    pub(crate) fn new(py: Python<'_>) -> PyResult<Self> {
        let spare = || Py::new(py, Decision::default());
        Ok(Self([spare()?, spare()?]))
    }

    /// One that nobody else refers to, if any.
    #[inline(always)]
    pub(crate) fn take<'py>(&self, py: Python<'py>) -> Option<Bound<'py, Decision>> {
        self.0.iter().map(|spare| spare.bind(py)).find(|spare| is_free(spare)).cloned()
    }

    /// `decision` as an object: a spare one if any is free, and otherwise a new one. It must not
    /// be degraded.
    #[inline(always)]
    pub(crate) fn fill<'py>(
        &self,
        py: Python<'py>,
        decision: tidegate::Decision,
    ) -> PyResult<Bound<'py, Decision>> {
        match self.take(py) {
            Some(spare) => {
                spare.get().refill(decision);
                Ok(spare)
            }
            None => Bound::new(py, Decision::from(decision)),
        }
    }
}

/// Without the GIL, two threads could both find one spare free, so none ever is.
#[inline(always)]
#[allow(unsafe_code)]
fn is_free(spare: &Bound<'_, Decision>) -> bool {
    // SAFETY: a `Bound` points to a live object, and proves that this thread is attached.
    cfg!(not(Py_GIL_DISABLED)) && unsafe { pyo3::ffi::Py_REFCNT(spare.as_ptr()) } == 1
}
