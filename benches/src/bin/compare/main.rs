//! Prints Tidegate beside its peers, from alternating rounds of one run.

mod chart;
mod field;
mod latency;
mod memory;
mod throughput;
mod workload;

use std::path::PathBuf;

use clap::Parser;

/// Measures Tidegate beside its peers. Run nothing else meanwhile.
#[derive(Parser)]
struct Options {
    /// Runs only the rows whose name contains this, or `latency`, or `memory`.
    #[arg(default_value = "")]
    filter: String,
    /// Rounds for each row; the medians are printed.
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// Where to draw the rows as an SVG chart.
    #[arg(long)]
    chart: Option<PathBuf>,
    /// Prints the memory that one contender takes for so many keys. The table runs this in a new process.
    #[arg(long, hide = true, num_args = 2)]
    weigh: Vec<usize>,
}

fn main() -> std::io::Result<()> {
    let Options { filter, rounds, chart, weigh } = Options::parse();
    if let [entrant, keys] = *weigh {
        return memory::weigh(entrant, keys);
    }
    let drawing = throughput::table(&filter, rounds.into());
    if let Some(path) = chart {
        std::fs::write(path, drawing.to_string())?;
    }
    if "latency".contains(&filter) {
        latency::table(rounds.into());
    }
    if "memory".contains(&filter) {
        memory::table()?;
    }
    Ok(())
}
