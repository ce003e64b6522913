//! Decisions a second.

use std::sync::Barrier;
use std::time::{Duration, Instant};

use tidegate_benches::contenders::Contender;
use tidegate_benches::keys::{draws, key};
use tidegate_benches::median;

use crate::chart::Chart;
use crate::field::Entrant;
use crate::workload::{Traffic, WORKLOADS, Workload};

/// Short, so that the contenders of one round meet the same noise.
const ROUND: Duration = Duration::from_millis(40);
/// With a million keys or more, a short round would mostly measure the refilling of the cache that
/// the previous contender emptied.
const LONG_ROUND: Duration = Duration::from_millis(200);
/// Calls between two looks at the stopwatch.
const STRIDE: usize = 1024;
/// Those whose speed is given as a ratio to governor's.
const COMPARED: [Entrant; 4] =
    [Entrant::Tidegate, Entrant::TunedGovernor, Entrant::RateNet, Entrant::Pingora];

/// Each entrant's calls a second.
type Round = [f64; Entrant::ALL.len()];

pub(crate) fn table(filter: &str, rounds: usize) -> Chart {
    let mut chart = Chart(Vec::new());
    let workloads: Vec<_> = WORKLOADS.iter().filter(|row| row.name.contains(filter)).collect();
    if workloads.is_empty() {
        return chart;
    }
    println!("Speed over governor's, on one thread / on two. Medians of {rounds} rounds.\n");
    println!("| Workload | ns a call | {} |", COMPARED.map(Entrant::name).join(" | "));
    println!("|---|{}", "--:|".repeat(1 + COMPARED.len()));
    for workload in workloads {
        let mut field = Entrant::ALL.map(|entrant| (entrant, entrant.enter(workload)));
        let [one, two] = [1, 2].map(|threads| {
            let requests = requests(workload, threads);
            let round = |_| {
                field.each_mut().map(|(entrant, contender)| {
                    if let Traffic::FromEmpty(_) = workload.traffic {
                        *contender = entrant.enter(workload);
                    }
                    race(*entrant, &**contender, workload, &requests)
                })
            };
            (0..rounds).map(round).collect::<Vec<Round>>()
        });
        let cell = |it| format!("{} / {}", shown(ratio(&one, it)), shown(ratio(&two, it)));
        let [ours, peers @ ..] = COMPARED.map(cell);
        let time = median(one.iter().map(|it| 1e9 / it[Entrant::Tidegate as usize]).collect());
        println!("| {} | {time:.0} | **{ours}** | {} |", workload.name, peers.join(" | "));
        let drawn = [Entrant::Tidegate, Entrant::TunedGovernor, Entrant::RateNet];
        chart.0.push((workload.name, drawn.map(|entrant| ratio(&one, entrant))));
    }
    chart
}

fn shown(ratio: f64) -> String {
    format!("{ratio:.*}", if ratio < 0.5 { 2 } else { 1 })
}

/// A ratio is taken within each round, where both sides met the same noise.
fn ratio(rounds: &[Round], entrant: Entrant) -> f64 {
    median(rounds.iter().map(|it| it[entrant as usize] / it[Entrant::Governor as usize]).collect())
}

fn requests(workload: &Workload, threads: usize) -> Vec<Vec<String>> {
    let of_thread = |thread| match workload.traffic {
        Traffic::FromEmpty(_) => {
            let mut numbers: Vec<_> = (thread..workload.keys).step_by(threads).collect();
            fastrand::Rng::with_seed(thread as u64).shuffle(&mut numbers);
            numbers.into_iter().map(key).collect()
        }
        _ => draws(workload.keys, thread as u64),
    };
    (0..threads).map(of_thread).collect()
}

/// One round of one contender, in calls a second over all threads.
fn race(
    entrant: Entrant,
    contender: &dyn Contender,
    workload: &Workload,
    requests: &[Vec<String>],
) -> f64 {
    let round = if workload.keys < 1_000_000 { ROUND } else { LONG_ROUND };
    let barrier = Barrier::new(requests.len());
    let run = |keys: &[String]| {
        let (mut calls, mut allowed) = (0, 0);
        barrier.wait();
        let start = Instant::now();
        for stride in keys.chunks(STRIDE).cycle() {
            allowed += contender.check_all(stride);
            calls += stride.len();
            let is_over = match workload.traffic {
                Traffic::FromEmpty(times) => calls == times * keys.len(),
                _ => start.elapsed() >= round,
            };
            if is_over {
                break;
            }
        }
        let expected = if workload.traffic == Traffic::Denied { 0 } else { calls };
        assert!(allowed == expected || !entrant.is_exact(), "{} answered wrongly", entrant.name());
        (calls, start, Instant::now())
    };
    let (calls, start, end) = std::thread::scope(|scope| {
        let threads: Vec<_> = requests.iter().map(|keys| scope.spawn(|| run(keys))).collect();
        let runs = threads.into_iter().map(|thread| thread.join().expect("a finished round"));
        runs.reduce(|a, b| (a.0 + b.0, a.1.min(b.1), a.2.max(b.2))).expect("a thread")
    });
    calls as f64 / (end - start).as_secs_f64()
}
