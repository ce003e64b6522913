//! Drives a wait to its end, on a thread or in a task.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

/// The end of a wait, or how long to sleep before its next step: `None` is until it is woken.
pub(crate) type Step<T> = ControlFlow<T, Option<Duration>>;

pub(crate) fn on_thread<T>(mut step: impl FnMut(&Waker) -> Step<T>) -> T {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        match step(&waker) {
            Break(end) => return end,
            Continue(Some(nap)) => thread::park_timeout(nap),
            Continue(None) => thread::park(),
        }
    }
}

#[cfg(feature = "tokio")]
pub(crate) async fn in_task<T>(mut step: impl FnMut(&Waker) -> Step<T>) -> T {
    use std::task::Poll;

    let mut timer = std::pin::pin!(None);
    std::future::poll_fn(|context| match step(context.waker()) {
        Break(end) => Poll::Ready(end),
        Continue(nap) => {
            timer.set(nap.map(tokio::time::sleep));
            if timer.as_mut().as_pin_mut().is_some_and(|timer| timer.poll(context).is_ready()) {
                context.waker().wake_by_ref();
            }
            Poll::Pending
        }
    })
    .await
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
