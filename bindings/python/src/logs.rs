//! Hands the engine's log to `logging`.
//!
//! A line can come from a thread that a Python thread is waiting for, so it must not need the GIL. It is kept
//! until the next call that has been to a store, which passes it on.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use log::{Level, LevelFilter, Log, Metadata, Record};
use pyo3::prelude::*;

/// A process that makes no more calls keeps no more lines than this.
const MAX_KEPT: usize = 256;

/// It has no lock, which a forked child could find held.
static KEPT: ArcSwapOption<Vec<String>> = ArcSwapOption::const_empty();

struct Keeper;

impl Log for Keeper {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == "tidegate" && metadata.level() <= Level::Warn
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            KEPT.rcu(|kept| {
                let earlier = kept.iter().flat_map(|it| it.iter().take(MAX_KEPT - 1)).cloned();
                Some(Arc::new(earlier.chain([record.args().to_string()]).collect()))
            });
        }
    }

    fn flush(&self) {}
}

pub(crate) fn install() {
    // It fails only if the module is set up a second time.
    _ = log::set_logger(&Keeper);
    log::set_max_level(LevelFilter::Warn);
}

pub(crate) fn pass_on(py: Python<'_>) {
    if KEPT.load().is_none() {
        return;
    }
    for line in KEPT.swap(None).iter().flat_map(|lines| lines.iter()) {
        let logger =
            py.import("logging").and_then(|it| it.call_method1("getLogger", ("tidegate",)));
        if let Err(error) = logger.and_then(|it| it.call_method1("warning", ("%s", line))) {
            error.write_unraisable(py, None);
        }
    }
}
