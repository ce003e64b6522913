mod cluster;
mod imitation;
mod jobs;
mod lua54;
mod proxy;
mod sentinels;
mod server;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use cluster::Cluster;
pub(crate) use imitation::{Words, imitate};
pub(crate) use jobs::{Jobs, at};
pub(crate) use lua54::in_lua_54;
pub(crate) use proxy::{Fault, Proxy};
pub(crate) use sentinels::Watched;
pub(crate) use server::{Server, free_port};
use tidegate::{Algorithm, Decision, Limiter, ManualClock};

pub(crate) const SECOND: u64 = 1_000_000_000;
/// A whole number of hours.
pub(crate) const START: u64 = 1_800_000_000 * SECOND;

/// On the server's clock.
pub(crate) fn limiter(limits: &str, url: &str) -> Limiter {
    Limiter::builder(limits).store(url).max_keys(1000).build().unwrap()
}

pub(crate) fn clocked(limits: &str, by: Algorithm, store: &str, clock: &ManualClock) -> Limiter {
    let builder = Limiter::builder(limits).algorithm(by).store(store).clock(clock.clone());
    builder.max_keys(1000).build().unwrap()
}

/// What is left, by the store's own word.
#[track_caller]
pub(crate) fn left(decision: Decision) -> u64 {
    assert!(!decision.degraded(), "{decision:?}");
    decision.remaining()
}

/// Runs the one test whose name holds `name` in a process of its own. False in that process.
pub(crate) fn ran_alone(name: &str) -> bool {
    const ALONE: &str = "TIDEGATE_TEST_ALONE";
    if std::env::var_os(ALONE).is_some() {
        return false;
    }
    let mut again = Command::new(std::env::current_exe().unwrap());
    let output = again.arg(name).env(ALONE, "1").output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
    true
}

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(20);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Runs `body` in a forked child, and says whether it returned.
pub(crate) fn in_child(body: impl FnOnce()) -> bool {
    // SAFETY: the child runs only `body`, under an alarm in case it meets a held lock, and then exits.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(20);
            libc::_exit(catch_unwind(AssertUnwindSafe(body)).is_err().into());
        }
        let mut status = 0;
        libc::waitpid(child, &mut status, 0) == child && status == 0
    }
}
