//! A table of times and their ratios, from alternating rounds.

use std::ops::Range;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use clap::Parser;

use crate::median;

/// Short, so that the rows of one round meet the same noise.
const ROUND: Duration = Duration::from_millis(40);
/// Calls between two looks at the stopwatch.
const STRIDE: usize = 1024;

/// One thing that is measured.
#[expect(missing_debug_implementations, reason = "it is mostly a closure")]
pub struct Row {
    /// What the table calls it.
    pub name: String,
    /// The name of the row that its ratio is to.
    pub base: String,
    /// Whether every call is allowed, or none.
    pub allows: bool,
    /// Makes these of the calls, and counts those allowed.
    pub run: Box<dyn Fn(Range<usize>) -> usize + Sync>,
}

/// Measures each row beside another. Run nothing else meanwhile.
#[derive(Parser)]
struct Options {
    /// Runs only the rows whose name ends with this, and those that their ratios are to.
    #[arg(default_value = "")]
    filter: String,
    /// Rounds for each row; the medians are printed.
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
}

/// Measures the rows that the command line asks for. Each has `calls` calls to make, a multiple of 1,024.
///
/// # Panics
///
/// If a row answers wrongly, or its base is no row.
pub fn print_table(mut rows: Vec<Row>, over: &str, calls: usize) {
    let Options { filter, rounds } = Options::parse();
    let mut wanted = Vec::new();
    for row in rows.iter().rev() {
        if row.name.ends_with(&filter) || wanted.contains(&row.name) {
            wanted.extend([row.name.clone(), row.base.clone()]);
        }
    }
    rows.retain(|row| wanted.contains(&row.name));
    println!("Nanoseconds a call on each thread, over {over}. Medians of {rounds} rounds.\n");
    println!(
        "| Row | 1 thread | Ratio | 2 threads | Ratio | Ratio to |\n|---|--:|--:|--:|--:|---|"
    );
    let tables = [1, 2].map(|threads| {
        let round = |_| rows.iter().map(|row| race(row, threads, calls)).collect::<Vec<_>>();
        (0..rounds).map(round).collect::<Vec<_>>()
    });
    for (place, row) in rows.iter().enumerate() {
        let base = rows.iter().position(|it| it.name == row.base).expect("a row of that name");
        let cells = tables.each_ref().map(|rounds| {
            let time = median(rounds.iter().map(|round| round[place]).collect());
            // A ratio is taken within each round, where both sides met the same noise.
            let ratio = median(rounds.iter().map(|round| round[place] / round[base]).collect());
            format!("{time:.0} | **{ratio:.2}x**")
        });
        println!("| {} | {} | {} |", row.name, cells.join(" | "), row.base);
    }
}

/// One round of one row, in nanoseconds a call.
fn race(row: &Row, threads: usize, len: usize) -> f64 {
    let barrier = Barrier::new(threads);
    let run = |thread| {
        let mut strides = (0..len).step_by(STRIDE).cycle().skip(thread * len / STRIDE / threads);
        let (mut calls, mut allowed) = (0, 0);
        // Every row starts with its own keys in the cache, and not with those of the row before.
        (row.run)(0..len);
        barrier.wait();
        let start = Instant::now();
        while let Some(first) = strides.next().filter(|_| start.elapsed() < ROUND) {
            allowed += (row.run)(first..first + STRIDE);
            calls += STRIDE;
        }
        assert_eq!(allowed, if row.allows { calls } else { 0 }, "{} answered wrongly", row.name);
        start.elapsed().as_nanos() as f64 / calls as f64
    };
    std::thread::scope(|scope| {
        let runs: Vec<_> = (0..threads).map(|thread| scope.spawn(move || run(thread))).collect();
        runs.into_iter().map(|run| run.join().expect("a finished round")).sum::<f64>()
            / threads as f64
    })
}
