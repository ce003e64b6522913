//! The engine behind [`tidegate`](https://docs.rs/tidegate). Depend on that crate: only what it
//! re-exports is stable.
//!
//! A decision is *hash, find, decide, swap*, and each step has its module:
//!
//! | Step | Module | Knows nothing of |
//! |---|---|---|
//! | hash | `key` | the table's layout |
//! | find, swap | `table` | algorithms |
//! | decide | `algorithm` | atomics |
//!
//! `meter::update` is the loop that joins them, and the place to start reading. A `store` puts
//! the tables in private memory or in a shared `file`, or else sends its work to a `remote`.

mod algorithm;
mod bans;
mod clock;
mod counters;
mod decision;
mod error;
mod file;
mod joint;
mod key;
mod limit;
mod meter;
mod queue;
mod remote;
mod site;
mod store;
mod sync;
mod table;
mod tally;
mod time;

#[cfg(all(test, tidegate_loom))]
mod models;

pub use algorithm::Algorithm;
pub use bans::{Bans, Sentence, Tariff};
pub use clock::{Clock, ManualClock, Now};
pub use counters::Counters;
pub use decision::{Decision, Tightness};
pub use error::{Error, ErrorKind, nearest};
pub use joint::{Demand, check_together};
pub use key::{Key, KeyHash, KeySink};
pub use limit::{Limit, MAX_LIMITS};
pub use meter::Meter;
pub use queue::{Place, Queues};
pub use remote::{
    Answer, Ask, Exchange, Job, Link, Manner, OnOutage, Reading, Remote, Replies, Reply, Verb,
    complete,
};
pub use store::{LaneId, Length, Store, StoreOptions};
pub use sync::Current;
pub use table::{Pressure, WhenFull};
pub use tally::Tally;
pub use time::{Span, Timestamp};
