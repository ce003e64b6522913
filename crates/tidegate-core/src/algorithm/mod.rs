//! The four ways to count, as pure functions of a state and a time.

mod divisor;
mod fixed_window;
mod gcra;
mod sliding_log;
mod sliding_window;
mod ticks;
mod windows;

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

pub(crate) use fixed_window::FixedWindow;
pub(crate) use gcra::{Gcra, TAG_BITS};
pub(crate) use sliding_log::SlidingLog;
pub(crate) use sliding_window::SlidingWindow;
pub(crate) use ticks::{Even, Uneven};
pub(crate) use windows::{Months, Periods};

use crate::error::{Error, ErrorKind, nearest};
use crate::limit::Limit;
use crate::table::State;
use crate::time::{Span, Timestamp};

/// How a limit of N per period P is enforced.
///
/// Only [`SlidingLog`](Self::SlidingLog) is strict. The others can pass nearly 2N in one span of P.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// A burst of N, or of the limit's `burst`, with a unit back every P/N. Also known as the
    /// token bucket and the leaky bucket.
    #[default]
    Gcra,
    /// N in the current window plus the share of the previous one that is still in view.
    SlidingWindow,
    /// N in each window. Windows align to Unix time, and months and years to the UTC calendar.
    FixedWindow,
    /// At most N in any span of P, exactly. N is at most 10,000.
    SlidingLog,
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: &[Self] =
        &[Self::Gcra, Self::SlidingWindow, Self::FixedWindow, Self::SlidingLog];

    /// The name that [`FromStr`] reads, such as `sliding-window`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gcra => "gcra",
            Self::SlidingWindow => "sliding-window",
            Self::FixedWindow => "fixed-window",
            Self::SlidingLog => "sliding-log",
        }
    }

    /// The notes that a key may come to use under `limit`.
    pub(crate) fn notes(self, limit: &Limit) -> Option<RangeInclusive<u32>> {
        match self {
            Self::Gcra | Self::FixedWindow => None,
            Self::SlidingWindow => Some(SlidingWindow::NOTES),
            Self::SlidingLog => Some(SlidingLog::notes(limit.count)),
        }
    }

    pub(crate) fn accepts(self, limit: &Limit) -> Result<(), Error> {
        let fault = if self != Self::Gcra && limit.burst.is_some() {
            format!("{self} has no burst; drop it, or use gcra")
        } else if self == Self::SlidingLog && limit.count > SlidingLog::MAX_COUNT {
            format!("{self} counts to at most {}; use sliding-window", SlidingLog::MAX_COUNT)
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::InvalidLimit, format!("invalid limit \"{limit}\": {fault}")))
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
                None => "choose gcra, sliding-window, fixed-window or sliding-log".to_owned(),
            };
            Error::new(ErrorKind::InvalidOption, format!("unknown algorithm {shown:?}; {help}"))
        })
    }
}

/// An algorithm with one limit's figures in it.
pub(crate) trait Scheme {
    /// Whether the state lives in a note, with only [`Account::summary`] in the cell.
    const STATE_IN_NOTE: bool = false;

    /// Brings a stored state up to `now`.
    fn open<'a>(&'a self, state: State, notes: impl Notes + 'a, now: Timestamp) -> impl Account;

    /// Weighs cells at `now`: zero for a key that has recovered, and more the further it is from
    /// that. It holds for every limit with this period, since they share a table.
    fn burden(&self, now: Timestamp) -> impl Fn(State) -> u64;

    /// When a cell's burden reaches zero.
    fn recovery(&self, cell: State) -> Timestamp;
}

/// One key under one limit at one instant.
///
/// An account may be opened on a state or notes that another thread is rewriting. Its answers are then
/// thrown away, but it must not panic on the way to them.
pub(crate) trait Account {
    /// The units that a recovered key has.
    fn capacity(&self) -> u64;
    fn remaining(&self) -> u64;
    /// False for any cost, zero included, while the key is in debt.
    fn fits(&self, cost: u64) -> bool;
    /// For a cost that is within the capacity and does not fit now.
    fn retry_after(&self, cost: u64) -> Span;
    fn reset_after(&self) -> Span;

    /// Spends a cost that fits.
    fn spend(&mut self, cost: u64);
    /// Spends any cost, into debt if need be.
    fn overdraw(&mut self, cost: u64);
    /// Gives back the most recently spent units.
    fn refund(&mut self, cost: u64);
    /// Takes back one earlier charge, without ever taking back anyone else's.
    fn undo(&mut self, charge: &Receipt);

    /// Whether the state may have been written at a later time than the account was opened at.
    fn may_be_ahead(&self) -> bool;

    /// Converts a state that was stored under another rate, and says whether it was. Until then
    /// such an account says that it may be ahead.
    #[inline(always)]
    fn convert(&mut self) -> bool {
        false
    }

    /// Writes any notes, and gives the state to store. `None` if a note could not be written.
    fn save(&self) -> Option<State>;

    /// Under [`Scheme::STATE_IN_NOTE`], what to store in place of `cell`.
    fn summary(&self, cell: State) -> Summary {
        Summary { before: cell, after: None }
    }
}

/// One key's notes. See [`Annex`](crate::table::Annex) for the rule that writes must keep.
pub(crate) trait Notes: Copy {
    /// Whether a note that the limit in force has no use for can be read and written all the same.
    fn has(self, number: u32) -> bool;
    fn read(self, number: u32) -> u128;
    /// `None` if the key's state has changed since it was read.
    fn write(self, number: u32, value: u128) -> Option<()>;
}

/// The cell of a key whose state lives in a note.
pub(crate) struct Summary {
    /// To store before the state. It keeps the slot for as long as the old state or the new needs it.
    pub(crate) before: State,
    /// To store after the state, if that recovers sooner. Every other call's `before` then differs
    /// from this one's, so a call in between is sure to be noticed.
    pub(crate) after: Option<State>,
}

/// The record of a charge, from which it can be undone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Receipt {
    pub(crate) cost: u64,
    pub(crate) at: Timestamp,
    /// The state that the charge stored.
    pub(crate) stored: State,
}

#[inline(always)]
const fn mask(bits: u32) -> u128 {
    (1 << bits) - 1
}
