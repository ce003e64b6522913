//! The ways to count, as pure functions of a limit, a state and a time.
//!
//! Each algorithm is a [`Scheme`], which opens an [`Account`] on a key's state.

mod divisor;
mod first_hit;
mod fixed_window;
pub(crate) mod gcra;
mod keyspace_id;
mod pooled_log;
mod quota;
mod rolling_window;
mod scheme;
mod sliding_log;
mod sliding_window;
mod usual;
mod windows;

use std::fmt;
use std::str::FromStr;

pub(crate) use first_hit::FirstHit;
pub(crate) use fixed_window::FixedWindow;
use gcra::Gcra;
pub use keyspace_id::{KeyspaceId, LEDGER_RANK, Length};
pub(crate) use pooled_log::PooledLog;
pub(crate) use quota::Quota;
use rolling_window::RollingWindow;
pub use rolling_window::rolling_slice;
pub(crate) use scheme::{Account, Backlog, Pool, Receipt, Scheme, SideWords, Summary};
pub(crate) use sliding_log::SlidingLog;
pub(crate) use sliding_window::SlidingWindow;
pub(crate) use usual::Usual;
use windows::Months;
pub(crate) use windows::Periods;

use crate::error::{Error, ErrorKind, error, nearest};
use crate::limit::Limit;

/// How a limit of N per period P is enforced.
///
/// [`SlidingLog`](Self::SlidingLog) and [`RollingWindow`](Self::RollingWindow) are strict. The others can
/// pass nearly 2N in one span of P.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// A burst of N, or of the limit's `burst`, with a unit back every P/N. Also known as the
    /// token bucket and the leaky bucket.
    #[default]
    Gcra,
    /// N in the current window plus the share of the previous one that is still in view.
    SlidingWindow,
    /// N in each window. Windows align to Unix time, and months and years to the UTC calendar,
    /// unless the limit names a start, as in `1000/day in Europe/Paris`.
    FixedWindow,
    /// At most N in any span of P, exactly. N is at most 10,000.
    SlidingLog,
    /// Never more than N in any span of P, for any N. It may hold a unit for up to P/30 longer than the
    /// log would.
    RollingWindow,
    /// N in a window of P that starts at a key's first charge, and again at its first after that has ended.
    FirstHitWindow,
    /// A log of any size, which only ledgers use. It is no part of the API.
    #[doc(hidden)]
    PooledLog,
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: &[Self] = &[
        Self::Gcra,
        Self::SlidingWindow,
        Self::FixedWindow,
        Self::SlidingLog,
        Self::RollingWindow,
        Self::FirstHitWindow,
    ];

    /// The name that [`FromStr`] reads, such as `sliding-window`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gcra => "gcra",
            Self::SlidingWindow => "sliding-window",
            Self::FixedWindow => "fixed-window",
            Self::SlidingLog => "sliding-log",
            Self::RollingWindow => "rolling-window",
            Self::FirstHitWindow => "first-hit-window",
            Self::PooledLog => "pooled-log",
        }
    }

    pub(crate) fn accepts(self, limit: &Limit) -> Result<(), Error> {
        let fault = if self != Self::Gcra && limit.burst.is_some() {
            format!("{self} has no burst; drop it, or use gcra")
        } else if self == Self::SlidingLog && limit.count > SlidingLog::MAX_COUNT {
            format!("{self} counts to at most {}; use sliding-window", SlidingLog::MAX_COUNT)
        } else if self != Self::FixedWindow && limit.start.is_given() {
            format!("{self} does not reset at set times; choose the algorithm fixed-window")
        } else {
            return Ok(());
        };
        Err(error(ErrorKind::InvalidLimit, format!("invalid limit \"{limit}\": {fault}")))
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Takes any letter case, `_` for `-`, and `token-bucket` and `leaky-bucket` for `gcra`.
impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let shown: String = text.chars().take(64).collect();
        let name = shown.to_ascii_lowercase().replace('_', "-");
        if matches!(name.as_str(), "token-bucket" | "leaky-bucket") {
            return Ok(Self::Gcra);
        }
        Self::ALL.iter().copied().find(|known| known.name() == name).ok_or_else(|| {
            let help = match nearest(&name, Self::ALL.iter().map(|known| known.name())) {
                Some(name) => format!("did you mean {name:?}?"),
                None => {
                    "choose gcra, sliding-window, fixed-window, sliding-log, rolling-window or \
                         first-hit-window"
                        .to_owned()
                }
            };
            error(ErrorKind::InvalidOption, format!("unknown algorithm {shown:?}; {help}"))
        })
    }
}

/// The [`Scheme`] of one keyspace.
#[derive(Clone, Debug)]
#[repr(u8)]
pub(crate) enum AnyScheme {
    Gcra(Gcra),
    SlidingWindow(SlidingWindow),
    FixedWindow(FixedWindow<Periods>),
    FirstHit(FirstHit<false>),
    CalendarWindow(FixedWindow<Months>),
    LocalWindow(FirstHit<true>),
    SlidingLog(SlidingLog),
    RollingWindow(RollingWindow),
    PooledLog(PooledLog),
}

impl AnyScheme {
    pub(crate) fn new(id: KeyspaceId) -> Self {
        let period = id.period.nominal();
        match (id.algorithm, id.period) {
            (_, Length::Months(months)) => {
                Self::CalendarWindow(FixedWindow::new(Months::of(months)))
            }
            (_, Length::LocalDays(_) | Length::LocalMonths(_)) => {
                Self::LocalWindow(FirstHit::new(period))
            }
            (Algorithm::Gcra, _) => Self::Gcra(Gcra { period }),
            (Algorithm::SlidingWindow, _) => {
                Self::SlidingWindow(SlidingWindow::new(Periods::of(period)))
            }
            (Algorithm::FixedWindow, _) => Self::FixedWindow(FixedWindow::new(Periods::of(period))),
            (Algorithm::SlidingLog, _) => Self::SlidingLog(SlidingLog { period }),
            (Algorithm::RollingWindow, _) => Self::RollingWindow(RollingWindow::new(period)),
            (Algorithm::FirstHitWindow, _) => Self::FirstHit(FirstHit::new(period)),
            (Algorithm::PooledLog, _) => Self::PooledLog(PooledLog { period }),
        }
    }
}

/// Evaluates `$body` with an [`AnyScheme`]'s scheme at its own type.
macro_rules! with_scheme {
    ($any:expr, |$scheme:ident| $body:expr) => {
        match $any {
            AnyScheme::Gcra($scheme) => $body,
            AnyScheme::SlidingWindow($scheme) => $body,
            AnyScheme::FixedWindow($scheme) => $body,
            AnyScheme::FirstHit($scheme) => $body,
            AnyScheme::CalendarWindow($scheme) => $body,
            AnyScheme::LocalWindow($scheme) => $body,
            AnyScheme::SlidingLog($scheme) => $body,
            AnyScheme::RollingWindow($scheme) => $body,
            AnyScheme::PooledLog($scheme) => $body,
        }
    };
}
pub(crate) use with_scheme;

#[inline(always)]
const fn mask(bits: u32) -> u128 {
    (1 << bits) - 1
}
