//! A billion decisions on eight threads, while keys come and go and the limits are reloaded. It fails
//! if a key gets more or less than its limit, or if memory grows.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{io, thread};

use clap::Parser;
use tidegate::{Algorithm, Gate, Limiter, ManualClock, Request};
use tidegate_benches::resident_bytes;

const THREADS: usize = 8;
/// The keys of one round, which fill the table. The next round has others.
const KEYS: usize = 20_000;
/// Each thread walks the keys so often in a round.
const WALKS: usize = 5;
const ROUND: usize = THREADS * WALKS * KEYS;
/// The reloads take the count from one to the other.
const COUNTS: [u8; 2] = [20, 21];
const PERIOD: Duration = Duration::from_secs(30 * 86_400);
/// What the allocator and the threads' stacks may add.
const SLACK_BYTES: f64 = 4e6;

/// Soaks the engine.
#[derive(Parser)]
struct Options {
    /// How many decisions to make in all, in millions.
    #[arg(default_value_t = 1000)]
    millions: usize,
}

/// A limiter or a gate.
trait Subject: Sync {
    fn allow(&self, round: usize, key: usize) -> bool;
    fn reload(&self, limits: &str);
    /// Lets the round's keys recover.
    fn end(&self, round: usize);
}

impl Subject for (Limiter, Option<ManualClock>) {
    fn allow(&self, round: usize, key: usize) -> bool {
        self.0.check((round, key)).allowed()
    }

    fn reload(&self, limits: &str) {
        self.0.set_limits(limits).expect("valid limits");
    }

    fn end(&self, round: usize) {
        match &self.1 {
            Some(clock) => clock.advance(2 * PERIOD),
            None => (0..KEYS).for_each(|key| self.0.reset((round, key))),
        }
    }
}

impl Subject for (Gate, ManualClock) {
    fn allow(&self, round: usize, key: usize) -> bool {
        let user = [("user", format!("{round}-{key}"))];
        self.0.check(&Request::new("GET", "/").attributes(&user)).allowed()
    }

    fn reload(&self, limits: &str) {
        self.0.reload(policy(limits)).expect("a valid policy");
    }

    fn end(&self, _: usize) {
        self.1.advance(2 * PERIOD);
    }
}

fn policy(limits: &str) -> String {
    format!("version = 1\nrule = [{{ name = 'all', key = 'user', limit = '{limits}' }}]")
}

/// Each third has a second limit that never binds, with a period whose table comes and goes.
fn limits(reload: usize, days: u64) -> String {
    let first = format!("{}/{days}d", COUNTS[reload % 2]);
    if reload % 3 == 2 { format!("{first}; 60/{}ms", 1 + reload % 1000) } else { first }
}

fn main() -> io::Result<()> {
    let subjects = 2 * Algorithm::ALL.len() + 1;
    let rounds = (Options::parse().millions * 1_000_000).div_ceil(subjects * ROUND).max(4);
    let days = PERIOD.as_secs() / 86_400;
    println!("| Subject | Decisions | Reloads | Seconds | MB after a quarter | MB at the end |");
    println!("|---|--:|--:|--:|--:|--:|");
    for &algorithm in Algorithm::ALL {
        let builder = Limiter::builder("1/day").algorithm(algorithm).max_keys(KEYS);
        let clock = ManualClock::new(0);
        let limiter = builder.clone().clock(clock.clone()).build().map_err(io::Error::other)?;
        soak(&format!("{algorithm}, manual clock"), &(limiter, Some(clock)), days, rounds)?;
        // On the real clock, the period is too long for anything to come back.
        let limiter = builder.build().map_err(io::Error::other)?;
        soak(&format!("{algorithm}, real clock"), &(limiter, None), 3650, rounds)?;
    }
    let clock = ManualClock::new(0);
    let gate = Gate::builder().max_keys(KEYS).clock(clock.clone()).build(policy("1/day"));
    soak("a gate, manual clock", &(gate.map_err(io::Error::other)?, clock), days, rounds)
}

fn soak(name: &str, subject: &impl Subject, days: u64, rounds: usize) -> io::Result<()> {
    let (start, mut reloads, mut settled) = (Instant::now(), 0, 0.0);
    // Relaxed: they are read once the threads have been joined.
    let passes: Vec<_> = (0..KEYS).map(|_| AtomicU8::new(0)).collect();
    // A limiter keeps its first eight sets of limits. With a second table among them, that table's
    // pages would be touched little by little, and look like growth.
    (COUNTS[0]..COUNTS[0] + 8).for_each(|count| subject.reload(&format!("{count}/{days}d")));
    for round in 0..rounds {
        subject.reload(&limits(0, days));
        let work = || {
            for key in (0..WALKS * KEYS).map(|call| call % KEYS) {
                if subject.allow(round, key) {
                    passes[key].fetch_add(1, Relaxed);
                }
            }
        };
        thread::scope(|scope| {
            let workers = [(); THREADS].map(|()| scope.spawn(work));
            while !workers.iter().all(|worker| worker.is_finished()) {
                reloads += 1;
                subject.reload(&limits(reloads, days));
                thread::sleep(Duration::from_millis(5));
            }
        });
        for (key, passed) in passes.iter().map(|it| it.swap(0, Relaxed)).enumerate() {
            assert!(COUNTS.contains(&passed), "{name}: key {key} of round {round} got {passed}");
        }
        subject.end(round);
        // Without a second limit, so that no table is counted at one time and not at another.
        subject.reload(&limits(0, days));
        if round == rounds / 4 {
            settled = resident_bytes()?;
        }
    }
    let (last, seconds) = (resident_bytes()?, start.elapsed().as_secs());
    let [early, late] = [settled, last].map(|bytes| bytes / 1e6);
    println!("| {name} | {} | {reloads} | {seconds} | {early:.1} | {late:.1} |", rounds * ROUND);
    assert!(last <= settled + SLACK_BYTES, "{name}: memory grew");
    Ok(())
}
