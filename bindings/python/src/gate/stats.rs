//! A gate's counters.

use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};
use tidegate::Outcome::{Allowed, Banned, Denied, Exempt, Refused, Unlimited};

/// A gate's counters.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct GateStats(pub(super) tidegate::GateStats);

#[pymethods]
impl GateStats {
    /// The number of requests with each outcome.
    #[getter]
    fn requests<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let outcomes = [Allowed, Unlimited, Exempt, Denied, Banned, Refused];
        outcomes.map(|outcome| (outcome.name(), self.0.requests(outcome))).into_py_dict(py)
    }

    /// Each rule's counters by its name, in the file's order.
    #[getter]
    fn rules<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        self.0.rules.iter().map(|rule| (&rule.name, RuleStats::from(rule))).into_py_dict(py)
    }

    /// Bans that denials started.
    #[getter]
    fn bans_started(&self) -> u64 {
        self.0.bans_started
    }

    /// Denials that should have started a ban, and found no room for it.
    #[getter]
    fn bans_dropped(&self) -> u64 {
        self.0.bans_dropped
    }

    /// Bans that are running, those made by hand included.
    #[getter]
    fn bans_running(&self) -> u64 {
        self.0.bans_running
    }

    /// Verdicts that were given while the store was out.
    #[getter]
    fn degraded(&self) -> u64 {
        self.0.degraded
    }

    /// Live keys dropped from full tables.
    #[getter]
    fn evictions(&self) -> u64 {
        self.0.evictions
    }

    /// Policies that took the place of another.
    #[getter]
    fn reloads(&self) -> u64 {
        self.0.reloads
    }

    /// Reloads that left the old policy in force.
    #[getter]
    fn failed_reloads(&self) -> u64 {
        self.0.failed_reloads
    }

    /// The live keys that the smallest table has room for, with none lost.
    #[getter]
    fn capacity(&self) -> u64 {
        self.0.capacity
    }

    /// The most memory that the tables and bans can come to take, or the size of the state file.
    #[getter]
    fn bytes(&self) -> u64 {
        self.0.bytes
    }

    /// Whether a table has less room than the docs promise. `Gate.warnings` says which.
    #[getter]
    fn undersized(&self) -> bool {
        self.0.undersized
    }

    /// Return all of the counters in Prometheus's text format.
    fn prometheus(&self) -> String {
        self.0.prometheus().to_string()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        Ok(format!("<GateStats requests={} rules={}>", self.requests(py)?, self.rules(py)?))
    }
}

/// One rule's counters. They last through reloads for as long as a rule has that name.
#[pyclass(frozen, get_all, module = "tidegate")]
pub(crate) struct RuleStats {
    /// Whether the rule is in shadow mode.
    shadow: bool,
    /// Requests that passed under it.
    allowed: u64,
    /// Requests that it denied.
    denied: u64,
    /// Requests that it would have denied, and let pass in shadow mode.
    would_deny: u64,
    /// Requests that had neither its key nor its fallback.
    missing_key: u64,
}

#[pymethods]
impl RuleStats {
    fn __repr__(&self) -> String {
        let Self { allowed, denied, would_deny, missing_key, .. } = self;
        format!(
            "<RuleStats allowed={allowed} denied={denied} would_deny={would_deny} \
             missing_key={missing_key}>"
        )
    }
}

impl From<&tidegate::RuleStats> for RuleStats {
    fn from(rule: &tidegate::RuleStats) -> Self {
        let tidegate::RuleStats { shadow, allowed, denied, would_deny, missing_key, .. } = *rule;
        Self { shadow, allowed, denied, would_deny, missing_key }
    }
}
