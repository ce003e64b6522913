//! One call's use of a store. This is the one place that sends an operation to the tables or to a remote.

use std::pin::{Pin, pin};
use std::slice;
use std::task::{Context, Poll, Waker};

use super::Store;
use crate::clock::Now;
use crate::decision::{Decision, DecisionParts};
use crate::key::KeyHash;
use crate::local::Quick;
use crate::operation::{Answer, Ask, Binding, Operation, Verb};
use crate::remote::{Link, Manner, OnOutage};
use crate::time::Timestamp;

/// Runs a future that waits only in the [`Manner::Blocking`]. With it, one `async` body serves both threads
/// and tasks.
#[inline(always)]
pub fn complete<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return value;
        }
    }
}

/// Where an admission was answered, and how. Whatever ends its call goes the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// By the store, to a caller who waits in this manner.
    Store(Manner),
    /// By this process, in place of a remote store that was out.
    StandIn,
}

impl Store {
    /// Runs operations that have no answer. For a task, it only sends them to a remote store.
    pub fn finish(&self, operations: &[Operation<'_>], route: Route) {
        match (&self.link, route) {
            _ if operations.is_empty() => {}
            (Some(link), Route::Store(Manner::Async)) => {
                link.post(operations, self.clock.manual_time());
            }
            (Some(link), Route::StandIn) => {
                for &it in operations.iter().filter(|_| link.remote.on_outage() == OnOutage::Local)
                {
                    self.local.run(it, &mut self.clock.now(), |_| {});
                }
            }
            _ => complete(self.session(Manner::Blocking).run_each(operations, |_, _| {})),
        }
    }
}

/// The operations of one call, which share a reading of the clock. On the memory and file stores its
/// futures are ready when first polled.
#[derive(Debug)]
pub struct Session<'a> {
    store: &'a Store,
    now: Now<'a>,
    manner: Manner,
    /// The time that a remote store last gave.
    remote_time: Option<Timestamp>,
    unanswered: u64,
}

impl<'a> Session<'a> {
    #[inline(always)]
    pub(super) fn new(store: &'a Store, manner: Manner) -> Self {
        Self { store, now: store.clock.now(), manner, remote_time: None, unanswered: 0 }
    }

