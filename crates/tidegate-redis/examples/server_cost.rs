//! Measures what a check costs a server: CPU time, by its own account, and memory.
//!
//! ```text
//! scripts/with-redis cargo run --release -p tidegate-redis --example server_cost
//! ```

use std::error::Error;
use std::time::Instant;

use redis::{Connection, InfoDict, cmd};
use tidegate::{Algorithm, Decision, Limiter};

const KEYS: u32 = 10_000;
const ROUNDS: usize = 5;

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    let url =
        std::env::var("TIDEGATE_TEST_REDIS").map_err(|_| "run this under scripts/with-redis")?;
    let mut server = redis::Client::open(url.as_str())?.get_connection()?;
    println!(
        "Microseconds for each allowed check, as the median of {ROUNDS} rounds of {KEYS} keys."
    );
    println!(
        "{:16}{:>22}{:>22}{:>14}",
        "", "single: server, wall", "batch: server, wall", "bytes a key"
    );
    for &algorithm in Algorithm::ALL {
        let store = format!("{url}?timeout=10s");
        let limiter = Limiter::builder("100/day").algorithm(algorithm).store(&store).build()?;
        let singly = || (0..KEYS).map(|key| limiter.check(key)).collect();
        let together = || {
            let mut decisions = Vec::new();
            limiter.check_batch(0..KEYS, &mut decisions);
            decisions
        };
        // Free checks write nothing, but fill the server's buffers.
        limiter.check_batch_n((0..KEYS).map(|key| (key, 0)), &mut Vec::new());
        let empty = statistic(&mut server, &["used_memory"])?;
        together();
        let bytes = (statistic(&mut server, &["used_memory"])? - empty) / f64::from(KEYS);
        let (single, batch) = (cost(&mut server, singly)?, cost(&mut server, together)?);
        println!("{algorithm:16}{single:>22}{batch:>22}{bytes:>14.0}");
        (0..KEYS).for_each(|key| limiter.reset(key));
    }
    Ok(())
}

fn cost(server: &mut Connection, round: impl Fn() -> Vec<Decision>) -> Outcome<String> {
    let cpu = ["used_cpu_sys", "used_cpu_user"];
    let (mut busy, mut wall) = ([0.0; ROUNDS], [0.0; ROUNDS]);
    for (busy, wall) in busy.iter_mut().zip(&mut wall) {
        let (before, start) = (statistic(server, &cpu)?, Instant::now());
        if round().iter().any(|it| it.degraded() || !it.allowed()) {
            return Err("a check was denied, or the server did not answer it".into());
        }
        (*wall, *busy) = (start.elapsed().as_secs_f64(), statistic(server, &cpu)? - before);
    }
    let [busy, wall] = [busy, wall].map(|mut seconds| {
        seconds.sort_by(f64::total_cmp);
        seconds[ROUNDS / 2] * 1e6 / f64::from(KEYS)
    });
    Ok(format!("{busy:.1}, {wall:.1}"))
}

/// The sum of some fields of `INFO`.
fn statistic(server: &mut Connection, fields: &[&str]) -> Outcome<f64> {
    let info: InfoDict = cmd("INFO").query(server)?;
    let sum: Option<f64> = fields.iter().map(|field| info.get::<f64>(field)).sum();
    Ok(sum.ok_or("INFO lacks a field")?)
}
