//! A limiter's counters.

use pyo3::prelude::*;

/// A limiter's counters, of its own calls alone.
#[pyclass(frozen, get_all, module = "tidegate")]
pub(crate) struct Stats {
    /// Checks and waits that passed.
    allowed: u64,
    /// Checks and waits that did not.
    denied: u64,
    /// Calls of any kind that the store did not answer.
    degraded: u64,
    /// Keys that have not fully recovered. Those in Redis are not counted.
    live_keys: u64,
    /// Live keys dropped from a full table, counted once for each limit.
    evictions: u64,
    /// Calls that a full table turned away under `when_full="deny"`.
    turned_away: u64,
    /// The live keys that there is room for, with none lost.
    capacity: u64,
    /// The most memory that the tables can come to take, or the size of the state file.
    bytes: u64,
    /// Whether a table has less room than the docs promise. `Limiter.warnings` says which.
    undersized: bool,
}

#[pymethods]
impl Stats {
    /// It has the sizes only where they are a cause for concern.
    fn __repr__(&self) -> String {
        let Self {
            allowed,
            denied,
            degraded,
            live_keys,
            evictions,
            turned_away,
            capacity,
            bytes,
            ..
        } = self;
        let sizes = format!(", capacity={capacity}, bytes={bytes}, undersized=True");
        format!(
            "Stats(allowed={allowed}, denied={denied}, degraded={degraded}, \
             live_keys={live_keys}, evictions={evictions}, turned_away={turned_away}{})",
            if self.undersized { &sizes } else { "" }
        )
    }
}

impl From<tidegate::Stats> for Stats {
    fn from(stats: tidegate::Stats) -> Self {
        let tidegate::Stats {
            allowed,
            denied,
            degraded,
            live_keys,
            evictions,
            turned_away,
            capacity,
            bytes,
            undersized,
            ..
        } = stats;
        Self {
            allowed,
            denied,
            degraded,
            live_keys,
            evictions,
            turned_away,
            capacity,
            bytes,
            undersized,
        }
    }
}
