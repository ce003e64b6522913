//! A remote store, with this process's own tables to answer while it is out.

use std::sync::Arc;

use super::{Job, OnOutage, Remote, Replies, Reply};
use crate::bans::{BanSchedule, BanStatus};
use crate::clock::Now;
use crate::decision::{Decision, DecisionParts};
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
pub(crate) struct Link(pub(crate) Arc<dyn Remote>);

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
        let replies = match manner {
            _ if jobs.is_empty() => Vec::new(),
            Manner::Blocking => self.0.run(&jobs, at),
            Manner::Async => {
                let mut unheard = Unheard { link: self, operations, at };
                let replies = self.0.submit(jobs, at).await;
                unheard.operations = &[];
                replies
            }
        };
        let mut replies = replies.into_iter();
        sent.into_iter()
            .map(|sent| if sent { replies.next()? } else { Some(Reply::default()) })
            .collect()
    }

    /// Sends the operations, and waits for no reply.
    pub(crate) fn post(&self, operations: &[Operation<'_>], at: Option<Timestamp>) {
        drop(self.0.submit(operations.iter().filter_map(Job::of).collect(), at));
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
        let keys = match operation {
            Operation::Apply { unless_banned, .. }
            | Operation::Admit(Admission { unless_banned, .. }) => unless_banned,
            Operation::GiveBack { .. } | Operation::Renew(_) | Operation::Release(_) => &[][..],
            Operation::Strike { key, .. }
            | Operation::Ban { key, .. }
            | Operation::Unban { key, .. } => std::slice::from_ref(key),
        };
        let is_lifted = matches!(operation, Operation::Unban { .. });
        for (&key, status) in keys.iter().zip(&reply.bans) {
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
        let on_outage = self.0.on_outage();
        let operation = match operation {
            Operation::Apply { .. } | Operation::Admit(_) | Operation::Strike { .. }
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
