//! One logical request: its tries, and whether it may have another.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tidegate_core::{Span, Timestamp};

use super::buckets::Clues;
use super::estimate::Ticket;
use super::reply::{Refusal, Reply};
use super::route::{Route, hash};
use super::{PaceError, PaceErrorKind, PaceWaiter, Pacer, ReplyFacts};

/// The methods that change nothing. `PUT` and `DELETE` are left out: a repeat can undo what
/// someone else did in between.
const READS: [&str; 5] = ["GET", "HEAD", "OPTIONS", "TRACE", "QUERY"];
const IDEMPOTENCY_KEYS: [&str; 2] = ["idempotency-key", "x-idempotency-key"];
/// How the SDKs that Stainless generates, such as `openai`, number their own retries, from 0.
const SDK_RETRY_COUNT: &str = "x-stainless-retry-count";

/// One request and its retries, for any HTTP client. Start with [`Pacer::call`].
///
/// Wait, send, and report how it went, until that gives [`Next::Done`] or an error. Send the same
/// request each time. Dropping a call in mid-flight frees its place at once.
///
/// ```
/// use tidegate::{Next, Pacer};
///
/// # let mut statuses = [429, 201].into_iter();
/// # let mut send = || Ok::<_, std::io::Error>((statuses.next().unwrap(), [("Retry-After", "0")]));
/// let pacer = Pacer::new();
/// let mut call = pacer.call("POST").headers([("Idempotency-Key", "order-1017")]);
/// let status = loop {
///     call.wait()?;
///     match send() {
///         Ok((status, headers)) if call.observe(status, headers)? == Next::Done => break status,
///         Ok(_) => {}
///         Err(_) => call.observe_failure(true)?,
///     }
/// };
/// assert_eq!((status, call.attempts()), (201, 2));
/// # Ok::<(), tidegate::PaceError>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Call {
    pacer: Pacer,
    /// A hash of it.
    method: u64,
    cost: u64,
    deadline: Timestamp,
    max_retries: u32,
    /// An SDK sent it, and will itself retry whatever is not a refusal.
    is_from_sdk: bool,
    /// Whether a repeat is harmless even if the last try took effect.
    idempotent: bool,
    replayable: bool,
    progress: Arc<Progress>,
}

/// What to do with a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Next {
    /// It is the answer, whatever its status.
    Done,
    /// It is a refusal, or asks for another try: discard it, wait, and send the request again.
    Retry,
}

/// What a call shares with its waiter. This lock is never held together with the pacer's.
#[derive(Debug, Default)]
pub(super) struct Progress(Mutex<Tries>);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tries {
    pub(super) attempts: u32,
    pub(super) last_reply: Option<ReplyFacts>,
    pub(super) not_before: Timestamp,
    pub(super) clues: Clues,
    /// How much longer it may wait, in real time.
    pub(super) timeout: Option<Duration>,
    first_refused: Option<Timestamp>,
    in_flight: Option<Ticket>,
}

impl Progress {
    pub(super) fn lock(&self) -> MutexGuard<'_, Tries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Tries {
    pub(super) fn depart(&mut self, ticket: Option<Ticket>) {
        self.attempts = self.attempts.saturating_add(1);
        self.in_flight = ticket;
    }
}

impl Call {
    pub(super) fn new(pacer: &Pacer, method: &str) -> Self {
        Self {
            pacer: pacer.clone(),
            method: hash(method.to_ascii_uppercase()),
            cost: 1,
            max_retries: pacer.common().max_retries,
            is_from_sdk: false,
            deadline: pacer.now() + pacer.common().deadline.into(),
            idempotent: READS.iter().any(|read| read.eq_ignore_ascii_case(method)),
            replayable: true,
            progress: Arc::default(),
        }
    }

    /// What each try costs, such as an estimate of its tokens. The default is 1.
    pub fn cost(mut self, cost: u64) -> Self {
        self.cost = cost;
        self
    }

    /// The request's path. Where replies name a bucket, the pacer learns which paths draw on which,
    /// and holds this call back only for its own.
    pub fn route(self, path: &str) -> Self {
        self.set_route(path.as_bytes());
        self
    }

    pub(crate) fn set_route(&self, path: &[u8]) {
        let route = Route::new(self.method, &String::from_utf8_lossy(path));
        self.progress.lock().clues.route = Some(route);
    }