    /// Runs one operation, and hands over its answers.
    #[inline(always)]
    pub fn run<'s, H: FnMut(Answer)>(
        &'s mut self,
        operation: Operation<'s>,
        mut hear: H,
    ) -> impl Future<Output = ()> + use<'a, 's, H> {
        // The tables answer here and not in the future, where the compiler would not inline them.
        Maybe(match &self.store.link {
            None => {
                self.store.local.run(operation, &mut self.now, hear);
                None
            }
            Some(Link { leases: Some(leases), .. }) if leases.spend(&{ operation }, &mut hear) => {
                None
            }
            Some(link) => Some(Box::pin(async move {
                self.run_remotely(link, &[operation], |_, answer| hear(answer)).await;
            })),
        })
    }

    /// Runs each operation as a step of its own, and hands over the answers, each after its operation's
    /// number. A remote store gets all of them in one exchange.
    pub async fn run_each(
        &mut self,
        operations: &[Operation<'_>],
        mut hear: impl FnMut(usize, Answer),
    ) {
        match &self.store.link {
            None => {
                for (index, &operation) in operations.iter().enumerate() {
                    self.store.local.run(operation, &mut self.now, |answer| hear(index, answer));
                }
            }
            Some(link) => Box::pin(self.run_each_remotely(link, operations, hear)).await,
        }
    }

    /// Checks each request as a step of its own, and writes its decision under all of the limits.
    pub async fn check_batch(
        &mut self,
        limits: Binding<'_>,
        requests: &[(KeyHash, u64)],
        decisions: &mut [Decision],
    ) {
        let ask = |&(key, cost): &(KeyHash, u64)| Ask { limits, key, cost };
        let hear = |decision: &mut Decision, answer| {
            if let Answer::Reading { place, reading, .. } = answer {
                *decision =
                    if place == 0 { reading.decision } else { decision.and(reading.decision) };
            }
        };
        match (&self.store.link, limits) {
            (None, Binding { quotas: [quota], keyspaces: [keyspace] }) => {
                keyspace.check_batch(quota, requests, &mut self.now, decisions);
            }
            (None, _) => {
                let (local, now) = (&self.store.local, self.now);
                let mut check = |key, cost| {
                    let (asks, mut decision) = ([ask(&(key, cost))], Decision::NEVER);
                    let operation = Operation::apply(Verb::Check, &asks);
                    local.run(operation, &mut self.now, |it| hear(&mut decision, it));
                    decision
                };
                match Quick::for_limits(limits, limits.is_plain(false)) {
                    Some(it) => (it.check_batch)(&limits, requests, now, decisions, &mut check),
                    None => (requests.iter().zip(decisions))
                        .for_each(|(&(key, cost), decision)| *decision = check(key, cost)),
                }
            }
            (Some(link), _) => {
                let asks: Vec<_> = requests.iter().map(ask).collect();
                let checks: Vec<_> = asks
                    .iter()
                    .map(|ask| Operation::apply(Verb::Check, slice::from_ref(ask)))
                    .collect();
                Box::pin(self.run_each_remotely(link, &checks, |index, it| {
                    hear(&mut decisions[index], it);
                }))
                .await;
            }
        }
    }

    /// False if no key is banned, which spares a caller its hashing.
    #[inline(always)]
    pub fn may_hold_bans(&self) -> bool {
        self.store.link.is_some()
            || self.store.local.bans().is_some_and(|it| it.may_hold_any(self.now.at()))
    }

    /// How many operations a remote store did not answer, so that its `outage` setting did.
    #[inline]
    pub fn unanswered(&self) -> u64 {
        self.unanswered
    }

    /// The way that its operations have gone so far.
    pub fn route(&self) -> Route {
        if self.unanswered > 0 { Route::StandIn } else { Route::Store(self.manner) }
    }

    /// The time on the engine's clock that the answers' waits count from, or an earlier one.
    #[inline]
    pub fn at(&self) -> Timestamp {
        self.now.at()
    }

    /// The Unix time of the answers.
    #[inline]
    pub fn unix_time(&self) -> Timestamp {
        self.remote_time.unwrap_or_else(|| self.now.unix_time())
    }

    /// Sends only the operations that no lease answers.
    async fn run_each_remotely(
        &mut self,
        link: &Link,
        operations: &[Operation<'_>],
        mut hear: impl FnMut(usize, Answer),
    ) {
        let Some(leases) = &link.leases else {
            return self.run_remotely(link, operations, hear).await;
        };
        let (mut indices, mut rest) = (Vec::new(), Vec::new());
        for (index, operation) in operations.iter().enumerate() {
            if !leases.spend(operation, &mut |answer| hear(index, answer)) {
                indices.push(index);
                rest.push(*operation);
            }
        }
        self.run_remotely(link, &rest, |place, answer| hear(indices[place], answer)).await;
    }

    async fn run_remotely(
        &mut self,
        link: &Link,
        operations: &[Operation<'_>],
        mut hear: impl FnMut(usize, Answer),
    ) {
        let Store { local, clock, .. } = self.store;
        // After an exchange that failed, a call waits for no second one. Nor must the store ban anyone for
        // denials that its own outage caused.
        let replies = match self.unanswered {
            0 => link.exchange(operations, clock.manual_time(), self.manner).await,
            _ => Vec::new(),
        };
        let (mut replies, mut now) = (replies.into_iter(), clock.now());
        for (index, operation) in operations.iter().enumerate() {
            let mut hear = |answer| hear(index, answer);
            if let Some(reply) = replies.next().flatten() {
                self.remote_time =
                    self.remote_time.or((reply.at != Timestamp(0)).then_some(reply.at));
                Link::receive(operation, &reply, local, now.at(), hear);
            } else {
                self.unanswered += 1;
                link.stand_in(*operation, local, &mut now, &mut hear);
            }
        }
    }
}

/// A future that is ready at once, unless it has another to wait for.
struct Maybe<F>(Option<F>);

impl<F: Future<Output = ()> + Unpin> Future for Maybe<F> {
    type Output = ();

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        self.0.as_mut().map_or(Poll::Ready(()), |future| Pin::new(future).poll(context))
    }
}
