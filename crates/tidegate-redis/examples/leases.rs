//! Measures leases beside direct calls: the speed of a check, and what ten nodes admit in how many round trips.
//!
//! ```text
//! scripts/with-redis cargo run --release -p tidegate-redis --example leases
//! ```

use std::error::Error;
use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use redis::{Connection, InfoDict, cmd};
use tidegate::{Algorithm, Gate, Limiter, ManualClock, Request};

const ALGORITHMS: [Algorithm; 3] =
    [Algorithm::Gcra, Algorithm::FixedWindow, Algorithm::SlidingWindow];
const ROUNDS: usize = 15;
const ROUND: Duration = Duration::from_millis(200);
const NODES: u64 = 10;
const RATE: u64 = 10_000;
const RUN: Duration = Duration::from_secs(10);

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    let url =
        std::env::var("TIDEGATE_TEST_REDIS").map_err(|_| "run this under scripts/with-redis")?;
    let stores = ["", "&lease=100ms"].map(|it| format!("{url}?timeout=10s&outage=deny{it}"));
    speeds(&stores)?;
    let mut server = redis::Client::open(url.as_str())?.get_connection()?;
    println!("\n{NODES} nodes on one key under {RATE}/second, for {RUN:?}\n");
    println!("| Algorithm | Load | Of what an exact limiter admits | Decisions a round trip |");
    println!("|---|--:|--:|--:|");
    for (algorithm, load) in
        ALGORITHMS.into_iter().flat_map(|it| [0.5, 1.0, 2.0].map(|load| (it, load)))
    {
        let before = trips(&mut server)?;
        let (calls, share) = fleet(&stores[1], algorithm, load)?;
        let for_each_trip = calls / (trips(&mut server)? - before);
        println!("| `{algorithm}` | {load} | {:.1}% | {for_each_trip} |", 100.0 * share);
    }
    Ok(())
}

fn speeds(stores: &[String; 2]) -> Outcome<()> {
    println!("Nanoseconds an allowed call on one thread, as medians of {ROUNDS} rounds\n");
    println!("| Call | Direct | With leases | Speed |\n|---|--:|--:|--:|");
    let plenty = "9000000000/second";
    for (name, limits, keys) in [
        ("one busy key", plenty.into(), 1),
        ("100 busy keys", plenty.into(), 100),
        ("one busy key, two limits", format!("{plenty}; 500000000000/minute"), 1),
        ("cold keys", plenty.into(), 1 << 20),
    ] {
        let keys: Vec<_> = (0..keys).map(|key| format!("user-{key:015}")).collect();
        let build = |store| Limiter::builder(&limits).store(store).build();
        let limiters = [build(&stores[0])?, build(&stores[1])?];
        let mut keys = keys.iter().cycle();
        race(name, |which| {
            keys.next().is_some_and(|key| black_box(limiters[which].check(key)).allowed())
        })?;
    }
    let policy = format!("version = 1\nrule = [{{ name = 'a', key = 'ip', limit = '{plenty}' }}]");
    let build = |store| Gate::builder().store(store).build(&policy);
    let (gates, request) = ([build(&stores[0])?, build(&stores[1])?], Request::new("GET", "/"));
    let request = request.peer([192, 0, 2, 1].into());
    race("a gate, one busy address", |which| black_box(gates[which].check(&request)).allowed())
}

/// Prints a row. `call` is told whether it is the direct store's turn, 0, or the leasing one's.
fn race(name: &str, mut call: impl FnMut(usize) -> bool) -> Outcome<()> {
    let mut time = |which| {
        let (start, mut calls) = (Instant::now(), 0);
        while start.elapsed() < ROUND {
            (0..256).all(|_| call(which)).then_some(()).ok_or("a call was denied")?;
            calls += 256;
        }
        Outcome::Ok(start.elapsed().as_nanos() as f64 / f64::from(calls))
    };
    let rounds = (0..ROUNDS).map(|_| Ok([time(0)?, time(1)?])).collect::<Outcome<Vec<_>>>()?;
    let median = |of: fn(&[f64; 2]) -> f64| {
        let mut all: Vec<_> = rounds.iter().map(of).collect();
        all.sort_by(f64::total_cmp);
        all[ROUNDS / 2]
    };
    let [direct, leased, speed] =
        [median(|it| it[0]), median(|it| it[1]), median(|it| it[0] / it[1])];
    println!("| {name} | {direct:.0} | {leased:.0} | {speed:.2}x |");
    Ok(())
}

/// Gives the number of calls, and the share that was admitted of what one exact limiter admits of the same calls.
fn fleet(store: &str, algorithm: Algorithm, load: f64) -> Outcome<(u64, f64)> {
    let builder = || Limiter::builder(&format!("{RATE}/second")).algorithm(algorithm);
    let nodes =
        (0..NODES).map(|_| builder().store(store).build()).collect::<Result<Vec<_>, _>>()?;
    let (key, start) = (load.to_string(), Instant::now());
    let run = |(seed, node): (u64, &Limiter)| {
        let (mut random, mut due, mut calls) =
            (fastrand::Rng::with_seed(seed), Duration::ZERO, Vec::new());
        while due < RUN {
            thread::sleep(due.saturating_sub(start.elapsed()));
            calls.push((SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), node.allow(&key)));
            let gap = -(1.0 - random.f64()).ln() * NODES as f64 / (load * RATE as f64);
            due += Duration::from_secs_f64(gap);
        }
        calls
    };
    let mut calls: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..).zip(&nodes).map(|it| scope.spawn(move || run(it))).collect();
        threads.into_iter().flat_map(|it| it.join().expect("a finished run")).collect()
    });
    calls.sort();
    let clock = ManualClock::new(0);
    let exact = builder().clock(clock.clone()).build()?;
    let admits = |&&(at, _): &&(Duration, bool)| {
        clock.set(at.as_nanos() as u64);
        exact.allow(&key)
    };
    let (ours, exactly) =
        (calls.iter().filter(|it| it.1).count(), calls.iter().filter(admits).count());
    Ok((calls.len() as u64, ours as f64 / exactly as f64))
}

/// The server reads once for each.
fn trips(server: &mut Connection) -> Outcome<u64> {
    let info: InfoDict = cmd("INFO").arg("stats").query(server)?;
    Ok(info.get("total_reads_processed").ok_or("INFO lacks a field")?)
}
