//! Decisions a second.

use std::sync::Barrier;
use std::time::{Duration, Instant};

use tidegate_benches::contenders::Contender;
use tidegate_benches::keys::{draws, key};
use tidegate_benches::median;

use crate::chart::Chart;
use crate::field::{Entrant, Kind, WORKLOADS, Workload};

/// Short, so that the contenders of one round meet the same noise.
const ROUND: Duration = Duration::from_millis(40);
/// With a million keys or more, a short round would mostly measure the refilling of the cache that
/// the previous contender emptied.
const LONG_ROUND: Duration = Duration::from_millis(200);
/// Calls between two looks at the stopwatch.
const STRIDE: usize = 1024;

pub(crate) fn table(filter: &str, rounds: usize) -> Chart {
    let mut chart = Chart(Vec::new());
    let workloads: Vec<_> = WORKLOADS.iter().filter(|row| row.name.contains(filter)).collect();
    if workloads.is_empty() {
        return chart;
    }
    let names = Entrant::ALL.map(Entrant::name).join(" | ");
    println!("Million decisions a second, then Tidegate's ratios. Medians of {rounds} rounds.\n");
    println!(
        "| Workload | Threads | {names} | to governor | to floor | sliding-window to gcra | file to memory |"
    );
    println!("|---|{}", "--:|".repeat(Entrant::ALL.len() + 5));
    for workload in workloads {
        let mut field = Entrant::ALL.map(|entrant| (entrant, entrant.enter(workload)));
        for threads in [1, 2] {
            let requests = requests(workload, threads);
            let round = |_| {
                field.each_mut().map(|(entrant, contender)| {
                    if workload.kind == Kind::New {
                        *contender = entrant.enter(workload);
                    }
                    race(*entrant, &**contender, workload, &requests)
                })
            };
            let rounds: Vec<_> = (0..rounds).map(round).collect();
            print_row(workload, threads, &rounds);
            if threads == 1 {
                let drawn = [Entrant::Tidegate, Entrant::Governor, Entrant::Floor];
                chart.0.push((workload.name, drawn.map(|entrant| speed(&rounds, entrant))));
            }
        }
    }
    chart
}

fn requests(workload: &Workload, threads: usize) -> Vec<Vec<String>> {
    let of_thread = |thread| match workload.kind {
        Kind::New => (thread..workload.keys).step_by(threads).map(key).collect(),
        _ => draws(workload.keys, thread as u64),
    };
    (0..threads).map(of_thread).collect()
}

/// One round of one contender, in million decisions a second over all threads.
fn race(
    entrant: Entrant,
    contender: &dyn Contender,
    workload: &Workload,
    requests: &[Vec<String>],
) -> f64 {
    let kind = workload.kind;
    let round = if workload.keys < 1_000_000 { ROUND } else { LONG_ROUND };
    let barrier = Barrier::new(requests.len());
    let run = |keys: &[String]| {
        let strides = keys.chunks(STRIDE);
        let (mut calls, mut allowed) = (0, 0);
        barrier.wait();
        let start = Instant::now();
        for stride in strides.cycle() {
            allowed += contender.check_all(stride);
            calls += stride.len();
            if if kind == Kind::New { calls == keys.len() } else { start.elapsed() >= round } {
                break;
            }
        }
        let expected = if kind == Kind::Denied { 0 } else { calls };
        assert!(allowed == expected || !entrant.is_exact(), "{} answered wrongly", entrant.name());
        (calls, start, Instant::now())
    };
    let (calls, start, end) = std::thread::scope(|scope| {
        let threads: Vec<_> = requests.iter().map(|keys| scope.spawn(|| run(keys))).collect();
        let runs = threads.into_iter().map(|thread| thread.join().expect("a finished round"));
        runs.reduce(|a, b| (a.0 + b.0, a.1.min(b.1), a.2.max(b.2))).expect("a thread")
    });
    calls as f64 / (end - start).as_secs_f64() / 1e6
}

/// Each entrant's speed.
type Round = [f64; Entrant::ALL.len()];

fn speed(rounds: &[Round], entrant: Entrant) -> f64 {
    median(rounds.iter().map(|round| round[entrant as usize]).collect())
}

fn print_row(workload: &Workload, threads: usize, rounds: &[Round]) {
    // A ratio is taken within each round, where both sides met the same noise.
    let ratio =
        |a, b| median(rounds.iter().map(|round| round[a as usize] / round[b as usize]).collect());
    println!(
        "| {} | {threads} | {} | **{:.1}x** | {:.0}% | {:.0}% | {:.0}% |",
        workload.name,
        Entrant::ALL.map(|entrant| format!("{:.1}", speed(rounds, entrant))).join(" | "),
        ratio(Entrant::Tidegate, Entrant::Governor),
        100.0 * ratio(Entrant::Tidegate, Entrant::Floor),
        100.0 * ratio(Entrant::SlidingWindow, Entrant::Tidegate),
        100.0 * ratio(Entrant::File, Entrant::Tidegate),
    );
}
