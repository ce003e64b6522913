//! What `tidegate.limits` stands on: the calls of a storage for `limits`, under that package's names.

use std::sync::Arc;
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use tidegate::__private::{self as engine, KeyHash, Ledger, Manner, Span, Spending, complete};
use tidegate::Algorithm::{self, FirstHitWindow, PooledLog, SlidingWindow};

use crate::clock::ManualClock;
use crate::convert::{self, Cost, detach_if, exception, seconds};
use crate::greenlets;
use crate::key::Key;
use crate::store::{Recipe, StoreName, keywords};
use crate::waiter::Waiter;

/// A store's counts, under limits that the caller keeps.
///
/// With `for_tasks`, a call that has to wait for Redis returns a `Waiter`.
#[pyclass(frozen, module = "tidegate._native")]
pub(crate) struct Ledgers {
    engine: engine::Ledgers,
    for_tasks: bool,
    recipe: Recipe,
}

/// The seconds for which a hit counts.
struct Expiry(Span);

impl FromPyObject<'_, '_> for Expiry {
    type Error = PyErr;

    fn extract(expiry: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let whole = expiry.extract().map(Duration::from_secs);
        Ok(Self(whole.or_else(|_| convert::span("expiry", Some(&expiry)))?.into()))
    }
}

#[pymethods]
impl Ledgers {
    #[new]
    #[pyo3(signature = (for_tasks, *, store, max_keys, clock))]
    fn new(
        py: Python<'_>,
        for_tasks: bool,
        store: StoreName,
        max_keys: Option<&Bound<'_, PyAny>>,
        clock: Option<&Bound<'_, ManualClock>>,
    ) -> PyResult<Self> {
        let recipe = Recipe::new(&store, &keywords!(py; max_keys, clock))?;
        let max_keys = max_keys.map(convert::max_keys).transpose()?;
        let clock = clock.map(|clock| clock.get().0.clone());
        let open = || engine::ledgers(store.as_str(), max_keys, clock);
        Ok(Self {
            engine: detach_if(py, store.is_shared(), open).map_err(exception)?,
            for_tasks,
            recipe,
        })
    }

    /// Add to the key's count in its fixed window, and return the count.
    fn incr(&self, key: &Bound<'_, PyAny>, expiry: Expiry, amount: Cost) -> PyResult<Py<PyAny>> {
        let (py, (ledger, key)) = (key.py(), self.open(FirstHitWindow, expiry, key)?);
        self.run(py, move |manner| async move { ledger.add(key, amount.0, manner).await })
    }

    /// Take from it, down to zero, and return the count.
    fn decr(&self, key: &Bound<'_, PyAny>, expiry: Expiry, amount: Cost) -> PyResult<Py<PyAny>> {
        let (py, (ledger, key)) = (key.py(), self.open(FirstHitWindow, expiry, key)?);
        self.run(py, move |manner| async move {
            ledger.refund(key, amount.0, manner).await;
            ledger.inspect(key, manner).await.0.current
        })
    }

    /// Spend `amount` if it fits the moving window, and say whether it did.
    fn acquire_entry(
        &self,
        key: &Bound<'_, PyAny>,
        limit: Cost,
        expiry: Expiry,
        amount: Cost,
    ) -> PyResult<Py<PyAny>> {
        self.spend(PooledLog, key, limit, expiry, amount)
    }

    /// Likewise for the sliding window.
    fn acquire_sliding_window_entry(
        &self,
        key: &Bound<'_, PyAny>,
        limit: Cost,
        expiry: Expiry,
        amount: Cost,
    ) -> PyResult<Py<PyAny>> {
        self.spend(SlidingWindow, key, limit, expiry, amount)
    }

    /// Return the key's count, that of the window before, and the seconds until the window ends or its oldest hit
    /// leaves. With no `expiry`, it looks under every one.
    fn fixed_window(&self, key: &Bound<'_, PyAny>, expiry: Option<Expiry>) -> PyResult<Py<PyAny>> {
        self.inspect(self.find(&[FirstHitWindow], expiry)?, key)
    }

    /// As for the fixed window.
    fn moving_window(&self, key: &Bound<'_, PyAny>, expiry: Expiry) -> PyResult<Py<PyAny>> {
        self.inspect(vec![self.open(PooledLog, expiry, key)?.0], key)
    }

    /// As for the fixed window.
    fn sliding_window(&self, key: &Bound<'_, PyAny>, expiry: Expiry) -> PyResult<Py<PyAny>> {
        self.inspect(vec![self.open(SlidingWindow, expiry, key)?.0], key)
    }

