//! A remote store, with this process's own tables to answer while it is out.

use std::sync::Arc;

use super::mirror::Mirror;
use super::{Job, Leases, OnOutage, Remote, Replies, Reply};
use crate::bans::{BanSchedule, BanStatus};
use crate::clock::{Clock, ManualClock, Now};
use crate::decision::{Decision, DecisionParts, Spending};
use crate::error::Error;
use crate::key::KeyHasher;
use crate::key::memo::Memo;
use crate::local::LocalStore;
use crate::operation::{Admission, Answer, Operation, Reading, Verb};
use crate::permits::PermitAsk;
use crate::time::{Span, Timestamp};

/// What a caller is told to wait under [`OnOutage::Deny`].
const OUTAGE_WAIT: Span = Span::SECOND;

/// How a caller waits for a remote store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    /// On its own thread. The future is ready when first polled: see [`complete`](crate::complete).
    Blocking,
    /// As a task.
    Async,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) remote: Arc<dyn Remote>,
    pub(crate) leases: Option<Leases>,
    pub(crate) mirror: Mirror,
}

/// Operations that are on their way. If their task is dropped, it gives up any permits that they get.
struct Unheard<'a> {
    link: &'a Link,
    operations: &'a [Operation<'a>],
    at: Option<Timestamp>,
}

impl Drop for Unheard<'_> {
    fn drop(&mut self) {
        for operation in self.operations {
            if let Operation::Admit(Admission { permits: permits @ [_, ..], .. }) = operation {
                let release = |ask: &PermitAsk| Operation::Release(ask.granted());
                self.link.post(&permits.iter().map(release).collect::<Vec<_>>(), self.at);
            }
        }
    }
}

impl Link {
    /// It also has `hasher` name keys as the store does.
    pub(crate) fn new(
        remote: Arc<dyn Remote>,
        hasher: &mut KeyHasher,
        manual: Option<ManualClock>,
    ) -> Result<Self, Error> {
        let clock = || manual.map_or_else(Clock::system, Clock::manual);
        let leases = remote.lease().map(|term| Leases::new(Arc::clone(&remote), term, clock()));
        // Without its memory, digests are only slower.
        let memo = leases.as_ref().and_then(|_| Memo::new().ok());
        hasher.leave_to(Arc::<dyn Remote>::clone(&remote), memo);
        Ok(Self { remote, leases: leases.transpose()?, mirror: Mirror::new() })
    }

    /// The reply to each operation, after one exchange with the store. `at` is a manual clock's time.
    pub(crate) async fn exchange(
        &self,
        operations: &[Operation<'_>],
        at: Option<Timestamp>,
        manner: Manner,
    ) -> Replies {
        let mut jobs = Vec::with_capacity(operations.len());
        let sent = operations.iter().map(|it| Job::of(it).map(|job| jobs.push(job)).is_some());
        let sent: Vec<_> = sent.collect();
        let mut unheard = Unheard { link: self, operations, at };
        let mut replies = self.send(jobs, at, manner).await.into_iter();
        unheard.operations = &[];
        let reply = |sent| if sent { replies.next()? } else { Some(Reply::default()) };
        let replies: Replies = sent.into_iter().map(reply).collect();
        if let Some(leases) = &self.leases {
            operations
                .iter()
                .zip(&replies)
                .for_each(|(it, reply)| leases.observe(it, reply.as_ref()));
        }
        replies
    }

    pub(super) async fn send(
        &self,
        jobs: Vec<Job>,
        at: Option<Timestamp>,
        manner: Manner,
    ) -> Replies {
        match manner {
            _ if jobs.is_empty() => Vec::new(),
            Manner::Blocking => self.remote.run(&jobs, at),
            Manner::Async => self.remote.submit(jobs, at).await,
        }
    }

    /// Sends the operations, and waits for no reply.
    pub(crate) fn post(&self, operations: &[Operation<'_>], at: Option<Timestamp>) {
        drop(self.remote.submit(operations.iter().filter_map(Job::of).collect(), at));
    }

    /// Hands over the answers in a reply. It also keeps up with the bans in it, so that an outage does not
    /// lift them.
    pub(crate) fn receive(
        operation: &Operation<'_>,
        reply: &Reply,
        local: &LocalStore,
        now: Timestamp,
        hear: impl FnMut(Answer),
    ) {
        reply.tell(operation, hear);
        let Some(known) = local.bans() else { return };
        let is_lifted = matches!(operation, Operation::Unban { .. });
        for (&key, status) in operation.suspects().iter().zip(&reply.bans) {
            match status.and_then(BanStatus::left).filter(|_| !is_lifted) {
                Some(left) => _ = known.impose(key, left, &BanSchedule::default(), now),
                None if known.left(key, now).is_some() => _ = known.lift(key, now),
                None => {}
            }
        }
    }

    /// Answers in this process, as the store's `outage` setting says.
    pub(crate) fn stand_in(
        &self,
        operation: Operation<'_>,
        local: &LocalStore,
        now: &mut Now<'_>,
        hear: &mut dyn FnMut(Answer),
    ) {
        let on_outage = self.remote.on_outage();
        let operation = match operation {
            Operation::Apply { .. }
            | Operation::Admit(_)
            | Operation::Inspect(_)
            | Operation::Strike { .. }
                if on_outage == OnOutage::Local =>
            {
                operation
            }
            // Nothing is counted here, so every key is full. A cost that can never fit is still denied.
            Operation::Apply { verb: Verb::Check | Verb::Peek, asks, .. } => {
                Operation::apply(Verb::Peek, asks)
            }
            Operation::Admit(admission) => {
                Operation::Admit(Admission { verb: Verb::Peek, unless_banned: &[], ..admission })
            }
            Operation::Inspect(_) if on_outage == OnOutage::Deny => {
                let spent = Spending { current: u64::MAX, previous: 0, next_change: OUTAGE_WAIT };
                return hear(Answer::Spending(spent));
            }
            // An operator is told that the store is out, and nothing changes. A permit expires by itself.
            _ => return,
        };
        local.run(operation, now, |mut answer| {
            if let Answer::Reading { reading: Reading { decision, next }, .. } = &mut answer {
                if on_outage == OnOutage::Deny {
                    *decision = Decision { remaining: 0, reset_after: OUTAGE_WAIT, ..*decision }
                        .delayed(OUTAGE_WAIT);
                    *next = decision.retry_after;
                }
                *decision = decision.into_degraded();
            }
            if let (Answer::Permit { free, .. }, OnOutage::Deny) = (&mut answer, on_outage) {
                *free = 0;
            }
            hear(answer);
        });
    }
}
