//! The keyed limiter.

mod ask;
mod batch;
pub(crate) mod direct;
mod limits;
mod stats;
mod tasks;

use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};
use tidegate::__private::Stored;
use tidegate::Algorithm;

use crate::clock::ManualClock;
use crate::convert::{self, Cost, detach_if, exception, in_python};
use crate::decision::{Breakdown, Decision};
use crate::greenlets;
use crate::key::Key;
use crate::spares::Spares;
use crate::store::{Recipe, StoreName, keywords};
use ask::Call;
pub(crate) use limits::Limits;
pub(crate) use stats::Stats;
use tasks::Target;

/// Limits each key on its own, under limits such as "60/minute; 1000/day".
///
/// A key is a str, bytes, an int or a tuple of them. Any thread or task may use one limiter.
///
/// `algorithm` is "gcra", "sliding-window", "fixed-window", "sliding-log", "rolling-window" or
/// "first-hit-window". `store` keeps the counts: `memory`, `file://PATH`, a `Path` or `redis://HOST`.
/// `max_keys` is how many keys can be live at once with none lost, by default a million. Beyond
/// that, `when_full` says whether to "evict" a key that has spent little of its quota or to "deny"
/// new ones. `huge_pages` asks Linux for them from the first key on. `coarse_clock` lets checks that
/// pass share one reading of the clock for a millisecond. `clock` stands in for the real one.
///
/// Every verb takes `limits=`, a `Limits` that applies to that call in place of the limiter's own.
/// A limiter on a shared store can be pickled.
///
/// Raises `ValueError` for a limit or an option that cannot be used, `OSError` for a store that
/// cannot, and `MemoryError` if there is no room for `max_keys`.
#[pyclass(frozen, weakref, module = "tidegate")]
pub(crate) struct Limiter {
    engine: tidegate::Limiter,
    /// Whether calls go over the network.
    #[pyo3(get, name = "_is_remote")]
    is_remote: bool,
    algorithm: Algorithm,
    spares: Spares,
    recipe: Recipe,
}

