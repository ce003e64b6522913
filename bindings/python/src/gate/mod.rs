//! HTTP requests under a policy file.

mod attributes;
mod request;
mod stats;
mod verdict;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use tidegate::__private::{Override, Stored, in_force};
use tidegate::{GateBuilder, GateError, GateErrorKind};

use crate::clock::ManualClock;
use crate::convert::{self, detach_if, in_python, wrong_type};
use crate::greenlets;
use crate::store::{Recipe, StoreName, keywords};
use crate::text::Text;
use crate::waiter::Waiter;
use attributes::{attribute_value, attributes as read_attributes};
pub(crate) use request::Request;
pub(crate) use stats::{GateStats, RuleStats};
pub(crate) use verdict::Verdict;

/// Enforces a policy on HTTP requests. `policy` is its TOML text; `Gate.open` takes a file.
///
/// `store` keeps the quotas and the bans: `memory`, `file://PATH` or `redis://HOST`. `max_keys` is
/// how many keys can be live at once in each table, and how many bans, by default a million.
/// `huge_pages` asks Linux for them from the first key on. `clock` stands in for the real
/// one. Any thread or task may use or change one gate. One on a shared store can be pickled, with the
/// policy and the overrides that are in force.
///
/// Raises `ValueError` for a mistake in the policy, with its line, its cause and a likely fix, and
/// `OSError` if the store cannot be used.
#[pyclass(frozen, weakref, module = "tidegate")]
pub(crate) struct Gate(tidegate::Gate, Recipe);

