//! A limiter's calls that Python sleeps through.

use std::ops::ControlFlow::{Break, Continue};
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tidegate::__private::{Waiter as Queued, peek_each_async};
use tidegate::UnderLimits;

use super::{Limiter, Limits};
use crate::convert::Cost;
use crate::decision::{Breakdown, Decision};
use crate::key::Key;
use crate::waiter::Waiter;

/// A limiter, and any limits that a call on it carries.
pub(super) struct Target(Py<Limiter>, Option<Py<Limits>>);

impl Target {
    pub(super) fn new(limiter: Py<Limiter>, limits: Option<Py<Limits>>) -> PyResult<Self> {
        limiter.get().under(limits.as_ref().map(Py::get))?;
        Ok(Self(limiter, limits))
    }

    fn engine(&self) -> UnderLimits<'_> {
        // Limits that a limiter has taken once, it always takes.
        self.0.get().under(self.1.as_ref().map(Py::get)).expect("`new` has bound these limits")
    }
}

self_cell::self_cell! {
    /// The engine's waiter, and what it borrows.
    struct Place {
        owner: Target,
        #[covariant]
        dependent: Queued,
    }
}

pub(super) fn wait(
    py: Python<'_>,
    target: Target,
    key: &Key<'_>,
    cost: Cost,
    timeout: Duration,
) -> PyResult<Py<PyAny>> {
    let place = Place::try_new(target, |target| {
        match Queued::arrive(target.engine(), key, cost.0, timeout) {
            Break(decision) => Err(decision),
            Continue(queued) => Ok(queued),
        }
    });
    match place {
        Ok(mut place) => Waiter::begin(py, move |waker| {
            let step = place.with_dependent_mut(|_, queued| queued.step(waker));
            step.map_break(|decision| Ok(Decision::from(decision)))
        }),
        Err(decision) => Decision::from(decision).into_py_any(py),
    }
}

pub(super) fn verb(
    py: Python<'_>,
    target: Target,
    verb: &str,
    key: Key<'static>,
    Cost(cost): Cost,
) -> PyResult<Py<PyAny>> {
    macro_rules! begin {
        ($method:ident($($argument:expr),*), $convert:expr) => {
            Waiter::begin_future(py, async move {
                $convert(target.engine().$method($($argument),*).await)
            })
        };
    }
    let nothing = |()| None::<bool>;
    match verb {
        "check" => begin!(check_async(&key, cost), Decision::from),
        "check_each" => begin!(check_each_async(&key, cost), Breakdown),
        "peek" => begin!(peek_async(&key, cost), Decision::from),
        "peek_each" => Waiter::begin_future(py, async move {
            Breakdown(peek_each_async(target.engine(), &key, cost).await)
        }),
        "charge" => begin!(charge_async(&key, cost), nothing),
        "refund" => begin!(refund_async(&key, cost), nothing),
        "reset" => begin!(reset_async(&key), nothing),
        _ => Err(PyValueError::new_err(format!("unknown verb {verb:?}"))),
    }
}

pub(super) fn batch(
    py: Python<'_>,
    target: Target,
    requests: Vec<(Key<'static>, u64)>,
) -> PyResult<Py<PyAny>> {
    Waiter::begin_future(py, async move {
        let mut decisions = Vec::with_capacity(requests.len());
        target.engine().check_batch_async(requests, &mut decisions).await;
        decisions.into_iter().map(Decision::from).collect::<Vec<_>>()
    })
}
