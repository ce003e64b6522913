//! What ten times the keys, the rules and the log cost.

use std::fmt::Write;
use std::hint::black_box;
use std::io;
use std::time::Instant;

use tidegate::{Gate, Limiter, Request};
use tidegate_benches::median;

const ROUNDS: usize = 5;

/// Does a job of some size, and returns the seconds that it took.
type Job = fn(usize) -> f64;

fn main() {
    println!(
        "| Job | Size | Milliseconds | At ten times the size | Ratio |\n|---|--:|--:|--:|--:|"
    );
    let jobs: [(&str, usize, Job); 4] = [
        ("admit and check again each of so many keys", 1_000_000, keys),
        ("load a policy of so many rules", 500, load),
        ("check 200,000 requests under so many rules", 500, check),
        ("replay a log of so many lines", 200_000, replay),
    ];
    for (name, size, job) in jobs {
        let rounds: Vec<_> = (0..ROUNDS).map(|_| (job(size), job(10 * size))).collect();
        let of = |figure: fn(&(f64, f64)) -> f64| median(rounds.iter().map(figure).collect());
        let (small, large, ratio) =
            (of(|it| it.0 * 1e3), of(|it| it.1 * 1e3), of(|it| it.1 / it.0));
        println!("| {name} | {size} | {small:.0} | {large:.0} | {ratio:.1} |");
    }
}

fn timed<T>(job: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    black_box(job());
    start.elapsed().as_secs_f64()
}

fn keys(keys: usize) -> f64 {
    timed(|| {
        let limiter = Limiter::builder("1/day").max_keys(keys).build().expect("a valid limiter");
        assert_eq!((0..2 * keys).filter(|call| limiter.allow(call % keys)).count(), keys);
    })
}

fn gate(rules: usize) -> Gate {
    let mut policy = String::from("version = 1\n");
    for rule in 0..rules {
        let terms = "key = 'user'\nlimit = '1000000/day'";
        _ = writeln!(policy, "[[rule]]\nname = 'r{rule}'\npaths = '/v1/{rule}/*'\n{terms}");
    }
    Gate::new(policy).expect("a valid policy")
}

fn load(rules: usize) -> f64 {
    timed(|| gate(rules))
}

fn check(rules: usize) -> f64 {
    let (gate, paths) =
        (gate(rules), (0..rules).map(|it| format!("/v1/{it}/a")).collect::<Vec<_>>());
    let send = |path| gate.check(&Request::new("GET", path).attributes(&[("user", "ada")]));
    timed(|| assert!(paths.iter().cycle().take(200_000).all(|it| send(it).rule().is_some())))
}

fn replay(lines: usize) -> f64 {
    let mut log = String::new();
    for line in 0..lines {
        _ = writeln!(log, r#"{{"time": {}, "key": "user-{}"}}"#, line / 100, line * 7919 % 50_000);
    }
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    std::fs::write(&file, log).expect("room for the log");
    let args = ["tidegate", "replay", "--limit", "2/hour", &file.path().to_string_lossy()];
    timed(|| assert_eq!(tidegate_cli::run(args, io::sink(), io::stderr()), 0))
}
