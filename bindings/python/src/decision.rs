//! A limiter's answers.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use tidegate::__private::{DecisionParts, Span};

use crate::convert;

/// The limit, the remaining units, and the nanoseconds to a retry and to the reset.
type Figures = [u64; 4];

const NEVER: u64 = Span::NEVER.0;

/// Whether a request may pass, and the figures to tell its sender. It is truthy when allowed.
///
/// Under several limits, the figures are those of the limit that binds.
#[pyclass(frozen, module = "tidegate")]
#[derive(Default)]
pub(crate) struct Decision {
    // Relaxed: they change only in `refill`, under the GIL, while Python holds no reference.
    figures: [AtomicU64; 4],
    degraded: bool,
}

#[pymethods]
impl Decision {
    /// Whether the request may pass.
    #[getter]
    fn allowed(&self) -> bool {
        let [_, _, retry_after, _] = self.figures();
        retry_after == 0
    }

    /// The units that a fully recovered key has: the limit's count, or its burst if it has one.
    #[getter]
    fn limit(&self) -> u64 {
        let [limit, ..] = self.figures();
        limit
    }

    /// The units left after this call.
    #[getter]
    fn remaining(&self) -> u64 {
        let [_, remaining, ..] = self.figures();
        remaining
    }

    /// Seconds until the same request passes: 0.0 if it is allowed, `math.inf` if it never will.
    #[getter]
    fn retry_after(&self) -> f64 {
        let [_, _, retry_after, _] = self.figures();
        seconds(retry_after)
    }

    /// Seconds to full recovery (gcra, sliding-log) or to the window's end (the others).
    #[getter]
    fn reset_after(&self) -> f64 {
        let [.., reset_after] = self.figures();
        seconds(reset_after)
    }

    /// Whether the store did not answer in time, so that this is the outage's answer.
    #[getter]
    fn degraded(&self) -> bool {
        self.degraded
    }

    fn __bool__(&self) -> bool {
        self.allowed()
    }

    fn __eq__(&self, other: &Self) -> bool {
        self.figures() == other.figures() && self.degraded == other.degraded
    }

    fn __hash__(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::default().hash_one(self.figures())
    }

    fn __repr__(&self) -> String {
        format!(
            "Decision(allowed={}, limit={}, remaining={}, retry_after={:?}, reset_after={:?}{})",
            if self.allowed() { "True" } else { "False" },
            self.limit(),
            self.remaining(),
            self.retry_after(),
            self.reset_after(),
            if self.degraded { ", degraded=True" } else { "" },
        )
    }

    /// A decision crosses processes inside a `RateLimited`.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Figures, bool))> {
        Ok((py.get_type::<Self>().getattr("_from_figures")?, (self.figures(), self.degraded)))
    }

    #[staticmethod]
    fn _from_figures(figures: Figures, degraded: bool) -> Self {
        Self { figures: figures.map(AtomicU64::new), degraded }
    }
}

impl Decision {
    /// For a decision that cannot be degraded.
    #[inline(always)]
    pub(crate) fn refill(&self, decision: tidegate::Decision) {
        let (wait, recovery) = decision.spans();
        let [limit, remaining, retry_after, reset_after] = &self.figures;
        limit.store(decision.limit(), Relaxed);
        remaining.store(decision.remaining(), Relaxed);
        retry_after.store(wait.0, Relaxed);
        reset_after.store(recovery.0, Relaxed);
    }

    fn figures(&self) -> Figures {
        self.figures.each_ref().map(|figure| figure.load(Relaxed))
    }
}

impl From<tidegate::Decision> for Decision {
    #[inline]
    fn from(decision: tidegate::Decision) -> Self {
        let new = Self { degraded: decision.degraded(), ..Self::default() };
        new.refill(decision);
        new
    }
}

fn seconds(nanos: u64) -> f64 {
    convert::seconds((nanos != NEVER).then(|| Duration::from_nanos(nanos)))
}

/// A decision, with each limit's own part in it. It is truthy when allowed.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct Breakdown(pub(crate) tidegate::Breakdown);

#[pymethods]
impl Breakdown {
    /// The decision under all of the limits.
    #[getter]
    fn decision(&self) -> Decision {
        self.0.decision().into()
    }

    /// Each limit's own figures, in the order that the limits were written.
    ///
    /// One is allowed if the cost fitted it, even when another limit denied the request.
    #[getter]
    fn each<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, self.0.each().iter().copied().map(Decision::from))
    }

    fn __bool__(&self) -> bool {
        self.0.decision().allowed()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let (decision, each) = (self.decision().__repr__(), self.each(py)?.repr()?);
        Ok(format!("Breakdown(decision={decision}, each={each})"))
    }
}
