//! Calls to someone else's API, paced by its replies.
//!
//! `reply` reads headers and `estimate` turns them into times, both without locks or clocks.
//! `buckets` keeps an estimate for each quota that replies name, by `route`, and `state` joins
//! those to the main one. `strict` holds the limits that were told, `wait` and `line` put callers
//! to sleep, and `call` decides on retries.

mod buckets;
mod builder;
mod call;
mod error;
mod estimate;
mod line;
#[cfg(feature = "reqwest")]
mod middleware;
mod reply;
mod route;
mod set;
mod state;
mod strict;
mod wait;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;
use std::{fmt, mem, process};

use buckets::{BucketId, Clues};
use builder::Common;
pub use builder::PacerBuilder;
pub use call::{Call, Next};
pub use error::{PaceError, PaceErrorKind, ReplyFacts};
use estimate::Ticket;
#[cfg(feature = "reqwest")]
pub use middleware::{PaceCost, PaceKey, PaceRefusal, PacerMiddleware};
use reply::Reply;
use route::Route;
pub use set::Pacers;
use state::State;
use strict::Account;
use tidegate_core::{Span, Timestamp};
pub use wait::PaceWaiter;

/// Says when the next call to an API may go, from what the API's replies have said.
///
/// It sends nothing itself: [`wait`](Self::wait) before each call, and [`observe`](Self::observe)
/// its reply. For retries too, use a [`Call`]. Clones share one pacer, among threads and tasks.
///
/// ```
/// use std::time::Duration;
/// use tidegate::{ManualClock, Pacer};
///
/// let pacer = Pacer::builder().clock(ManualClock::new(0)).build()?;
///
/// pacer.wait(1, Duration::MAX)?;
/// pacer.observe(200, [("X-RateLimit-Remaining", "0"), ("X-RateLimit-Reset", "30")]);
/// assert_eq!(pacer.delay(1), Some(Duration::from_secs(30)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Pacer(Arc<Shared>);

struct Shared {
    common: Arc<Common>,
    account: Account,
    state: Mutex<State>,
}

impl Pacer {
    /// A pacer that is told nothing, and learns all from replies.
    pub fn new() -> Self {
        Self::within(Self::builder().common(None), b"", b"")
    }

    /// Starts a pacer with known limits, or other options.
    pub fn builder() -> PacerBuilder {
        PacerBuilder::new()
    }

    fn within(common: Arc<Common>, name: &[u8], key: &[u8]) -> Self {
        let state = Mutex::new(State::new(&common));
        Self(Arc::new(Shared { common, account: Account::new(name, key), state }))
    }

    /// Blocks until a call of `cost` may go, and counts it as in flight until a reply is observed,
    /// or for a minute. Waiters go in the order of their arrival.
    ///
    /// `Duration::MAX` sets no deadline. `Duration::ZERO` takes a turn only if it is free now, and
    /// otherwise the error says [how long](PaceError::retry_after) to wait.
    ///
    /// # Errors
    ///
    /// If the turn does not come within `timeout`, at once where that is plain from the start, or
    /// if the cost is more than a limit that the pacer was told. Nothing is spent.
    pub fn wait(&self, cost: u64, timeout: Duration) -> Result<(), PaceError> {
        self.waiter(cost, timeout).block()
    }

    /// [`wait`](Self::wait) for a task. It joins the line when first polled, and dropping it costs
    /// nothing.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    ///
    /// # Panics
    ///
    /// On the real clock, if it has to sleep outside a Tokio runtime that has time enabled.
    #[cfg(feature = "tokio")]
    pub async fn wait_async(&self, cost: u64, timeout: Duration) -> Result<(), PaceError> {
        self.waiter(cost, timeout).sleep().await
    }

    /// [`wait`](Self::wait), a step at a time.
    pub(crate) fn waiter(&self, cost: u64, timeout: Duration) -> PaceWaiter {
        PaceWaiter::new(self, cost, self.now() + timeout.into(), None)
    }

    /// How long until a call of `cost` may go, if no reply comes and nobody else goes first. `None`
    /// if it never may. This takes no turn. On Redis, it blocks for the answer.
    pub fn delay(&self, cost: u64) -> Option<Duration> {
        let Shared { common, account, .. } = &*self.0;
        let told = match &common.strict {
            Some(strict) if !strict.fits(cost) => return None,
            Some(strict) => wait::block_on(strict.peek(account, cost, &common.clock)),
            None => Span::ZERO,
        };
        Some(self.learnt_delay(cost).max(told).into())
    }

