//! The guarantee again, with real processes on a real cluster.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, SystemTime};
use std::{env, thread};

use tidegate::{Algorithm, Limiter};

use crate::support::{Cluster, eventually};

const ORDERS: &str = "TIDEGATE_TEST_NODE";
/// Each limit has this burst, and this many microseconds for its period.
const BURST: u64 = 400;
const PERIOD: u64 = 400_000;
const ALGORITHMS: [Algorithm; 2] = [Algorithm::Gcra, Algorithm::FixedWindow];

fn micros() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64
}

/// Checks a key under each algorithm until it is killed, and logs when each call that passed began and ended.
fn serve(url: &str, log: &str) -> ! {
    let limit = format!("{BURST}/{}ms", PERIOD / 1000);
    let limiters =
        ALGORITHMS.map(|it| Limiter::builder(&limit).algorithm(it).store(url).build().unwrap());
    let (mut log, start) = (File::create(log).unwrap(), micros());
    while micros() < start + 60_000_000 {
        for (which, limiter) in (0..).zip(&limiters) {
            let began = micros();
            if limiter.allow(which) {
                log.write_all([which, began, micros()].map(u64::to_le_bytes).as_flattened())
                    .unwrap();
            }
        }
        // A lull lets the burst come back while leases are held.
        let is_lull = micros() % 1_000_000 < 60_000;
        thread::sleep(Duration::from_micros(if is_lull { 60_000 } else { 200 }));
    }
    std::process::exit(1)
}

struct Node(Child);

impl Drop for Node {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
fn processes_that_stall_and_die_never_pass_the_limit_together() {
    if let Some((url, log)) = env::var(ORDERS).ok().as_deref().and_then(|it| it.split_once(' ')) {
        serve(url, log);
    }
    let (cluster, folder) = (Cluster::start(), tempfile::tempdir().unwrap());
    let start = |number: u32| {
        let log = folder.path().join(number.to_string());
        let orders = format!("{}&lease=100ms&outage=deny {}", cluster.url(), log.display());
        let mut again = Command::new(env::current_exe().unwrap());
        again.arg("processes_that_stall").env(ORDERS, orders).stdout(Stdio::null());
        Node(again.spawn().unwrap())
    };
    let admissions = || {
        let logs = fs::read_dir(&folder).unwrap().map(|it| fs::read(it.unwrap().path()).unwrap());
        let numbers = |log: Vec<u8>| {
            Vec::from_iter(log.as_chunks().0.iter().map(|it| u64::from_le_bytes(*it)))
        };
        logs.map(numbers).flat_map(|it| it.as_chunks::<3>().0.to_vec()).collect::<Vec<_>>()
    };
    let signal = |node: &Node, signal| {
        // SAFETY: it takes no pointer, and the process is a child that has not been reaped.
        assert_eq!(unsafe { libc::kill(node.0.id() as libc::pid_t, signal) }, 0);
    };
    let mut nodes = [0, 1, 2, 3].map(start);
    for turn in 1..=6 {
        let stalled = turn as usize % 4;
        signal(&nodes[stalled], libc::SIGSTOP);
        eventually(|| admissions().len() > 1200 * turn as usize);
        signal(&nodes[stalled], libc::SIGCONT);
        nodes[(stalled + 2) % 4] = start(4 + turn);
    }
    drop(nodes);

    let mut all = admissions();
    all.sort_by_key(|&[_, _, ended]| ended);
    let [gcra, fixed] = [0, 1].map(|which| Vec::from_iter(all.iter().filter(|it| it[0] == which)));
    // Only calls that lie wholly within a span are known to have been admitted in it.
    for &&[_, from, _] in &gcra {
        for (count, &&[_, _, to]) in (1..).zip(gcra.iter().filter(|it| it[1] >= from)) {
            assert!(
                count <= BURST + (to + 1 - from) * BURST / PERIOD,
                "{count} in {} µs",
                to - from
            );
        }
    }
    let within = Vec::from_iter(fixed.into_iter().filter(|it| it[1] / PERIOD == it[2] / PERIOD));
    let windows = within.chunk_by(|a, b| a[2] / PERIOD == b[2] / PERIOD);
    assert!(windows.map(|it| it.len() as u64).max().is_some_and(|most| most <= BURST));
    let has_leases = |record: &Vec<u8>| record.len() > 40;
    let records = |node: &crate::support::Server| {
        node.keys().iter().any(|key| {
            has_leases(&node.ask::<Option<_>>(&format!("GET {key}")).unwrap_or_default())
        })
    };
    assert!(cluster.0.iter().any(records), "nothing was leased");
}
