//! Calls to someone else's API, paced by its replies.

mod call;
mod error;
mod options;
mod set;

use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use tidegate::__private::{PaceWaiter, Stored, pacer_waiter, set_route};
use tidegate::PacerBuilder;

use crate::convert::{self, Cost, detach_if, in_python, seconds};
use crate::fields::{Fields, fields};
use crate::text::Text;
use crate::waiter::Waiter;
pub(crate) use call::Call;
use options::{Arguments, Reduced};
pub(crate) use set::Pacers;

/// Says when the next call to an API may go, from what the API's replies have said.
///
/// It sends nothing itself: `wait` before each call, and `observe` its reply. For retries too, use
/// `call`. Any thread or task may use one pacer.
///
/// `limits`, such as "60/minute", are those known beforehand. No span of a period, lengthened by
/// `margin` seconds, ever holds more. They are counted in `store` under `key`, where there is room
/// for `max_keys`. Once less than the share `slow_below` of a quota is left, the rest is spread
/// out. `backoff` is the first wait after a failure that names no time, and `max_wait` the longest
/// that a reply can ask for. A `call` gets `max_retries` more tries, within `deadline` seconds.
/// `clock` stands in for the real one. An option that is None has its default.
///
/// A pacer on a shared store can be pickled. The copy shares its limits, and learns afresh.
///
/// Raises `ValueError` for a limit or an option that cannot be used, and `OSError` for a store.
#[pyclass(frozen, weakref, module = "tidegate")]
pub(crate) struct Pacer {
    engine: tidegate::Pacer,
    origin: Origin,
}

/// How another process gets the same pacer.
enum Origin {
    Built(Arguments),
    /// From a set's method, with arguments that start with the set.
    Member(&'static str, Py<PyTuple>),
}

#[pymethods]
impl Pacer {
    #[new]
    #[pyo3(signature = (limits = None, **options))]
    fn new(
        py: Python<'_>,
        limits: Option<&str>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let (engine, arguments) = options::build(py, limits, options, PacerBuilder::build)?;
        Ok(Self { engine, origin: Origin::Built(arguments) })
    }

    #[classattr]
    fn wait(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_pacing", "wait")
    }

    #[classattr]
    fn wait_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_pacing", "wait_async")
    }

    /// Return the seconds until a call of `cost` may go, or `math.inf` if it never may.
    ///
    /// That is if no reply comes and nobody else goes first: this takes no turn. On Redis it blocks
    /// for the answer, so a task should use `wait_async(timeout=0)`.
    #[pyo3(signature = (cost = Cost::ONE), text_signature = "($self, cost=1)")]
    fn delay(&self, py: Python<'_>, cost: Cost) -> f64 {
        seconds(detach_if(py, self.engine.is_remote(), || self.engine.delay(cost.0)))
    }

    /// Learn from a reply, and end one call in flight. A refusal pauses every caller.
    ///
    /// `headers` is a mapping or pairs. Names may be in any letter case, and malformed values are
    /// ignored.
    fn observe(&self, status: Status, headers: &Bound<'_, PyAny>) -> PyResult<()> {
        self.engine.observe(status.0, fields("headers", headers)?);
        Ok(())
    }

    /// Like `observe`, for a refusal that only the reply's body shows, whatever its status.
    ///
    /// `retry_after` is any wait that the body names. Without one the headers decide, as for a 429.
    #[pyo3(signature = (status, headers, *, retry_after = None))]
    fn observe_refusal(
        &self,
        status: Status,
        headers: &Bound<'_, PyAny>,
        retry_after: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<()> {
        self.engine.observe_refusal(
            status.0,
            fields("headers", headers)?,
            named_wait(retry_after)?,
        );
        Ok(())
    }

    /// End one call in flight that got no reply, and make every caller back off.
    fn observe_failure(&self) {
        self.engine.observe_failure();
    }

    /// Start a request that is retried where that is safe.
    ///
    /// A write whose outcome is unknown is repeated only if its `headers` hold an idempotency key,
    /// unless `idempotent` says outright whether that is harmless. `replayable` says whether the
    /// body can be sent again. `deadline` takes the place of the pacer's, and `timeout` bounds the
    /// time that it spends waiting. `route` is the request's path: where replies name a bucket, the
    /// call is then held back only for its own.
    #[pyo3(
        signature = (
            method, *, cost = Cost::ONE, headers = None, idempotent = None, replayable = true,
            deadline = None, timeout = None, route = None,
        ),
        text_signature = "($self, method, *, cost=1, headers=None, idempotent=None, replayable=True, deadline=None, timeout=None, route=None)"
    )]
    #[expect(clippy::too_many_arguments, reason = "they are keyword arguments")]
    fn call(
        &self,
        method: &str,
        cost: Cost,
        headers: Option<&Bound<'_, PyAny>>,
        idempotent: Option<bool>,
        replayable: bool,
        deadline: Option<&Bound<'_, PyAny>>,
        timeout: Option<&Bound<'_, PyAny>>,
        route: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Call> {
        let headers = headers.map_or(Ok(Fields::new()), |it| fields("headers", it))?;
        let mut call =
            self.engine.call(method).cost(cost.0).headers(headers).replayable(replayable);
        if let Some(idempotent) = idempotent {
            call = call.idempotent(idempotent);
        }
        if deadline.is_some() {
            call = call.deadline(convert::span("deadline", deadline)?);
        }
        if timeout.is_some() {
            call = call.timeout(convert::span("timeout", timeout)?);
        }
        if let Some(route) = route {
            set_route(&call, Text::require("route", route)?.as_ref());
        }
        Ok(call.into())
    }

    fn __reduce__<'py>(slf: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        let py = slf.py();
        match &slf.get().origin {
            Origin::Built(arguments) => arguments.reduce(slf),
            Origin::Member(method, arguments) => {
                Ok((py.get_type::<Pacers>().getattr(*method)?, arguments.bind(py).clone()))
            }
        }
    }

    fn __repr__(&self) -> String {
        format!("<{:?}>", self.engine)
    }

    /// Begin a wait: return None if it ends at once, and otherwise a `Waiter`.
    fn _begin_wait(
        &self,
        py: Python<'_>,
        cost: Cost,
        timeout: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Py<PyAny>> {
        begin(py, pacer_waiter(&self.engine, cost.0, convert::span("timeout", timeout)?))
    }
}

fn begin(py: Python<'_>, mut waiter: PaceWaiter) -> PyResult<Py<PyAny>> {
    Waiter::begin(py, move |waker| {
        waiter.step(waker).map_break(|end| end.map(|()| None::<bool>).map_err(error::exception))
    })
}

fn named_wait(retry_after: Option<&Bound<'_, PyAny>>) -> PyResult<Option<Duration>> {
    retry_after.map(|wait| convert::span("retry_after", Some(wait))).transpose()
}

/// An HTTP status.
struct Status(u16);

impl FromPyObject<'_, '_> for Status {
    type Error = PyErr;

    fn extract(status: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        match convert::natural("status", &status)? {
            Some(status @ 100..=999) => Ok(Self(status as u16)),
            _ => Err(PyValueError::new_err("status must be from 100 to 999")),
        }
    }
}