    /// Learns from a reply, and ends one call in flight. A refusal pauses every caller.
    ///
    /// Names may be in any letter case, and malformed values are ignored. A `&http::HeaderMap`
    /// will do for `headers`.
    pub fn observe(
        &self,
        status: u16,
        headers: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) {
        self.take_in(None, None, &Reply::parse(status, headers));
    }

    /// [`observe`](Self::observe), for a refusal that only the reply's body shows, whatever its status.
    ///
    /// `retry_after` is any wait that the body names. Without one, the headers decide, as for a 429.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let pacer = tidegate::Pacer::new();
    /// let headers = [("Content-Type", "application/json")];
    /// pacer.observe_refusal(200, headers, Some(Duration::from_secs(60)));
    /// assert!(pacer.delay(1) > Some(Duration::from_secs(50)));
    /// ```
    pub fn observe_refusal(
        &self,
        status: u16,
        headers: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
        retry_after: Option<Duration>,
    ) {
        self.take_in(None, None, &Reply::parse(status, headers).refused(retry_after));
    }

    /// Ends one call in flight that got no reply, and makes every caller back off.
    pub fn observe_failure(&self) {
        self.update(|state, now| {
            state.abandon(None, true);
            state.main.estimate.back_off(now);
        });
    }

    /// Starts a request that is retried where that is safe.
    pub fn call(&self, method: &str) -> Call {
        Call::new(self, method)
    }

    fn take_in(
        &self,
        ticket: Option<Ticket>,
        route: Option<Route>,
        reply: &Reply,
    ) -> (ReplyFacts, Option<BucketId>) {
        self.update(|state, _| state.observe(ticket, route, reply, self.common().clock.now()))
    }

    /// Changes the estimates, and has the first waiter on each look at it again.
    fn update<T>(&self, change: impl FnOnce(&mut State, Timestamp) -> T) -> T {
        let mut state = self.lock();
        let result = change(&mut state, self.now());
        let (first, in_buckets) = (state.main.line.first(), state.buckets.take_wakers());
        drop(state);
        first.into_iter().chain(in_buckets).for_each(Waker::wake);
        result
    }

    fn learnt_delay(&self, cost: u64) -> Span {
        let now = self.now();
        self.lock().due(Clues::default(), cost, now).at - now
    }

    fn holds_back(&self) -> bool {
        self.lock().holds_back(self.now())
    }

    fn fits(&self, cost: u64) -> bool {
        self.common().strict.as_ref().is_none_or(|strict| strict.fits(cost))
    }

    /// Spends `cost` under the told limits and returns zero, or returns how long to wait.
    async fn spend(&self, cost: u64) -> Span {
        let Shared { common, account, .. } = &*self.0;
        match &common.strict {
            Some(strict) => strict.spend(account, cost, &common.clock).await,
            None => Span::ZERO,
        }
    }

    fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    fn common(&self) -> &Common {
        &self.0.common
    }

    fn now(&self) -> Timestamp {
        self.common().clock.now().at()
    }

    /// As with any lock, a process must not fork while another of its threads holds this one.
    fn lock(&self) -> MutexGuard<'_, State> {
        let process = process::id();
        let mut state = self.0.state.lock().unwrap_or_else(PoisonError::into_inner);
        if mem::replace(&mut state.process, process) != process {
            let seed = self.common().seed();
            state.main.leave_parent(seed);
            state.buckets.leave_parent(seed);
            self.0.account.forfeit();
        }
        state
    }
}

impl crate::__private::Stored for Pacer {
    fn is_remote(&self) -> bool {
        self.common().strict.as_ref().is_some_and(strict::Strict::is_remote)
    }
}

impl Default for Pacer {
    fn default() -> Self {
        Self::new()
    }
}

/// Does not show the key, which may be a secret.
impl fmt::Debug for Pacer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let last_reply = self.lock().last_reply;
        f.debug_struct("Pacer").field("last_reply", &last_reply).finish_non_exhaustive()
    }
}
