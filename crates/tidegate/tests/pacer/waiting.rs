//! Threads and tasks that share a pacer.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use tidegate::{PaceError, PaceErrorKind, Pacer};

use crate::{Rig, quota, seconds};

/// A wait that is polled only when it has been woken.
struct Task<'a> {
    wait: Pin<Box<dyn Future<Output = Result<(), PaceError>> + Send + 'a>>,
    wakes: Arc<Wakes>,
    polls: usize,
}

struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

impl<'a> Task<'a> {
    #[track_caller]
    fn waiting(pacer: &'a Pacer, timeout: Duration) -> Self {
        let wait = Box::pin(pacer.wait_async(1, timeout));
        let mut task = Self { wait, wakes: Arc::new(Wakes(1.into())), polls: 0 };
        assert!(task.end().is_none());
        task
    }

    fn end(&mut self) -> Option<Result<(), PaceErrorKind>> {
        if self.wakes.0.swap(0, SeqCst) == 0 {
            return None;
        }
        self.polls += 1;
        let waker = Waker::from(Arc::clone(&self.wakes));
        match self.wait.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(end) => Some(end.map_err(|error| error.kind())),
            Poll::Pending => None,
        }
    }
}

fn drained(limits: &str) -> Rig {
    let rig = Rig::with(Pacer::builder().limits(limits).margin(Duration::ZERO));
    rig.burst();
    rig
}

#[test]
fn tasks_go_in_order_of_arrival_with_few_wake_ups() {
    let rig = drained("1/second");
    let mut tasks: Vec<_> = (0..1000).map(|_| Task::waiting(&rig, Duration::MAX)).collect();
    while !tasks.is_empty() {
        rig.pass(seconds(1));
        assert!(tasks[1..].iter_mut().all(|task| task.end().is_none()));
        assert_eq!(tasks[0].end(), Some(Ok(())));
        assert!(tasks.remove(0).polls <= 3);
    }
}

#[test]
fn a_reply_wakes_the_first_in_line() {
    let rig = Rig::new();
    assert!(rig.goes());
    let mut task = Task::waiting(&rig, seconds(1));
    rig.reply(200, &quota(10, 9, 60));
    assert_eq!(task.end(), Some(Ok(())));
}

#[test]
fn a_task_that_is_dropped_passes_its_turn_on() {
    let rig = drained("1/second");
    let [first, mut second] = [(); 2].map(|()| Task::waiting(&rig, Duration::MAX));
    rig.pass(seconds(1));
    drop(first);
    assert_eq!(second.end(), Some(Ok(())));
}

#[test]
fn a_long_pause_ends_at_once_the_waits_that_cannot_last() {
    let rig = Rig::new();
    assert!(rig.goes());
    let [mut patient, mut hurried] = [100, 10].map(|it| Task::waiting(&rig, seconds(it)));
    rig.reply(429, "Retry-After: 60");
    assert_eq!((patient.end(), hurried.end()), (None, Some(Err(PaceErrorKind::Deadline))));
    rig.pass(seconds(61));
    assert_eq!(patient.end(), Some(Ok(())));
}

#[test]
fn a_wait_that_times_out_spends_nothing_and_says_how_long() {
    let rig = drained("2/minute");
    let error = rig.wait(1, seconds(59)).unwrap_err();
    assert_eq!((error.kind(), error.retry_after()), (PaceErrorKind::Deadline, Some(seconds(60))));
    rig.pass(seconds(60));
    assert_eq!(rig.burst(), 2);
}

#[test]
fn threads_that_block_never_pass_what_the_server_has_left() {
    const WINDOWS: usize = 20;
    let (rig, served) = (Rig::with(Pacer::builder().slow_below(0.0)), AtomicUsize::new(0));
    let answered = AtomicUsize::new(0);
    let call = || {
        rig.wait(1, Duration::MAX).unwrap();
        let (window, place) = (rig.clock.now_ns(), served.fetch_add(1, SeqCst));
        thread::yield_now();
        rig.reply(200, &quota(40, 39 - place as u64 % 40, 5));
        answered.fetch_add(1, SeqCst);
        window
    };
    let mut windows = thread::scope(|scope| {
        let caller = || (0..WINDOWS * 5).map(|_| call()).collect::<Vec<_>>();
        let threads = [(); 8].map(|()| scope.spawn(caller));
        for window in 1..WINDOWS {
            while answered.load(SeqCst) < 40 * window {
                thread::yield_now();
            }
            rig.pass(seconds(5));
        }
        threads.map(|thread| thread.join().unwrap()).concat()
    });
    windows.sort_unstable();
    let sizes: Vec<_> = windows.chunk_by(u64::eq).map(<[u64]>::len).collect();
    assert_eq!(sizes, [40; WINDOWS]);
}
