//! Unrelated processes, on the real clock.

use std::time::Duration;

use tidegate::{Algorithm, Gate, Limiter, Outcome};

use crate::worker::{Worker, orders, say};
use crate::{AGES, BANNING, Place, send};

/// Starts eight workers at once, and adds up what they say.
fn crowd(orders: &[&str]) -> u64 {
    let mut workers = [(); 8].map(|()| Worker::ready(orders));
    workers.iter_mut().for_each(Worker::go);
    workers.iter_mut().map(Worker::hear).sum()
}

/// Under GCRA, a process whose clock was behind by a nanosecond could deny a key's last unit.
#[test]
fn processes_that_start_at_once_share_one_quota() {
    const KEYS: u64 = 5000;
    if let Some([store, algorithm]) = orders() {
        let builder = Limiter::builder(&format!("8/{AGES}")).algorithm(algorithm.parse().unwrap());
        let limiter = builder.store(&store).max_keys(2 * KEYS as usize).build().unwrap();
        assert!((0..KEYS).all(|key| limiter.allow(("one each", key))));
        return say((0..5 * KEYS).filter(|hit| limiter.allow(hit / 5)).count() as u64);
    }
    for algorithm in Algorithm::ALL {
        let place = Place::new();
        assert_eq!(crowd(&[&place.store(), algorithm.name()]), 8 * KEYS, "under {algorithm}");
        assert_eq!(place.0.path().read_dir().unwrap().count(), 1, "a draft was left behind");
    }
}

#[test]
fn denials_in_many_processes_start_one_ban() {
    let gate = |store: &str| Gate::builder().store(store).max_keys(40).build(BANNING).unwrap();
    if let Some([store]) = orders() {
        let gate = gate(&store);
        return say((0..20).map(|_| send(&gate, "mallory").new_bans().count() as u64).sum());
    }
    let place = Place::new();
    let watcher = gate(&place.store());
    assert_eq!(crowd(&[&place.store()]), 1);
    assert_eq!(send(&watcher, "mallory").outcome(), Outcome::Banned);
    assert_eq!((watcher.stats().bans_running, send(&watcher, "ada").allowed()), (1, true));
}

#[test]
fn the_files_clock_is_unix_time() {
    let place = Place::new();
    let builder = place.builder(&format!("1/{AGES}"), Algorithm::FixedWindow);
    let left = builder.max_keys(1).build().unwrap().check("key").reset_after();
    let now = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let end = Duration::from_secs(now.as_secs().next_multiple_of(3650 * 86_400));
    assert!((end - left).abs_diff(now) < Duration::from_secs(60));
}
