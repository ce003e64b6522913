//! The time of single calls, with far more threads than cores.

use std::hint::black_box;
use std::sync::Barrier;

use tidegate_benches::contenders::Contender;
use tidegate_benches::keys::draws;
use tidegate_benches::median;

use crate::field::Entrant;
use crate::workload::USUAL;

const THREADS: usize = 16;
const CALLS: usize = 250_000;
const QUANTILES: [f64; 4] = [0.5, 0.99, 0.999, 0.9999];

pub(crate) fn table(rounds: usize) {
    let field = Entrant::ALL.map(|entrant| entrant.enter(&USUAL));
    let requests: Vec<_> = (0..THREADS).map(|seed| draws(USUAL.keys, seed as u64)).collect();
    let round = |_| field.each_ref().map(|contender| quantiles(&**contender, &requests));
    let rounds: Vec<_> = (0..rounds).map(round).collect();

    println!("\nNanoseconds a call, stopwatch included: {THREADS} threads, 10,000 keys.\n");
    println!("| | p50 | p99 | p99.9 | p99.99 |\n|---|--:|--:|--:|--:|");
    for (index, entrant) in Entrant::ALL.iter().enumerate() {
        let cell =
            |quantile: usize| median(rounds.iter().map(|round| round[index][quantile]).collect());
        let cells: Vec<_> = (0..QUANTILES.len()).map(|q| format!("{:.0}", cell(q))).collect();
        println!("| {} | {} |", entrant.name(), cells.join(" | "));
    }
}

fn quantiles(contender: &dyn Contender, requests: &[Vec<String>]) -> [f64; QUANTILES.len()] {
    let (clock, barrier) = (quanta::Clock::new(), Barrier::new(THREADS));
    let run = |keys: &[String]| {
        let mut times = vec![1; CALLS];
        barrier.wait();
        for (time, key) in times.iter_mut().zip(keys.iter().cycle()) {
            let start = clock.raw();
            black_box(contender.check(key));
            *time = clock.delta_as_nanos(start, clock.raw());
        }
        times
    };
    let mut times: Vec<u64> = std::thread::scope(|scope| {
        let threads: Vec<_> = requests.iter().map(|keys| scope.spawn(|| run(keys))).collect();
        threads.into_iter().flat_map(|thread| thread.join().expect("a finished round")).collect()
    });
    times.sort_unstable();
    QUANTILES.map(|quantile| times[(times.len() as f64 * quantile) as usize] as f64)
}
