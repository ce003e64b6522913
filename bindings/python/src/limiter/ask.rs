//! A plain call on one key, which lets other threads or greenlets run if it waits for a store.

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use tidegate::__private::{check_leased, under_own_limits};
use tidegate::UnderLimits;

use super::{Limiter, Limits};
use crate::convert::{Cost, detach_if, exception};
use crate::decision::Decision;
use crate::greenlets;
use crate::key::Key;

pub(super) struct Call<'a, 'py> {
    /// As a task would ask for it.
    pub(super) verb: &'static str,
    pub(super) key: &'a Bound<'py, PyAny>,
    pub(super) cost: Cost,
    pub(super) limits: Option<&'a Bound<'py, Limits>>,
}

impl Limiter {
    #[inline(always)]
    pub(super) fn under<'a>(&'a self, limits: Option<&'a Limits>) -> PyResult<UnderLimits<'a>> {
        match limits {
            Some(Limits(limits)) => self.engine.under(limits).map_err(exception),
            None => Ok(under_own_limits(&self.engine)),
        }
    }

    #[inline(always)]
    pub(super) fn ask<'py, T: Send + IntoPyObject<'py>>(
        slf: &Bound<'py, Self>,
        call: Call<'_, 'py>,
        run: impl Send + FnOnce(UnderLimits<'_>, &Key<'_>) -> T,
    ) -> PyResult<Bound<'py, PyAny>> {
        match Self::in_greenlet(slf, &call)? {
            Some(answer) => Ok(answer),
            None => slf.get().in_thread(&call, run)?.into_bound_py_any(slf.py()),
        }
    }

    /// A check that carries limits, or whose store is remote.
    #[inline(never)]
    pub(super) fn check_under<'py>(
        slf: &Bound<'py, Self>,
        key: &Bound<'py, PyAny>,
        cost: Cost,
        limits: Option<&Bound<'py, Limits>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, this, call) = (slf.py(), slf.get(), Call { verb: "check", key, cost, limits });
        let leased = match limits {
            None => check_leased(&this.engine, Key::read(key)?, cost.0),
            Some(_) => None,
        };
        let decision = match leased {
            Some(decision) => decision,
            None => match Self::in_greenlet(slf, &call)? {
                Some(answer) => return Ok(answer),
                None => this.in_thread(&call, |engine, key| engine.check_n(key, cost.0))?,
            },
        };
        match decision.degraded() {
            true => Decision::from(decision).into_bound_py_any(py),
            false => this.spares.fill(py, decision).map(Bound::into_any),
        }
    }

    #[inline(always)]
    fn in_thread<T: Send>(
        &self,
        call: &Call<'_, '_>,
        run: impl Send + FnOnce(UnderLimits<'_>, &Key<'_>) -> T,
    ) -> PyResult<T> {
        let (engine, key) = (self.under(call.limits.map(Bound::get))?, Key::read(call.key)?);
        Ok(detach_if(call.key.py(), self.is_remote, || run(engine, &key)))
    }

    /// `None` if there are no greenlets to stall.
    #[inline(always)]
    fn in_greenlet<'py>(
        slf: &Bound<'py, Self>,
        call: &Call<'_, 'py>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        if !(slf.get().is_remote && greenlets::are_in_use(slf.py())?) {
            return Ok(None);
        }
        let (limiter, limits) = (slf.clone().unbind(), call.limits.cloned().map(Bound::unbind));
        let begun = Self::_begin(limiter, call.verb, call.key, call.cost, limits)?;
        greenlets::finish(slf.py(), begun).map(Some)
    }
}
