//! The engine behind [`tidegate`](https://docs.rs/tidegate). Depend on that crate: only what it
//! re-exports is stable.
//!
//! The modules are declared below in layers, from the bottom up. Each imports only from those before it,
//! which `tests/layers.rs` checks.
//!
//! A decision is *hash, find, decide, compare-and-swap*. `keyspace::cas_loop` is the loop that does it, and
//! the place to start reading. `operation` is the seam between what is asked and where it is kept.

// Values that every layer uses.
mod error;
mod state;
mod time;

mod decision;

// Atomics and mappings.
mod sync;

mod memory;

mod counters;
mod totals;

// Plain values and pure functions.
mod limit;

mod algorithm;

mod limits;

// Storage and time, which know no algorithm.
mod clock;
mod key;
mod queue;
mod table;

// What a store keeps.
mod bans;
mod overrides;
mod permits;
mod refunds;

mod keyspace;

// The seam, the two kinds of store behind it, and the choice between them.
mod operation;

mod local;

mod remote;

mod store;

#[cfg(all(test, tidegate_loom))]
mod models;

pub use algorithm::{Algorithm, KeyspaceId, LEDGER_RANK, Length, rolling_slice};
pub use bans::{BanSchedule, BanStatus};
pub use clock::{Clock, Every, ManualClock, Now};
pub use counters::{CounterPool, Counters, PooledCounters};
pub use decision::{Decision, DecisionParts, Spending, Tightness, binding};
pub use error::{Error, ErrorKind, error, nearest};
pub use key::{Digest, HashedPrefix, Key, KeyHash, KeySink};
pub use limit::{Limit, MAX_LIMITS, local_window_end, names_start, parse_limits};
pub use limits::{Limits, check_suits};
pub use local::{BindError, Bytes, StoreOptions, TableUsage};
pub use memory::file::Access;
pub use operation::{
    Admission, Answer, Ask, Binding, Bound, MAX_ASKS, Operation, OwnedBinding, Reading, Verb,
};
pub use overrides::{MAX_OVERRIDES, Overridden, Override, UNLIMITED};
pub use permits::{MAX_PERMITS, PERMIT_LIFE, Permit, PermitAsk};
pub use queue::{Place, Queues};
pub use refunds::Voucher;
pub use remote::{
    Change, Changes, Exchange, Item, Job, LeaseAsk, Leases, Manner, OnOutage, Remote, Replies,
    Reply, Round, Sweep,
};
pub use store::{Catalog, Ledger, Ledgers, Location, Route, Session, Shortcut, Store, complete};
pub use sync::{Current, CurrentRef, Owned, PerProcess, lock, without_signals};
pub use table::{Pressure, WhenFull};
pub use time::{Span, Timestamp};
pub use totals::Totals;
