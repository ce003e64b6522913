//! A call that has to wait, for its turn or for a store, while Python code does the sleeping.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::alarm::Alarm;
use crate::convert::seconds;
use crate::logs;

/// The end of a call, or how long to sleep: `None` is until the waker is woken.
type Step<T> = ControlFlow<PyResult<T>, Option<Duration>>;
type Steps = Box<dyn FnMut(Python<'_>, &Waker) -> Step<Py<PyAny>> + Send>;

/// A call that has not ended.
#[pyclass(frozen, module = "tidegate._native")]
pub(crate) struct Waiter(Mutex<Option<Steps>>);

impl Waiter {
    /// Takes the first step. Returns the call's answer if that ends it, and otherwise a waiter.
    pub(crate) fn begin<T: for<'py> IntoPyObject<'py>>(
        py: Python<'_>,
        mut step: impl FnMut(&Waker) -> Step<T> + Send + 'static,
    ) -> PyResult<Py<PyAny>> {
        if let Break(end) = step(Waker::noop()) {
            logs::pass_on(py);
            return end?.into_py_any(py);
        }
        let steps: Steps =
            Box::new(move |py, waker| step(waker).map_break(|end| end?.into_py_any(py)));
        Self(Mutex::new(Some(steps))).into_py_any(py)
    }

    /// [`begin`](Self::begin), for a call that needs no timer.
    pub(crate) fn begin_future<T: for<'py> IntoPyObject<'py>>(
        py: Python<'_>,
        future: impl Future<Output = T> + Send + 'static,
    ) -> PyResult<Py<PyAny>> {
        let mut future = Box::pin(future);
        Self::begin(py, move |waker| match future.as_mut().poll(&mut Context::from_waker(waker)) {
            Poll::Ready(answer) => Break(Ok(answer)),
            Poll::Pending => Continue(None),
        })
    }

    /// No Python code may run under this lock, so the steps are taken and dropped outside it.
    fn steps(&self) -> MutexGuard<'_, Option<Steps>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Waiter {
    /// Return the call's answer, or as a float the most seconds to sleep before the next step.
    ///
    /// `alarm` rings when the sleep should end early.
    fn step(&self, py: Python<'_>, alarm: &Alarm) -> PyResult<Py<PyAny>> {
        let steps = self.steps().take();
        let mut steps = steps.ok_or_else(|| PyRuntimeError::new_err("the wait is over"))?;
        match steps(py, &alarm.0) {
            Break(end) => {
                logs::pass_on(py);
                end
            }
            Continue(nap) => {
                *self.steps() = Some(steps);
                seconds(nap).into_py_any(py)
            }
        }
    }

    /// Give the call up, if it has not ended, and wake the next in its queue.
    fn leave(&self) {
        let steps = self.steps().take();
        drop(steps);
    }
}