    /// The request's own timeout, which bounds all its waits together. Time spent on tries does not
    /// count, and the [`deadline`](Self::deadline) still applies. It is real time, even on a manual clock.
    pub fn timeout(self, timeout: Duration) -> Self {
        self.progress.lock().timeout = Some(timeout);
        self
    }

    /// Replaces the pacer's [`deadline`](super::PacerBuilder::deadline), counting from now.
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.deadline = self.pacer.now() + deadline.into();
        self
    }

    /// Looks among the request's headers for an `Idempotency-Key` or `X-Idempotency-Key`, which
    /// lets a write be repeated when its outcome is unknown.
    ///
    /// It also looks for `X-Stainless-Retry-Count`, from an SDK that has retries of its own. So that
    /// the two do not multiply, only a refusal is then retried, and only of the SDK's first try.
    pub fn headers(
        mut self,
        headers: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Self {
        for (name, value) in headers {
            let is = |known: &str| known.as_bytes().eq_ignore_ascii_case(name.as_ref());
            let value = value.as_ref().trim_ascii();
            self.idempotent |= IDEMPOTENCY_KEYS.into_iter().any(is) && !value.is_empty();
            if is(SDK_RETRY_COUNT) {
                self.is_from_sdk = true;
                self.max_retries = if value == b"0" { self.max_retries } else { 0 };
            }
        }
        self
    }

    pub(crate) fn is_from_sdk(&self) -> bool {
        self.is_from_sdk
    }

    /// Says outright whether a repeat is harmless, as when the key is in the body.
    pub fn idempotent(mut self, idempotent: bool) -> Self {
        self.idempotent = idempotent;
        self
    }

    /// Whether the body can be sent again, as a stream cannot. The default is `true`.
    pub fn replayable(mut self, replayable: bool) -> Self {
        self.replayable = replayable;
        self
    }

    /// How many tries have been let go.
    pub fn attempts(&self) -> u32 {
        self.progress.lock().attempts
    }

    /// Blocks until the next try may go.
    ///
    /// # Errors
    ///
    /// As for [`Pacer::wait`].
    pub fn wait(&mut self) -> Result<(), PaceError> {
        self.waiter().block()
    }

    /// [`wait`](Self::wait) for a task, on Tokio's timer.
    ///
    /// # Errors
    ///
    /// As for [`Pacer::wait`].
    #[cfg(feature = "tokio")]
    pub async fn wait_async(&mut self) -> Result<(), PaceError> {
        self.waiter().sleep().await
    }

    /// [`wait`](Self::wait), a step at a time.
    pub(crate) fn waiter(&mut self) -> PaceWaiter {
        self.abandon();
        PaceWaiter::new(&self.pacer, self.cost, self.last_start(), Some(Arc::clone(&self.progress)))
    }

    /// Reports the reply to a try, to this call and to its pacer.
    ///
    /// # Errors
    ///
    /// If the reply is a refusal, and the call may not be tried again.
    pub fn observe(
        &mut self,
        status: u16,
        headers: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<Next, PaceError> {
        self.hear(&Reply::parse(status, headers), false)
    }

    /// [`observe`](Self::observe), for a refusal that only the reply's body shows, as in
    /// [`Pacer::observe_refusal`]. The try is taken to have had no effect.
    ///
    /// # Errors
    ///
    /// If the call may not be tried again.
    pub fn observe_refusal(
        &mut self,
        status: u16,
        headers: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
        retry_after: Option<Duration>,
    ) -> Result<Next, PaceError> {
        self.hear(&Reply::parse(status, headers).refused(retry_after), false)
    }

    /// If the try was `redirected`, the reply is to a later request, and its own may have taken effect.
    pub(super) fn hear(&mut self, reply: &Reply, redirected: bool) -> Result<Next, PaceError> {
        let route = self.progress.lock().clues.route.filter(|_| !redirected);
        let (facts, bucket) = self.pacer.take_in(Some(self.land()), route, reply);
        let mut tries = self.progress.lock();
        tries.last_reply = Some(facts);
        tries.clues.bucket = bucket.or(tries.clues.bucket);
        drop(tries);

        match (reply.refusal, reply.should_retry) {
            (Some(refusal), None | Some(true)) => {
                self.outlast_window(reply);
                let may_have_run = refusal == Refusal::Unavailable && reply.should_retry.is_none();
                self.may_retry(redirected || may_have_run, self.max_retries).map(|()| Next::Retry)
            }
            // An error that is not a refusal is the answer, once it cannot be tried again.
            (None, Some(true)) if !self.is_from_sdk => {
                self.back_off(facts.retry_after);
                Ok(self
                    .may_retry(redirected, self.max_retries)
                    .map_or(Next::Done, |()| Next::Retry))
            }
            _ => Ok(Next::Done),
        }
    }

    /// Reports that a try got no reply. `sent` is `false` only if it cannot have reached the
    /// server, as when no connection was made. This call backs off, and others go on.
    ///
    /// # Errors
    ///
    /// If the call may not be tried again.
    pub fn observe_failure(&mut self, sent: bool) -> Result<(), PaceError> {
        let ticket = self.land();
        self.pacer.update(|state, _| state.abandon(Some(ticket), sent));
        self.back_off(None);
        self.may_retry(sent, if self.is_from_sdk { 0 } else { self.max_retries })
    }

    /// Holds this call back by itself, for as long as the server asked or else longer with each try.
    fn back_off(&self, asked: Option<Span>) {
        let failures = self.attempts().saturating_sub(1);
        let wait = asked.unwrap_or_else(|| self.pacer.lock().main.estimate.backoff(failures));
        let not_before = self.pacer.now() + wait.min(self.pacer.common().tuning.max_wait);
        self.progress.lock().not_before = not_before;
    }

    /// Backoff alone would spend every retry within seconds. So after a refusal that names no wait,
    /// the last retry is kept for the end of the shortest known window that is longer than that.
    fn outlast_window(&self, refusal: &Reply) {
        let (now, common) = (self.pacer.now(), self.pacer.common());
        let since = *self.progress.lock().first_refused.get_or_insert(now);
        let Tries { attempts, clues, .. } = *self.progress.lock();
        if attempts != self.max_retries || !refusal.leaves_the_wait_open() {
            return;
        }
        let mut state = self.pacer.lock();
        let backed_off = state.due(clues, self.cost, now).at - since;
        let learnt = state.windows_at(clues, since);
        drop(state);
        let told = common.strict.iter().flat_map(|strict| &strict.periods);
        let windows = learnt.into_iter().chain(told.map(|&period| (period, since + period)));
        if let Some((_, end)) = windows.filter(|&(length, _)| length > backed_off).min() {
            let end = end.min(now + common.tuning.max_wait);
            if end <= self.last_start() {
                self.progress.lock().not_before = end;
            }
        }
    }

    /// The latest that the next try may go.
    fn last_start(&self) -> Timestamp {
        let timeout =
            self.progress.lock().timeout.filter(|_| !self.pacer.common().has_manual_clock());
        timeout.map_or(self.deadline, |left| self.deadline.min(self.pacer.now() + left.into()))
    }

    fn may_retry(&self, outcome_unknown: bool, max_retries: u32) -> Result<(), PaceError> {
        let Tries { attempts, last_reply, not_before, clues, .. } = *self.progress.lock();
        let now = self.pacer.now();
        let due = self.pacer.lock().due(clues, self.cost, now);
        let kind = if outcome_unknown && !self.idempotent {
            PaceErrorKind::OutcomeUnknown
        } else if attempts > max_retries {
            PaceErrorKind::RetriesExhausted
        } else if !self.replayable {
            PaceErrorKind::NotReplayable
        } else if due.earliest.max(not_before).max(now) > self.last_start() {
            PaceErrorKind::Deadline
        } else {
            return Ok(());
        };
        Err(PaceError::new(kind, attempts, Some(due.at.max(not_before) - now), last_reply))
    }

    /// Ends the try in flight. One that went without waiting still counts as a try.
    fn land(&self) -> Ticket {
        let mut tries = self.progress.lock();
        tries.in_flight.take().unwrap_or_else(|| {
            tries.depart(None);
            Ticket::UNISSUED
        })
    }

    fn abandon(&self) {
        let in_flight = self.progress.lock().in_flight.take();
        if in_flight.is_some() {
            self.pacer.update(|state, _| state.abandon(in_flight, true));
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.abandon();
    }
}