#[pymethods]
impl Gate {
    #[new]
    #[pyo3(
        signature = (policy, *, store = StoreName::memory(), max_keys = None, huge_pages = false, clock = None),
        text_signature = "(policy, *, store='memory', max_keys=None, huge_pages=False, clock=None)"
    )]
    fn new(
        policy: &Bound<'_, PyAny>,
        store: StoreName,
        max_keys: Option<&Bound<'_, PyAny>>,
        huge_pages: bool,
        clock: Option<&Bound<'_, ManualClock>>,
    ) -> PyResult<Self> {
        let (py, policy) = (policy.py(), policy_text(policy, "Gate.open")?);
        let (builder, recipe) = builder(py, &store, max_keys, huge_pages, clock)?;
        let gate = detach_if(py, store.is_shared(), || builder.build(&policy));
        Ok(Self(gate.map_err(exception)?, recipe))
    }

    /// Make a gate from a policy file. Raises `OSError` if that cannot be read.
    #[staticmethod]
    #[pyo3(
        signature = (path, *, store = StoreName::memory(), max_keys = None, huge_pages = false, clock = None),
        text_signature = "(path, *, store='memory', max_keys=None, huge_pages=False, clock=None)"
    )]
    fn open(
        py: Python<'_>,
        path: PathBuf,
        store: StoreName,
        max_keys: Option<&Bound<'_, PyAny>>,
        huge_pages: bool,
        clock: Option<&Bound<'_, ManualClock>>,
    ) -> PyResult<Self> {
        let (builder, recipe) = builder(py, &store, max_keys, huge_pages, clock)?;
        let gate = detach_if(py, store.is_shared(), || builder.open(&path));
        Ok(Self(gate.map_err(|error| file_exception(error, &path))?, recipe))
    }

    /// Decide a request, and charge it under all of the rules that apply or under none.
    fn check<'py>(
        slf: &Bound<'py, Self>,
        request: &Bound<'py, Request>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, this) = (slf.py(), slf.get());
        if this.0.is_remote() && greenlets::are_in_use(py)? {
            return greenlets::finish(py, Self::_begin_check(slf, request)?);
        }
        let request = request.get();
        let verdict = this.ask(py, |gate| request.lend(|it| gate.check(it)));
        Verdict::new(verdict, this.0.is_remote()).into_bound_py_any(py)
    }

    /// Return the verdict that `check` would give now. Charge nothing, and take no permit.
    fn peek(&self, py: Python<'_>, request: &Request) -> Verdict {
        Verdict::new(self.ask(py, |gate| request.lend(|it| gate.peek(it))), false)
    }

    /// End a request: release its permits, and correct its charges. To do so again does nothing.
    ///
    /// A rule with `count_if_status` gives its charge back unless `status` is one of those, or is
    /// None. A rule whose cost is an attribute charges the figure in `attributes`, or else the one
    /// that was reported, in place of the estimate. After `check_async` it does not wait for Redis.
    ///
    /// Raises `ValueError` for a bad status or cost, and the verdict then stays open.
    #[pyo3(signature = (verdict, status = None, attributes = None))]
    fn settle(
        &self,
        py: Python<'_>,
        verdict: &Verdict,
        status: Option<&Bound<'_, PyAny>>,
        attributes: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<()> {
        let (status, attributes) =
            (status.map(http_status).transpose()?, read_attributes(attributes)?);
        detach_if(py, verdict.waits(), || self.0.settle(&verdict.engine, status, &attributes))
            .map_err(exception)
    }

    /// Forget what the request's caller has spent under the rules that it meets.
    ///
    /// Its bans and permits stay. Raises `ValueError` if the request would be refused, and `OSError`
    /// if Redis does not answer.
    fn reset(&self, py: Python<'_>, request: &Request) -> PyResult<()> {
        self.ask(py, |gate| request.lend(|it| gate.reset(it))).map_err(exception)
    }

    #[classattr]
    fn check_async(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        in_python(py, "_tasks", "check_request")
    }

    /// Begin a check: return its verdict if that is plain at once, and otherwise a `Waiter`.
    fn _begin_check<'py>(
        slf: &Bound<'py, Self>,
        request: &Bound<'py, Request>,
    ) -> PyResult<Py<PyAny>> {
        if !slf.get().0.is_remote() {
            return Self::check(slf, request).map(Bound::unbind);
        }
        let (py, slf, request) = (slf.py(), slf.clone().unbind(), request.clone().unbind());
        Waiter::begin_future(py, async move {
            let verdict = request.get().lend(|it| slf.get().0.check_async(it));
            Verdict::new(verdict.await, false)
        })
    }

    /// Say, for people, which rules apply to a request and why the others do not. Charge nothing.
    fn explain(&self, py: Python<'_>, request: &Request) -> String {
        self.ask(py, |gate| request.lend(|it| gate.explain(it)))
    }

    /// Return an attribute of a request as the policy reads it and as `ban` takes it, or None.
    fn attribute(&self, request: &Request, name: &str) -> Option<String> {
        request.lend(|it| self.0.attribute(it, name))
    }

    /// What is likely to be a mistake in the policy in force, such as a rule that can never match.
    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }

    /// Put a policy's text in force. Spent units, bans and counters carry over.
    ///
    /// Raises `ValueError` for a mistake in it, and the old policy then stays in force.
    fn reload(&self, policy: &Bound<'_, PyAny>) -> PyResult<()> {
        self.0.reload(policy_text(policy, "reload_file")?).map_err(exception)
    }

    /// Like `reload`, from a file. Raises `OSError` if that cannot be read.
    fn reload_file(&self, path: PathBuf) -> PyResult<()> {
        self.0.reload_file(&path).map_err(|error| file_exception(error, &path))
    }

    /// Give requests whose `attribute` is `value` other limits under one rule, or "unlimited".
    fn set_override(
        &self,
        rule: &str,
        attribute: &str,
        value: &Bound<'_, PyAny>,
        limits: &str,
    ) -> PyResult<()> {
        self.0.set_override(rule, attribute, attribute_value(value)?, limits).map_err(exception)
    }

    /// Take back a `set_override`, and say whether there was one.
    fn remove_override(
        &self,
        rule: &str,
        attribute: &str,
        value: &Bound<'_, PyAny>,
    ) -> PyResult<bool> {
        self.0.remove_override(rule, attribute, attribute_value(value)?).map_err(exception)
    }

    /// Ban requests whose `attribute` is `value`, for `duration` seconds or else for ever.
    ///
    /// Raises `ValueError` if the policy's bans do not go by that attribute, `MemoryError` if
    /// there is no room for another, and `OSError` if Redis does not answer.
    #[pyo3(signature = (attribute, value, duration = None))]
    fn ban(
        &self,
        attribute: &str,
        value: &Bound<'_, PyAny>,
        duration: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<()> {
        let duration = Some(convert::span("duration", duration)?).filter(|&it| it != Duration::MAX);
        let (py, value) = (value.py(), attribute_value(value)?);
        self.ask(py, |gate| gate.ban(attribute, &value, duration)).map_err(exception)
    }

    /// Lift a ban, forget earlier ones, and say whether one was running.
    fn unban(&self, attribute: &str, value: &Bound<'_, PyAny>) -> PyResult<bool> {
        let (py, value) = (value.py(), attribute_value(value)?);
        self.ask(py, |gate| gate.unban(attribute, &value)).map_err(exception)
    }

    /// Return the counters.
    fn stats(&self) -> GateStats {
        GateStats(self.0.stats())
    }

    /// Why the store is not answering, while it is not, and otherwise None.
    #[getter]
    fn store_fault(&self) -> Option<String> {
        self.0.store_fault()
    }

    fn __reduce__<'py>(
        slf: &Bound<'py, Self>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>, Vec<Override>)> {
        let (policy, overrides) = in_force(&slf.get().0);
        let (make, arguments) = slf.get().1.reduce(slf, policy)?;
        Ok((make, arguments, overrides))
    }

    fn __setstate__(&self, overrides: Vec<Override>) -> PyResult<()> {
        overrides.into_iter().try_for_each(|(rule, attribute, value, limits)| {
            self.0.set_override(&rule, &attribute, value, &limits).map_err(exception)
        })
    }

    fn __repr__(&self) -> String {
        format!("<{:?}>", self.0)
    }
}

