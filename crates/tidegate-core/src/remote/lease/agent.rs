//! The thread that renews a process's leases. It starts with the first.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::task::{Wake, Waker};
use std::thread::{self, JoinHandle, Thread};

use super::Shared;
use super::lessee::Lessee;
use crate::sync::without_signals;

#[derive(Debug)]
pub(super) struct Agent {
    pub(super) lessee: Arc<Lessee>,
    /// `None` if it could not start. Every call then goes to the store.
    thread: OnceLock<Option<JoinHandle<()>>>,
    /// Relaxed: the unpark that follows publishes it.
    must_stop: Arc<AtomicBool>,
}

impl Agent {
    pub(super) fn new(lessee: Lessee) -> Self {
        Self { lessee: lessee.into(), thread: OnceLock::new(), must_stop: Arc::default() }
    }

    pub(super) fn start(&self, shared: &Arc<Shared>) {
        self.thread.get_or_init(|| {
            let (shared, lessee) = (Arc::clone(shared), Arc::clone(&self.lessee));
            let must_stop = Arc::clone(&self.must_stop);
            let builder = thread::Builder::new().name("tidegate-lease".into());
            without_signals(|| builder.spawn(move || serve(&shared, &lessee, &must_stop))).ok()
        });
    }

    /// It takes no lock.
    pub(super) fn wake(&self) {
        if let Some(Some(handle)) = self.thread.get() {
            handle.thread().unpark();
        }
    }
}

/// It waits while the leases are settled, so that what is left of them is not charged.
impl Drop for Agent {
    fn drop(&mut self) {
        self.must_stop.store(true, Relaxed);
        self.wake();
        _ = self.thread.take().flatten().map(JoinHandle::join);
    }
}

fn serve(Shared { board, clock, remote, .. }: &Shared, lessee: &Lessee, must_stop: &AtomicBool) {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        let is_last = must_stop.load(Relaxed);
        let round = lessee.begin_round(board, clock.now_in_order().at(), is_last);
        if !round.jobs.is_empty() {
            let replies = remote.run(&round.jobs, clock.manual_time());
            lessee.end_round(board, replies, clock.now().at());
        } else if !must_stop.load(Relaxed) {
            match round.next_at.and_then(|at| clock.sleep_until(at, &waker)) {
                Some(nap) => thread::park_timeout(nap.into()),
                None => thread::park(),
            }
        }
        if is_last {
            return;
        }
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
