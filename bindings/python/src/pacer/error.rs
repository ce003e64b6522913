//! Why a call was given up, as the exception in `tidegate._pacing`.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use tidegate::{PaceError, PaceErrorKind, ReplyFacts};

use crate::convert::{in_python, seconds};

pub(super) fn exception(error: PaceError) -> PyErr {
    Python::attach(|py| instance(py, &error).map_or_else(|failure| failure, PyErr::from_value))
}

fn instance<'py>(py: Python<'py>, error: &PaceError) -> PyResult<Bound<'py, PyAny>> {
    let kind = match error.kind() {
        PaceErrorKind::Deadline => "deadline",
        PaceErrorKind::RetriesExhausted => "retries-exhausted",
        PaceErrorKind::OutcomeUnknown => "outcome-unknown",
        PaceErrorKind::NotReplayable => "not-replayable",
        PaceErrorKind::NeverFits => "never-fits",
        _ => "other",
    };
    let instance = in_python(py, "_pacing", "PaceError")?.call1((error.to_string(),))?;
    instance.setattr("kind", kind)?;
    instance.setattr("attempts", error.attempts())?;
    instance.setattr("retry_after", seconds(error.retry_after()))?;
    instance.setattr("last_reply", error.last_reply().map(|it| facts(py, it)).transpose()?)?;
    Ok(instance)
}

fn facts<'py>(py: Python<'py>, reply: &ReplyFacts) -> PyResult<Bound<'py, PyAny>> {
    let facts = PyDict::new(py);
    facts.set_item("status", reply.status())?;
    facts.set_item("limit", reply.limit())?;
    facts.set_item("remaining", reply.remaining())?;
    facts.set_item("retry_after", reply.retry_after().map(|it| seconds(Some(it))))?;
    facts.set_item("reset_after", reply.reset_after().map(|it| seconds(Some(it))))?;
    in_python(py, "_pacing", "ReplyFacts")?.call((), Some(&facts))
}