impl Gate {
    /// Makes a call that may go to the store.
    fn ask<T: Send>(&self, py: Python<'_>, call: impl Send + FnOnce(&tidegate::Gate) -> T) -> T {
        detach_if(py, self.0.is_remote(), || call(&self.0))
    }
}

fn builder(
    py: Python<'_>,
    store: &StoreName,
    max_keys: Option<&Bound<'_, PyAny>>,
    huge_pages: bool,
    clock: Option<&Bound<'_, ManualClock>>,
) -> PyResult<(GateBuilder, Recipe)> {
    let mut builder = tidegate::Gate::builder().store(store.as_str()).huge_pages(huge_pages);
    if let Some(max_keys) = max_keys {
        builder = builder.max_keys(convert::max_keys(max_keys)?);
    }
    if let Some(clock) = clock {
        builder = builder.clock(clock.get().0.clone());
    }
    Ok((builder, Recipe::new(store, &keywords!(py; max_keys, huge_pages, clock))?))
}

/// The engine says which numbers are in range.
fn http_status(status: &Bound<'_, PyAny>) -> PyResult<u16> {
    let status = convert::natural("status", status)?.and_then(|it| it.try_into().ok());
    status.ok_or_else(|| PyValueError::new_err("status is too large to be an HTTP status"))
}

/// Points whoever passes a path to the call that takes one.
fn policy_text(policy: &Bound<'_, PyAny>, for_files: &str) -> PyResult<Text> {
    let expected = format!("a policy's text ({for_files} takes a file)");
    match Text::read(policy)? {
        None => Err(wrong_type("policy", &expected, policy)),
        Some(text) if text.as_ref().ends_with(b".toml") && !text.as_ref().contains(&b'=') => {
            Err(PyValueError::new_err(format!("policy must be {expected}")))
        }
        Some(text) => Ok(text),
    }
}

fn exception(error: GateError) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        GateErrorKind::NoRoom => PyMemoryError::new_err(message),
        GateErrorKind::Store => PyOSError::new_err(message),
        GateErrorKind::Unsupported => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

fn file_exception(error: GateError, path: &Path) -> PyErr {
    if error.kind() != GateErrorKind::Unreadable {
        return exception(error);
    }
    // The error has its cause only in words, and Python has a class for each.
    let kind = File::open(path).err().map_or(io::ErrorKind::Other, |cause| cause.kind());
    io::Error::new(kind, error.to_string()).into()
}
