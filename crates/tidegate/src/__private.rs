//! What the bindings and the command need, and users do not. Nothing here is stable.

pub use tidegate_core::{
    Access, Bytes, DecisionParts, KeyHash, Ledger, Ledgers, Manner, Span, Spending, TableUsage,
    complete,
};

#[cfg(feature = "gate")]
pub use crate::gate::usage;
pub use crate::limiter::Waiter;
#[cfg(feature = "pacer")]
pub use crate::pacer::PaceWaiter;
pub use crate::semaphore::PermitWaiter;
use crate::store::StoreName;
use crate::{Breakdown, Decision, Error, Key, Limiter, ManualClock, UnderLimits};

/// Something that keeps its state in a store.
pub trait Stored {
    /// Whether its calls go over the network, so that a binding should let other threads run meanwhile.
    fn is_remote(&self) -> bool;
}

/// The ledgers in a store.
///
/// # Errors
///
/// As for a limiter on that store.
pub fn ledgers(
    store: &str,
    max_keys: Option<usize>,
    clock: Option<ManualClock>,
) -> Result<Ledgers, Error> {
    let options = tidegate_core::StoreOptions { max_keys, ..Default::default() };
    StoreName::new(store).open(options, clock).map(Ledgers::new)
}

/// A limiter under its own limits, so that a binding needs one body for each verb.
pub fn under_own_limits(limiter: &Limiter) -> UnderLimits<'_> {
    limiter.own()
}

/// A check on a remote store, if a lease can answer it with no wait. Otherwise it does nothing.
#[inline]
pub fn check_leased(limiter: &Limiter, key: impl Key, cost: u64) -> Option<Decision> {
    limiter.check_leased(key, cost)
}

/// [`UnderLimits::peek_each`] for a task.
pub async fn peek_each_async(limiter: UnderLimits<'_>, key: impl Key, cost: u64) -> Breakdown {
    limiter.peek_each_async(key, cost).await
}

/// [`Pacer::wait`](crate::Pacer::wait), a step at a time.
#[cfg(feature = "pacer")]
pub fn pacer_waiter(pacer: &crate::Pacer, cost: u64, timeout: std::time::Duration) -> PaceWaiter {
    pacer.waiter(cost, timeout)
}

/// [`Call::wait`](crate::Call::wait), a step at a time.
#[cfg(feature = "pacer")]
pub fn call_waiter(call: &mut crate::Call) -> PaceWaiter {
    call.waiter()
}

/// [`Call::route`](crate::Call::route), for a call that cannot be moved.
#[cfg(feature = "pacer")]
pub fn set_route(call: &crate::Call, path: &[u8]) {
    call.set_route(path);
}

/// Whether a call's headers show that it comes from an SDK with retries of its own.
#[cfg(feature = "pacer")]
pub fn is_from_sdk(call: &crate::Call) -> bool {
    call.is_from_sdk()
}

/// The tables of a gate's policy: as they are, and as they would be in a new state file.
#[cfg(feature = "gate")]
pub fn tables(gate: &crate::Gate) -> (Vec<TableUsage>, Result<Vec<TableUsage>, String>) {
    gate.tables()
}

/// Has a gate do no more to its store than this.
#[cfg(feature = "gate")]
pub fn with_access(builder: crate::GateBuilder, access: Access) -> crate::GateBuilder {
    builder.access(access)
}

/// An override's rule, attribute, value and limits.
pub type Override = (String, String, Vec<u8>, String);

/// The text of a gate's policy, and the overrides that were set while it ran.
#[cfg(feature = "gate")]
pub fn in_force(gate: &crate::Gate) -> (String, Vec<Override>) {
    gate.describe()
}
