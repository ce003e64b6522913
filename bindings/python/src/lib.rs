//! `tidegate._native`: converts between Python's values and Tidegate's, and decides nothing.
//!
//! Only a call that waits for a store detaches from the interpreter. `os.fork` waits for every
//! attached thread, with the GIL or without, so no other call can leave a child with one of the
//! engine's locks held. Waiters do their sleeping in Python, in `tidegate._sleeping`.

mod alarm;
#[cfg(unix)]
mod bell;
mod clock;
mod convert;
mod decision;
mod detached;
mod fields;
mod gate;
mod greenlets;
mod key;
mod limiter;
mod logs;
mod pacer;
mod semaphore;
mod spares;
mod store;
mod text;
mod waiter;

use pyo3::prelude::*;

/// The compiled part of Tidegate. Import from `tidegate` instead.
#[pymodule(gil_used = false)]
mod _native {
    use std::ffi::OsString;
    use std::io;

    use pyo3::prelude::*;

    #[cfg(unix)]
    #[pymodule_export]
    use crate::bell::Bell;
    #[pymodule_export]
    use crate::{
        alarm::Alarm,
        clock::ManualClock,
        decision::{Breakdown, Decision},
        gate::{Gate, GateStats, Request, RuleStats, Verdict},
        greenlets::are_in_use,
        limiter::{Limiter, Limits, Stats},
        pacer::{Call, Pacer, Pacers},
        semaphore::{Permit, Semaphore},
        waiter::Waiter,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        crate::logs::install();
        crate::limiter::direct::install(module.py())
    }

    /// Run the `tidegate` command on this process's standard streams, and return its exit status.
    #[pyfunction]
    fn run_command(py: Python<'_>, args: Vec<OsString>) -> u8 {
        py.detach(|| tidegate_cli::run(args, io::stdout().lock(), io::stderr()))
    }
}
