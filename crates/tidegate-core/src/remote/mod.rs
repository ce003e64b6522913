//! A store on another host, as the engine sees it.

mod job;
pub(crate) mod lease;
mod link;
mod mirror;

use std::fmt::Debug;
use std::pin::Pin;

pub use job::{Change, Changes, Item, Job, LeaseAsk, Reply};
pub use lease::{Leases, Round};
pub(crate) use link::Link;
pub use link::Manner;

use crate::algorithm::KeyspaceId;
use crate::error::Error;
use crate::key::Digest;
use crate::time::{Span, Timestamp};

/// For each job its reply, or `None` if the store did not give one in time.
pub type Replies = Vec<Option<Reply>>;

/// Replies that are on their way.
pub type Exchange = Pin<Box<dyn Future<Output = Replies> + Send>>;

/// Runs jobs on a store that many hosts share. Its `Debug` shows no credential.
pub trait Remote: Debug + Digest {
    /// Runs the jobs on this thread, each as a step of its own, and within the store's timeout.
    /// Jobs on one key run in order, and no job runs twice.
    ///
    /// `at` stands in for the store's clock, when the caller has a manual one.
    fn run(&self, jobs: &[Job], at: Option<Timestamp>) -> Replies;

    /// [`run`](Self::run) without blocking, under any executor. The jobs may run even if the future is
    /// dropped.
    fn submit(&self, jobs: Vec<Job>, at: Option<Timestamp>) -> Exchange;

    /// Forgets every key in these keyspaces, on this thread, and says how many there were.
    ///
    /// # Errors
    ///
    /// If the store does not answer, or refuses.
    fn clear(&self, keyspaces: Sweep<'_>) -> Result<u64, Error>;

    /// What answers a job that the store did not.
    fn on_outage(&self) -> OnOutage;

    /// The term of each lease, if busy keys are to have them. It must then run [`Job::Lease`].
    fn lease(&self) -> Option<Span> {
        None
    }

    /// Whether its owner runs the [rounds](Leases::begin_round) that renew leases, as a simulation does.
    /// Otherwise a thread does.
    fn runs_rounds(&self) -> bool {
        false
    }

    /// Why the store is not answering, if it is not.
    fn fault(&self) -> Option<String>;
}

/// Which keyspaces to clear.
#[derive(Clone, Copy, Debug)]
pub enum Sweep<'a> {
    /// Just these.
    Only(&'a [KeyspaceId]),
    /// All that are [a ledger's](KeyspaceId::is_of_ledger).
    Ledgers,
}

/// What answers while a remote store does not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnOutage {
    /// The same limits, counted in this process alone.
    #[default]
    Local,
    /// Every request passes.
    Allow,
    /// No request passes.
    Deny,
}

impl OnOutage {
    /// What an outage means, for a log.
    pub fn consequence(self) -> &'static str {
        match self {
            Self::Local => "this process counts alone",
            Self::Allow => "requests are allowed",
            Self::Deny => "requests are denied",
        }
    }
}