    /// Forget the key's fixed and moving windows. With no `expiry`, it looks under every one.
    fn clear(&self, key: &Bound<'_, PyAny>, expiry: Option<Expiry>) -> PyResult<Py<PyAny>> {
        self.forget(self.find(&[FirstHitWindow, PooledLog], expiry)?, key)
    }

    /// Forget both counts of its sliding window.
    fn clear_sliding_window(&self, key: &Bound<'_, PyAny>, expiry: Expiry) -> PyResult<Py<PyAny>> {
        self.forget(self.find(&[SlidingWindow], Some(expiry))?, key)
    }

    /// Say whether the store answers.
    fn check(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        if !self.engine.store().is_remote() {
            return true.into_py_any(py);
        }
        let ledger = Arc::clone(self.engine.open(FirstHitWindow, Span::ZERO).map_err(exception)?);
        self.run(
            py,
            move |manner| async move { ledger.inspect(KeyHash::default(), manner).await.1 },
        )
    }

    /// Forget every key, and return how many there were. It blocks.
    fn reset(&self, py: Python<'_>) -> PyResult<u64> {
        detach_if(py, self.engine.store().is_remote(), || self.engine.clear()).map_err(exception)
    }

    fn __reduce__<'py>(
        slf: &Bound<'py, Self>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        slf.get().recipe.reduce(slf, slf.get().for_tasks)
    }
}

impl Ledgers {
    fn hash(&self, key: &Bound<'_, PyAny>) -> PyResult<KeyHash> {
        Ok(self.engine.store().hash(&Key::read(key)?))
    }

    fn open(
        &self,
        algorithm: Algorithm,
        expiry: Expiry,
        key: &Bound<'_, PyAny>,
    ) -> PyResult<(Arc<Ledger>, KeyHash)> {
        let key = self.hash(key)?;
        Ok((Arc::clone(self.engine.open(algorithm, expiry.0).map_err(exception)?), key))
    }

    fn find(&self, algorithms: &[Algorithm], expiry: Option<Expiry>) -> PyResult<Vec<Arc<Ledger>>> {
        let period = expiry.map(|expiry| expiry.0);
        let found = algorithms.iter().map(|&algorithm| self.engine.find(algorithm, period));
        Ok(found.collect::<Result<Vec<_>, _>>().map_err(exception)?.concat())
    }

    fn spend(
        &self,
        algorithm: Algorithm,
        key: &Bound<'_, PyAny>,
        Cost(limit): Cost,
        expiry: Expiry,
        Cost(amount): Cost,
    ) -> PyResult<Py<PyAny>> {
        let (py, (ledger, key)) = (key.py(), self.open(algorithm, expiry, key)?);
        self.run(py, move |manner| async move { ledger.spend(key, limit, amount, manner).await })
    }

    /// By the first of the ledgers in which the key has spent anything, or else by the last.
    fn inspect(&self, ledgers: Vec<Arc<Ledger>>, key: &Bound<'_, PyAny>) -> PyResult<Py<PyAny>> {
        let (py, key) = (key.py(), self.hash(key)?);
        self.run(py, move |manner| async move {
            let mut found = Spending::default();
            for ledger in ledgers {
                found = ledger.inspect(key, manner).await.0;
                if found.current > 0 {
                    break;
                }
            }
            (found.current, found.previous, seconds(Some(found.next_change.into())))
        })
    }

    fn forget(&self, ledgers: Vec<Arc<Ledger>>, key: &Bound<'_, PyAny>) -> PyResult<Py<PyAny>> {
        let (py, key) = (key.py(), self.hash(key)?);
        self.run(py, move |manner| async move {
            for ledger in ledgers {
                ledger.reset(key, manner).await;
            }
            None::<bool>
        })
    }

    /// Makes a call in the way that lets other threads, greenlets or tasks run while it waits.
    fn run<F>(&self, py: Python<'_>, call: impl Send + FnOnce(Manner) -> F) -> PyResult<Py<PyAny>>
    where
        F: Future<Output: Send + for<'py> IntoPyObject<'py>> + Send + 'static,
    {
        let is_remote = self.engine.store().is_remote();
        if is_remote && self.for_tasks {
            Waiter::begin_future(py, call(Manner::Async))
        } else if is_remote && greenlets::are_in_use(py)? {
            greenlets::finish(py, Waiter::begin_future(py, call(Manner::Async))?).map(Bound::unbind)
        } else {
            detach_if(py, is_remote, || complete(call(Manner::Blocking))).into_py_any(py)
        }
    }
}
