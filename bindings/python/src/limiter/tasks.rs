//! A limiter's calls that Python sleeps through.

use std::ops::ControlFlow::{Break, Continue};
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tidegate::Waiter as Queued;

use super::Limiter;
use crate::convert::Cost;
use crate::decision::{Breakdown, Decision};
use crate::key::Key;
use crate::waiter::Waiter;

self_cell::self_cell! {
    /// The engine's waiter, and the limiter that it borrows.
    struct Place {
        owner: Py<Limiter>,
        #[covariant]
        dependent: Queued,
    }
}

pub(super) fn wait(
    py: Python<'_>,
    limiter: Py<Limiter>,
    key: &Key<'_>,
    cost: Cost,
    timeout: Duration,
) -> PyResult<Py<PyAny>> {
    let place = Place::try_new(limiter, |limiter| {
        match Queued::arrive(&limiter.get().engine, key, cost.0, timeout) {
            Break(decision) => Err(decision),
            Continue(queued) => Ok(queued),
        }
    });
    match place {
        Ok(place) => Waiter::begin(py, move |waker| {
            place.borrow_dependent().step(waker).map_break(|decision| Ok(Decision::from(decision)))
        }),
        Err(decision) => Decision::from(decision).into_py_any(py),
    }
}

pub(super) fn verb(
    py: Python<'_>,
    limiter: Py<Limiter>,
    verb: &str,
    key: Key<'static>,
    Cost(cost): Cost,
) -> PyResult<Py<PyAny>> {
    macro_rules! begin {
        ($method:ident($($argument:expr),*), $convert:expr) => {
            Waiter::begin_future(py, async move {
                $convert(limiter.get().engine.$method($($argument),*).await)
            })
        };
    }
    // Keys go by reference, so that `Limiter.check` is the one caller of its `check_n`, and inlines it.
    let nothing = |()| None::<bool>;
    match verb {
        "check" => begin!(check_async(&key, cost), Decision::from),
        "check_each" => begin!(check_each_async(&key, cost), Breakdown),
        "peek" => begin!(peek_async(&key, cost), Decision::from),
        "charge" => begin!(charge_async(&key, cost), nothing),
        "refund" => begin!(refund_async(&key, cost), nothing),
        "reset" => begin!(reset_async(&key), nothing),
        _ => Err(PyValueError::new_err(format!("unknown verb {verb:?}"))),
    }
}

pub(super) fn batch(
    py: Python<'_>,
    limiter: Py<Limiter>,
    requests: Vec<(Key<'static>, u64)>,
) -> PyResult<Py<PyAny>> {
    Waiter::begin_future(py, async move {
        let mut decisions = Vec::with_capacity(requests.len());
        limiter.get().engine.check_batch_async(requests, &mut decisions).await;
        decisions.into_iter().map(Decision::from).collect::<Vec<_>>()
    })
}
