//! The store under test. One suite runs on each: `scripts/test stores` sets `TIDEGATE_TEST_STORE` to
//! `file://FOLDER` or to a Redis, and without it the store is memory.
//!
//! The modules `capacity` and `allocations` are about the table, and the script leaves them out for Redis.

#![allow(dead_code, reason = "each suite uses a part")]

use std::cell::RefCell;
use std::time::Duration;

fn base() -> String {
    std::env::var("TIDEGATE_TEST_STORE").unwrap_or("memory".into())
}

pub(crate) fn is_memory() -> bool {
    base() == "memory"
}

pub(crate) fn is_redis() -> bool {
    base().starts_with("redis")
}

/// The shortest time that the store can tell.
pub(crate) fn tick() -> Duration {
    Duration::from_nanos(if is_redis() { 1000 } else { 1 })
}

/// The keys that `stats` reports when so many are live. It cannot count those in Redis.
pub(crate) fn counted(live: usize) -> u64 {
    if is_redis() { 0 } else { live as u64 }
}

/// How often to repeat something: less where each call is a round trip, or is emulated.
pub(crate) fn many(full: usize) -> usize {
    if is_redis() || std::env::var("TIDEGATE_TEST_RUNNER").is_ok() {
        full.div_ceil(50)
    } else {
        full
    }
}

/// Names a store that nothing has used. Open it before asking for another.
pub(crate) fn fresh() -> String {
    thread_local!(static LAST_FOLDER: RefCell<Option<tempfile::TempDir>> = const { RefCell::new(None) });
    match base().split_once("://") {
        None => base(),
        Some(("file", parent)) => {
            // An open file outlives its name, so the tests hold no more of the disk than they use.
            let folder = tempfile::tempdir_in(parent).unwrap();
            let name = format!("file://{}/state", folder.path().display());
            LAST_FOLDER.set(Some(folder));
            name
        }
        // A loaded machine must not look like an outage.
        Some(_) => format!("{}?namespace=test{}&timeout=30s", base(), fastrand::u64(..)),
    }
}

/// A server that takes connections and never answers, and its name as a store.
#[cfg(feature = "redis")]
pub(crate) fn silent(options: &str) -> (std::net::TcpListener, String) {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let name = format!("redis://:sesame@{}?timeout=20ms{options}", server.local_addr().unwrap());
    (server, name)
}

/// The future must be `Send`, as an executor with several threads demands.
pub(crate) fn block_on<T>(future: impl Future<Output = T> + Send) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}
