//! Runs tasks on the manual clock, which jumps to the next moment at which one can go on.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tidegate::{ManualClock, Pacer};

pub(super) type Task<'a> = Pin<Box<dyn Future<Output = ()> + 'a>>;

/// Times are durations since the Unix epoch.
pub(super) struct Timeline {
    pub(super) clock: ManualClock,
    /// When each sleeping task is due, and its number.
    alarms: RefCell<BTreeSet<(Duration, usize)>>,
    running: RefCell<usize>,
}

struct Ready(usize, mpsc::Sender<usize>);

impl Wake for Ready {
    fn wake(self: Arc<Self>) {
        _ = self.1.send(self.0);
    }
}

impl Timeline {
    pub(super) fn new(clock: ManualClock) -> Self {
        Self { clock, alarms: RefCell::default(), running: RefCell::default() }
    }

    pub(super) fn now(&self) -> Duration {
        Duration::from_nanos(self.clock.now_ns())
    }

    pub(super) async fn sleep(&self, time: Duration) {
        let due = self.now() + time;
        poll_fn(|_| {
            if self.now() >= due {
                return Poll::Ready(());
            }
            self.alarms.borrow_mut().insert((due, *self.running.borrow()));
            Poll::Pending
        })
        .await;
    }

    /// Runs endless `tasks` until `end`. The clock itself wakes those that wait for `pacer`.
    pub(super) fn run(&self, mut tasks: Vec<Task<'_>>, pacer: &Pacer, end: Duration) {
        let (sender, ready) = mpsc::channel();
        let waker = |task| Waker::from(Arc::new(Ready(task, sender.clone())));
        let wakers: Vec<_> = (0..tasks.len()).map(waker).collect();
        wakers.iter().for_each(Waker::wake_by_ref);
        let mut turns = BTreeSet::from([end]);
        while self.now() < end {
            for task in ready.try_iter() {
                self.running.replace(task);
                _ = tasks[task].as_mut().poll(&mut Context::from_waker(&wakers[task]));
            }
            let mut alarms = self.alarms.borrow_mut();
            turns.insert(self.now() + pacer.delay(1).unwrap());
            while turns.first().is_some_and(|&turn| turn <= self.now()) {
                turns.pop_first();
            }
            let turn = *turns.first().unwrap();
            let next = alarms.first().map_or(turn, |&(alarm, _)| alarm.min(turn));
            self.clock.set(next.as_nanos() as u64);
            while let Some(&(_, task)) = alarms.first().filter(|(alarm, _)| *alarm <= next) {
                alarms.pop_first();
                wakers[task].wake_by_ref();
            }
        }
    }
}
