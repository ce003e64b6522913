//! What the benchmarks share: the contenders, the keys, the table and the allocator.

pub mod contenders;
pub mod keys;
pub mod rows;

use std::io;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The middle one of some rounds' figures.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// This process's anonymous memory, which leaves out the program's code.
///
/// # Errors
///
/// Anywhere but on Linux.
pub fn resident_bytes() -> io::Result<f64> {
    let status = std::fs::read_to_string("/proc/self/smaps_rollup")?;
    let field = status.lines().find_map(|line| line.strip_prefix("Anonymous:"));
    let kib = field.and_then(|field| field.trim_end_matches("kB").trim().parse::<f64>().ok());
    kib.map(|kib| kib * 1024.0)
        .ok_or_else(|| io::Error::other("smaps_rollup has no Anonymous line"))
}
