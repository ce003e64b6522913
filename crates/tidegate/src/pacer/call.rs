//! One logical request: its tries, and whether it may have another.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tidegate_core::Timestamp;

use super::estimate::Ticket;
use super::reply::{Refusal, Reply};
use super::{PaceError, PaceErrorKind, PaceWaiter, Pacer, ReplyFacts};

/// The methods that change nothing. `PUT` and `DELETE` are left out: a repeat can undo what
/// someone else did in between.
const READS: [&str; 5] = ["GET", "HEAD", "OPTIONS", "TRACE", "QUERY"];
const IDEMPOTENCY_KEYS: [&str; 2] = ["idempotency-key", "x-idempotency-key"];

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
    cost: u64,
    deadline: Timestamp,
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
    /// It is a refusal: discard it, wait, and send the request again.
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
            cost: 1,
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

    /// Replaces the pacer's [`deadline`](super::PacerBuilder::deadline), counting from now.
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.deadline = self.pacer.now() + deadline.into();
        self
    }

    /// Looks among the request's headers for an `Idempotency-Key` or `X-Idempotency-Key`, which
    /// lets a write be repeated when its outcome is unknown.
    pub fn headers(
        self,
        headers: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Self {
        let keyed = headers.into_iter().any(|(name, value)| {
            IDEMPOTENCY_KEYS.iter().any(|key| key.as_bytes().eq_ignore_ascii_case(name.as_ref()))
                && !value.as_ref().trim_ascii().is_empty()
        });
        if keyed { self.idempotent(true) } else { self }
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
        PaceWaiter::new(&self.pacer, self.cost, self.deadline, Some(Arc::clone(&self.progress)))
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

    /// If the try was `redirected`, the reply is to a later request, and its own may have taken effect.
    pub(super) fn hear(&mut self, reply: &Reply, redirected: bool) -> Result<Next, PaceError> {
        let facts = self.pacer.take_in(Some(self.land()), reply);
        self.progress.lock().last_reply = Some(facts);
        match reply.refusal() {
            None => Ok(Next::Done),
            Some(refusal) => {
                self.may_retry(redirected || refusal == Refusal::Unavailable).map(|()| Next::Retry)
            }
        }
    }

    /// Reports that a try got no reply. `sent` is `false` only if it cannot have reached the
    /// server, as when no connection was made. This call backs off, and others go on.
    ///
    /// # Errors
    ///
    /// If the call may not be tried again.
    pub fn observe_failure(&mut self, sent: bool) -> Result<(), PaceError> {
        let (ticket, failures) = (self.land(), self.attempts().saturating_sub(1));
        let not_before = self.pacer.update(|state, now| {
            state.estimate.abandon(Some(ticket), sent);
            now + state.estimate.backoff(failures)
        });
        self.progress.lock().not_before = not_before;
        self.may_retry(sent)
    }

    fn may_retry(&self, outcome_unknown: bool) -> Result<(), PaceError> {
        let Tries { attempts, last_reply, not_before, .. } = *self.progress.lock();
        let now = self.pacer.now();
        let due = self.pacer.lock().estimate.due(self.cost, now);
        let kind = if outcome_unknown && !self.idempotent {
            PaceErrorKind::OutcomeUnknown
        } else if attempts > self.pacer.common().max_retries {
            PaceErrorKind::RetriesExhausted
        } else if !self.replayable {
            PaceErrorKind::NotReplayable
        } else if due.earliest.max(not_before).max(now) > self.deadline {
            PaceErrorKind::Deadline
        } else {
            return Ok(());
        };
        let retry_after = Some(due.at.max(not_before) - now);
        Err(PaceError { kind, attempts, retry_after, last_reply, source: None })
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
            self.pacer.update(|state, _| state.estimate.abandon(in_flight, true));
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.abandon();
    }
}
