//! A cap on each key's calls in flight.

mod permit;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use tidegate::__private::{PermitWaiter, Stored};

use crate::clock::ManualClock;
use crate::convert::{self, detach_if, exception, in_python};
use crate::key::Key;
use crate::store::{Recipe, StoreName, keywords};
use crate::waiter::Waiter;
pub(crate) use permit::Permit;

/// Lets each key have `permits` calls in flight at once, from 1 to 10,000.
///
/// A key is a str, bytes, an int or a tuple of them. Any thread or task may use one semaphore.
///
/// `store` keeps the permits: `memory`, `file://PATH` or `redis://HOST`. In a file or Redis the cap
/// is exact across processes, and the permits of one that is killed come back within ten seconds.
/// `max_keys` is how many permits can be held at once over all keys, by default a million. `clock`
/// stands in for the real one.
///
/// Raises `ValueError` for an option that cannot be used, `OSError` for a store that cannot, and
/// `MemoryError` if there is no room for `max_keys`.
#[pyclass(frozen, weakref, module = "tidegate")]
pub(crate) struct Semaphore {
    engine: tidegate::Semaphore,
    permits: u64,
    recipe: Recipe,
}

self_cell::self_cell! {
    /// The engine's waiter, and what it borrows.
    struct Place {
        owner: Py<Semaphore>,
        #[not_covariant]
        dependent: PermitWaiter,
    }
}

#[pymethods]
impl Semaphore {
    #[new]
    #[pyo3(
        signature = (permits, *, store = StoreName::memory(), max_keys = None, clock = None),
        text_signature = "(permits, *, store='memory', max_keys=None, clock=None)"
    )]
    fn new(
        permits: &Bound<'_, PyAny>,
        store: StoreName,
        max_keys: Option<&Bound<'_, PyAny>>,
        clock: Option<&Bound<'_, ManualClock>>,
    ) -> PyResult<Self> {
        let py = permits.py();
        let permits = convert::natural("permits", permits)?
            .ok_or_else(|| PyValueError::new_err("permits is too large"))?;
        let mut builder = tidegate::Semaphore::builder(permits).store(store.as_str());
        if let Some(max_keys) = max_keys {
            builder = builder.max_keys(convert::max_keys(max_keys)?);
        }
        if let Some(clock) = clock {
            builder = builder.clock(clock.get().0.clone());
        }
        let engine = detach_if(py, store.is_shared(), || builder.build()).map_err(exception)?;
        Ok(Self { engine, permits, recipe: Recipe::new(&store, &keywords!(py; max_keys, clock))? })
    }

    /// Return one of the key's permits if one is free now, and otherwise None.
    ///
    /// It does not queue, and can get in ahead of those who wait.
    fn try_acquire(&self, key: &Bound<'_, PyAny>) -> PyResult<Option<Permit>> {
        let (py, key, waits) = (key.py(), Key::read(key)?, self.engine.is_remote());
        let permit = detach_if(py, waits, || self.engine.try_acquire(&key));
        Ok(permit.map(|permit| Permit::new(permit, waits)))
    }

    /// Return how many of the key's permits are free.
    fn available(&self, key: &Bound<'_, PyAny>) -> PyResult<u64> {
        let (py, key) = (key.py(), Key::read(key)?);
        Ok(detach_if(py, self.engine.is_remote(), || self.engine.available(&key)))
    }

    #[classattr]
    fn acquire(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_permits", "acquire")
    }

    #[classattr]
    fn acquire_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_permits", "acquire_async")
    }

    #[classattr]
    fn hold(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_permits", "hold")
    }

    fn __reduce__<'py>(
        slf: &Bound<'py, Self>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        slf.get().recipe.reduce(slf, slf.get().permits)
    }

    fn __repr__(&self) -> String {
        format!("Semaphore({})", self.permits)
    }

    /// Begin a wait: return a permit or None if it ends at once, and otherwise a `Waiter`.
    fn _begin_acquire(
        slf: Py<Self>,
        key: &Bound<'_, PyAny>,
        timeout: Option<&Bound<'_, PyAny>>,
        is_task: bool,
    ) -> PyResult<Py<PyAny>> {
        let (py, key, timeout) = (key.py(), Key::read(key)?, convert::span("timeout", timeout)?);
        let waits = slf.get().engine.is_remote() && !is_task;
        let mut place =
            Place::new(slf, |it| PermitWaiter::arrive(&it.get().engine, &key, timeout, is_task));
        Waiter::begin(py, move |waker| {
            let step = place.with_dependent_mut(|_, waiter| waiter.step(waker));
            step.map_break(|permit| Ok(permit.map(|permit| Permit::new(permit, waits))))
        })
    }
}
