//! A lock-free rate limiter.
//!
//! ```
//! let limiter = tidegate::Limiter::new("60/minute; 1000/day")?;
//!
//! let decision = limiter.check("user-42");
//! assert!(decision.allowed());
//! assert_eq!(decision.remaining(), 59);
//! # Ok::<(), tidegate::Error>(())
//! ```
//!
//! [`Limiter`] counts each [`Key`] on its own, and [`GlobalLimiter`] counts all calls together.
//! A [`Semaphore`] caps each key's calls in flight. Share any of them by reference or in an `Arc`.
//! Tests use a [`ManualClock`], and never sleep.
//!
//! # Limits
//!
//! `60/minute`, `60 per minute`, `100 req/min`, `10r/s`, `2300/15m`, `5 per 30 seconds`,
//! `1_000/day` and `60/minute burst 10` are all limits, in any letter case. Join up to eight with
//! `;` or `,`, and they are charged together or not at all. Under [`Algorithm::FixedWindow`] a limit can
//! say when it resets: `1000/day in Europe/Paris`, `50/week from monday`, `10_000/month from day 15`.
//!
//! A call can carry [`Limits`] of its own, such as a customer's plan: see [`Limiter::under`].
//!
//! # Stores
//!
//! State is in the process's memory, unless [`LimiterBuilder::store`] names a file that every process
//! on the host shares, or a Redis that a fleet does.
//!
//! # Features
//!
//! - `redis`: the `redis://` and `rediss://` stores.
//! - `tokio`: `wait_async` and `acquire_async`, on Tokio's timer.
//! - `gate`: `Gate`, which gives HTTP requests a status, headers and a body from a policy file.
//! - `tower`: `GateLayer`, a gate as middleware for axum and other tower services.
//! - `pacer`: `Pacer`, which calls someone else's API as fast as its replies allow.
//! - `reqwest`: `PacerMiddleware`, pacing and retries for a reqwest client.

#[doc(hidden)]
pub mod __private;
#[cfg(feature = "gate")]
mod gate;
mod keeper;
mod limiter;
#[cfg(feature = "pacer")]
mod pacer;
mod semaphore;
mod sleep;
mod store;

#[cfg(feature = "tower")]
pub use gate::{Caller, GateBody, GateFuture, GateLayer, GateService};
#[cfg(feature = "gate")]
pub use gate::{
    Fields, Gate, GateBuilder, GateError, GateErrorKind, GateStats, Outcome, Request, RuleStats,
    Verdict,
};
pub use limiter::{Breakdown, GlobalLimiter, Limiter, LimiterBuilder, Stats, UnderLimits};
#[cfg(feature = "pacer")]
pub use pacer::{Call, Next, PaceError, PaceErrorKind, Pacer, PacerBuilder, Pacers, ReplyFacts};
#[cfg(feature = "reqwest")]
pub use pacer::{PaceCost, PaceKey, PaceRefusal, PacerMiddleware};
pub use semaphore::{Permit, Semaphore, SemaphoreBuilder};
pub use tidegate_core::{
    Algorithm, Decision, Error, ErrorKind, Key, KeySink, Limit, Limits, ManualClock, WhenFull,
};