#[pymethods]
impl Limiter {
    #[new]
    #[pyo3(
        signature = (
            limits, *, algorithm = "gcra", store = StoreName::memory(), max_keys = None,
            when_full = "evict", huge_pages = false, coarse_clock = false, clock = None,
        ),
        text_signature = "(limits, *, algorithm='gcra', store='memory', max_keys=None, \
            when_full='evict', huge_pages=False, coarse_clock=False, clock=None)"
    )]
    #[allow(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
    fn new(
        py: Python<'_>,
        limits: &str,
        algorithm: &str,
        store: StoreName,
        max_keys: Option<&Bound<'_, PyAny>>,
        when_full: &str,
        huge_pages: bool,
        coarse_clock: bool,
        clock: Option<&Bound<'_, ManualClock>>,
    ) -> PyResult<Self> {
        let options =
            keywords!(py; algorithm, max_keys, when_full, huge_pages, coarse_clock, clock);
        let (recipe, spares) = (Recipe::new(&store, &options)?, Spares::new(py)?);
        let algorithm = algorithm.parse().map_err(exception)?;
        let mut builder = tidegate::Limiter::builder(limits)
            .algorithm(algorithm)
            .store(store.as_str())
            .when_full(convert::when_full(when_full)?)
            .huge_pages(huge_pages)
            .coarse_clock(coarse_clock);
        if let Some(max_keys) = max_keys {
            builder = builder.max_keys(convert::max_keys(max_keys)?);
        }
        if let Some(clock) = clock {
            builder = builder.clock(clock.get().0.clone());
        }
        let engine = detach_if(py, store.is_shared(), || builder.build()).map_err(exception)?;
        Ok(Self { is_remote: engine.is_remote(), engine, algorithm, spares, recipe })
    }

    /// Spend `cost` units if the key has that many, and say whether it had.
    #[pyo3(signature = (key, cost = Cost::ONE, *, limits = None), text_signature = "($self, key, cost=1, *, limits=None)")]
    fn allow<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        cost: Cost,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<bool> {
        match limits {
            None if !slf.get().is_remote => Ok(slf.get().engine.allow_n(Key::read(key)?, cost.0)),
            _ => Self::check_under(slf, key, cost, limits)?.is_truthy(),
        }
    }

    /// Spend `cost` units if the key has that many, and otherwise nothing.
    #[pyo3(signature = (key, cost = Cost::ONE, *, limits = None), text_signature = "($self, key, cost=1, *, limits=None)")]
    fn check<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        cost: Cost,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let Self { engine, is_remote, spares, .. } = slf.get();
        match limits {
            None if !is_remote => {
                Ok(spares.fill(key.py(), engine.check_n(Key::read(key)?, cost.0))?.into_any())
            }
            _ => Self::check_under(slf, key, cost, limits),
        }
    }

    /// Like `check`, with each limit's own figures.
    #[pyo3(signature = (key, cost = Cost::ONE, *, limits = None), text_signature = "($self, key, cost=1, *, limits=None)")]
    fn check_each<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        cost: Cost,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let call = Call { verb: "check_each", key, cost, limits };
        Self::ask(slf, call, |engine, key| Breakdown(engine.check_each(key, cost.0)))
    }

    /// Check each key in turn, at the matching cost or at 1, and return a list of the decisions.
    ///
    /// If any key or cost is bad, nothing is spent.
    #[pyo3(signature = (keys, costs = None, *, limits = None))]
    fn check_batch<'py>(
        slf: &Bound<'py, Self>,
        keys: &Bound<'py, PyAny>,
        costs: Option<&Bound<'py, PyAny>>,
        limits: Option<&Bound<'_, Limits>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, this) = (slf.py(), slf.get());
        if this.is_remote && greenlets::are_in_use(py)? {
            let limits = limits.cloned().map(Bound::unbind);
            return greenlets::finish(
                py,
                Self::_begin_batch(slf.clone().unbind(), keys, costs, limits)?,
            );
        }
        let objects = batch::items("keys", keys)?;
        let requests = batch::requests(&objects, costs, Key::read)?;
        let mut decisions = Vec::with_capacity(requests.len());
        let requests = requests.iter().map(|(key, cost)| (key, *cost));
        let engine = this.under(limits.map(Bound::get))?;
        detach_if(py, this.is_remote, || engine.check_batch_n(requests, &mut decisions));
        PyList::new(py, decisions.into_iter().map(Decision::from)).map(Bound::into_any)
    }

    /// Say whether `cost` units fit, and spend nothing. The figures are the key's as they stand.
    #[pyo3(signature = (key, cost = Cost::ONE, *, limits = None), text_signature = "($self, key, cost=1, *, limits=None)")]
    fn peek<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        cost: Cost,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let call = Call { verb: "peek", key, cost, limits };
        Self::ask(slf, call, |engine, key| Decision::from(engine.peek_n(key, cost.0)))
    }

    /// Like `peek`, with each limit's own figures.
    #[pyo3(signature = (key, cost = Cost::ONE, *, limits = None), text_signature = "($self, key, cost=1, *, limits=None)")]
    fn peek_each<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        cost: Cost,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let call = Call { verb: "peek_each", key, cost, limits };
        Self::ask(slf, call, |engine, key| Breakdown(engine.peek_each(key, cost.0)))
    }

    /// Settle a cost that was only known afterwards, into debt if need be.
    #[pyo3(signature = (key, cost = Cost::ONE, *, limits = None), text_signature = "($self, key, cost=1, *, limits=None)")]
    fn charge<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        cost: Cost,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<()> {
        let call = Call { verb: "charge", key, cost, limits };
        Self::ask(slf, call, |engine, key| engine.charge(key, cost.0)).map(drop)
    }

    /// Give back the `cost` most recently spent units. A key never ends up with more than full.
    #[pyo3(signature = (key, cost = Cost::ONE, *, limits = None), text_signature = "($self, key, cost=1, *, limits=None)")]
    fn refund<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        cost: Cost,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<()> {
        let call = Call { verb: "refund", key, cost, limits };
        Self::ask(slf, call, |engine, key| engine.refund(key, cost.0)).map(drop)
    }

    /// Forget all that the key has spent: in the periods of `limits`, or else in all that this
    /// limiter has used.
    #[pyo3(signature = (key, *, limits = None))]
    fn reset<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<()> {
        let call = Call { verb: "reset", key, cost: Cost::ONE, limits };
        Self::ask(slf, call, |engine, key| engine.reset(key)).map(drop)
    }

    /// `reset` every key. In a shared store that takes in the keys of other limiters and of gates
    /// with the same algorithm and period.
    ///
    /// Raises `OSError` if Redis does not answer, and some keys may then be gone.
    #[pyo3(signature = (*, limits = None))]
    fn clear(&self, py: Python<'_>, limits: Option<&Bound<'_, Limits>>) -> PyResult<()> {
        let engine = self.under(limits.map(Bound::get))?;
        py.detach(|| engine.clear()).map_err(exception)
    }

    /// The limits in force, as a text that reads back as the same limits.
    #[getter]
    fn limits(&self) -> String {
        self.engine.limits().iter().map(ToString::to_string).collect::<Vec<_>>().join("; ")
    }

    /// Change the limits. What keys have spent carries over to a new limit with the same period.
    ///
    /// Raises `ValueError` if they cannot be used, and the old limits then stay in force.
    fn set_limits(&self, limits: &str) -> PyResult<()> {
        self.engine.set_limits(limits).map_err(exception)
    }

    /// Return the counters. It reads the whole table, which takes milliseconds for a million keys.
    fn stats(&self) -> Stats {
        self.engine.stats().into()
    }

    /// A line for each table that has less room than the docs promise.
    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.engine.warnings()
    }

    /// Why the store is not answering, while it is not, and otherwise None.
    #[getter]
    fn store_fault(&self) -> Option<String> {
        self.engine.store_fault()
    }

    fn __reduce__<'py>(
        slf: &Bound<'py, Self>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        slf.get().recipe.reduce(slf, slf.get().limits())
    }

    fn __repr__(&self) -> String {
        format!("Limiter('{}', algorithm='{}')", self.limits(), self.algorithm)
    }

    // These methods are written in Python. A subclass could hold them, but the interpreter takes
    // its quick way into a native method only on an object of the exact type.

    #[classattr]
    fn wait(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_waiting", "wait")
    }

    #[classattr]
    fn wait_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_waiting", "wait_async")
    }

    #[classattr]
    fn throttle(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_throttle", "throttle")
    }

    #[classattr]
    fn check_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_tasks", "check_async")
    }

    #[classattr]
    fn check_each_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_tasks", "check_each_async")
    }

    #[classattr]
    fn check_batch_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_tasks", "check_batch_async")
    }

    #[classattr]
    fn peek_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_tasks", "peek_async")
    }

    #[classattr]
    fn charge_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_tasks", "charge_async")
    }

    #[classattr]
    fn refund_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_tasks", "refund_async")
    }

    #[classattr]
    fn reset_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_tasks", "reset_async")
    }

    // Each of these returns its answer if that is plain at once, and otherwise a `Waiter`.

    fn _begin_wait(
        slf: Py<Self>,
        key: &Bound<'_, PyAny>,
        cost: Cost,
        timeout: Option<&Bound<'_, PyAny>>,
        limits: Option<Py<Limits>>,
    ) -> PyResult<Py<PyAny>> {
        let timeout = convert::span("timeout", timeout)?;
        tasks::wait(key.py(), Target::new(slf, limits)?, &Key::read(key)?, cost, timeout)
    }

    fn _begin(
        slf: Py<Self>,
        verb: &str,
        key: &Bound<'_, PyAny>,
        cost: Cost,
        limits: Option<Py<Limits>>,
    ) -> PyResult<Py<PyAny>> {
        tasks::verb(key.py(), Target::new(slf, limits)?, verb, Key::keep(key)?, cost)
    }

    fn _begin_batch<'py>(
        slf: Py<Self>,
        keys: &Bound<'py, PyAny>,
        costs: Option<&Bound<'py, PyAny>>,
        limits: Option<Py<Limits>>,
    ) -> PyResult<Py<PyAny>> {
        tasks::batch(
            keys.py(),
            Target::new(slf, limits)?,
            batch::requests(&batch::items("keys", keys)?, costs, Key::keep)?,
        )
    }

    /// Raise what a call with these would, without asking the store.
    fn _vet(
        &self,
        key: &Bound<'_, PyAny>,
        cost: &Bound<'_, PyAny>,
        limits: Option<&Bound<'_, Limits>>,
    ) -> PyResult<()> {
        self.under(limits.map(Bound::get))?;
        cost.extract::<Cost>()?;
        Key::read(key).map(drop)
    }
}
