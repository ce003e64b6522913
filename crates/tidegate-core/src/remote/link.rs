//! A remote store, with something to answer while it is out.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::{Exchange, Job, Remote, Replies, Reply, StandIn};
use crate::bans::Bans;
use crate::clock::Clock;

/// How a caller waits for a remote store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    /// On its own thread. The future is ready when first polled: see [`complete`].
    Blocking,
    /// As a task.
    Async,
}

/// Runs a future that waits only in the [`Manner::Blocking`]. With it, one `async` body serves both
/// kinds of caller.
pub fn complete<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return value;
        }
    }
}

/// A job's reply, and who gave it.
#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// What came of the job.
    pub reply: Reply,
    /// Whether it was made up here, for lack of the store's.
    pub degraded: bool,
}

/// Answers every job, from the store if it can.
#[derive(Debug)]
pub struct Link {
    remote: Arc<dyn Remote>,
    stand_in: StandIn,
}

impl Link {
    pub(crate) fn new(remote: Arc<dyn Remote>, bans: Arc<Bans>) -> Self {
        Self { stand_in: StandIn { on_outage: remote.on_outage(), bans }, remote }
    }

    /// An answer for each job, after one exchange with the store.
    pub async fn ask_all(&self, jobs: &[Job], clock: &Clock, manner: Manner) -> Vec<Answer> {
        let replies = match manner {
            _ if jobs.is_empty() => Vec::new(),
            Manner::Blocking => self.remote.run(jobs, clock.manual_time()),
            Manner::Async => self.send(jobs, clock).await,
        };
        self.receive(jobs, replies, clock)
    }

    /// The first half of an [`ask_all`](Self::ask_all), for a caller that keeps the future itself.
    pub fn send(&self, jobs: &[Job], clock: &Clock) -> Exchange {
        self.remote.submit(jobs.to_vec(), clock.manual_time())
    }

    /// The second half.
    pub fn receive(&self, jobs: &[Job], replies: Replies, clock: &Clock) -> Vec<Answer> {
        let mut replies = replies.into_iter();
        let answer = |job| match replies.next().flatten() {
            Some(reply) => {
                self.stand_in.learn(job, &reply, clock);
                Answer { reply, degraded: false }
            }
            None => self.stand_in(job, clock),
        };
        jobs.iter().map(answer).collect()
    }

    /// [`ask_all`](Self::ask_all), for one job.
    pub async fn ask(&self, job: Job, clock: &Clock, manner: Manner) -> Answer {
        self.ask_all(&[job], clock, manner).await.pop().unwrap_or_default()
    }

    /// Answers as in an outage, without asking the store.
    pub fn stand_in(&self, job: &Job, clock: &Clock) -> Answer {
        Answer { reply: self.stand_in.answer(job, &mut clock.now()), degraded: true }
    }

    /// Why the store is not answering, if it is not.
    pub fn fault(&self) -> Option<String> {
        self.remote.fault()
    }
}
