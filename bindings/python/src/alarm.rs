//! How the engine ends a sleep early.
//!
//! A wake should run no Python code. A signal's handler could raise in the middle of any, with nobody
//! to catch the exception or to finish the wake.

use std::sync::Arc;
use std::task::{Wake, Waker};

use pyo3::prelude::*;

/// Wakes a sleeper, by calling `function` from any thread. A `Bell` makes another kind.
#[pyclass(frozen, module = "tidegate._native")]
pub(crate) struct Alarm(pub(crate) Waker);

#[pymethods]
impl Alarm {
    #[new]
    fn new(function: Py<PyAny>) -> Self {
        Self(Arc::new(Function(function)).into())
    }
}

struct Function(Py<PyAny>);

impl Wake for Function {
    fn wake(self: Arc<Self>) {
        // An error says that there is nobody to wake: a lock is free already, or a loop is closed.
        Python::try_attach(|py| drop(self.0.call0(py)));
    }
}
