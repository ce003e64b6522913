//! A limiter's options.

use std::ffi::c_char;

use tidegate::{Algorithm, LimiterBuilder, WhenFull};

use crate::arguments::{flag, invalid, text, unused};
use crate::clock::tidegate_manual_clock;
use crate::status::Failure;

/// For N per period P: a burst of N, or of the limit's `burst`, with a unit back every P/N.
pub const TIDEGATE_ALGORITHM_GCRA: u32 = 0;
/// N in the current window plus the share of the previous one that is still in view.
pub const TIDEGATE_ALGORITHM_SLIDING_WINDOW: u32 = 1;
/// N in each window. Windows align to Unix time, and months and years to the UTC calendar, unless
/// the limit names a start, as in "1000/day in Europe/Paris".
pub const TIDEGATE_ALGORITHM_FIXED_WINDOW: u32 = 2;
/// At most N in any span of P, exactly. N is at most 10,000.
pub const TIDEGATE_ALGORITHM_SLIDING_LOG: u32 = 3;
/// Never more than N in any span of P, for any N. It may hold a unit for up to P/30 longer than the log.
pub const TIDEGATE_ALGORITHM_ROLLING_WINDOW: u32 = 4;
/// N in a window of P that starts at a key's first charge, and again at its first after that has ended.
pub const TIDEGATE_ALGORITHM_FIRST_HIT_WINDOW: u32 = 5;

/// A full table drops the nearby key that has spent the smallest share of its own quota.
pub const TIDEGATE_WHEN_FULL_EVICT: u32 = 0;
/// A full table denies a new key until a nearby one has recovered.
pub const TIDEGATE_WHEN_FULL_DENY: u32 = 1;

/// A limiter's options. Zero is each one's default.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_limiter_options<'a> {
    /// A `TIDEGATE_ALGORITHM_` constant.
    pub algorithm: u32,
    /// A `TIDEGATE_WHEN_FULL_` constant.
    pub when_full: u32,
    /// How many keys can be live at once with none lost, up to a billion. The default is a million,
    /// or as many as fit in 1 GiB of address space or 256 MiB of a file, if that is fewer. A file
    /// keeps the number that it was made with.
    pub max_keys: usize,
    /// A clock to use in place of the real one. The limiter keeps its own reference.
    pub clock: Option<&'a tidegate_manual_clock>,
    /// 1 asks Linux for transparent huge pages from the first key on, 2 MiB at a time. A table in
    /// memory takes them by itself once it has keys enough.
    pub huge_pages: u64,
    /// Where the state is kept: `memory`, which is the default, `file://PATH` for every process on
    /// the host, or `redis://HOST` or `rediss://HOST` for a fleet. Limiters on one store share a
    /// key's spent units wherever their algorithm and period are the same.
    pub store: *const c_char,
    /// 1 lets checks that pass share one reading of the clock for a millisecond, so a key can get its
    /// units back that much too soon. Denials go by the exact clock. The process then has one thread
    /// that keeps the time, and a forked child starts its own.
    pub coarse_clock: u64,
    /// Must be zero.
    pub reserved: [u64; 10],
}

impl tidegate_limiter_options<'_> {
    /// # Safety
    ///
    /// Unless NULL, `store` is a C string.
    pub(super) unsafe fn apply(&self, builder: LimiterBuilder) -> Result<LimiterBuilder, Failure> {
        unused(&self.reserved, "options")?;
        let mut builder = builder
            .algorithm(algorithm(self.algorithm)?)
            .when_full(when_full(self.when_full)?)
            .huge_pages(flag(self.huge_pages, "options.huge_pages")?)
            .coarse_clock(flag(self.coarse_clock, "options.coarse_clock")?);
        if self.max_keys != 0 {
            builder = builder.max_keys(self.max_keys);
        }
        if let Some(clock) = self.clock {
            builder = builder.clock(clock.0.clone());
        }
        if !self.store.is_null() {
            // SAFETY: the caller's promise is the same.
            builder = builder.store(unsafe { text(self.store, "options.store") }?);
        }
        Ok(builder)
    }
}

fn algorithm(number: u32) -> Result<Algorithm, Failure> {
    match number {
        TIDEGATE_ALGORITHM_GCRA => Ok(Algorithm::Gcra),
        TIDEGATE_ALGORITHM_SLIDING_WINDOW => Ok(Algorithm::SlidingWindow),
        TIDEGATE_ALGORITHM_FIXED_WINDOW => Ok(Algorithm::FixedWindow),
        TIDEGATE_ALGORITHM_SLIDING_LOG => Ok(Algorithm::SlidingLog),
        TIDEGATE_ALGORITHM_ROLLING_WINDOW => Ok(Algorithm::RollingWindow),
        TIDEGATE_ALGORITHM_FIRST_HIT_WINDOW => Ok(Algorithm::FirstHitWindow),
        _ => Err(unknown("algorithm", number, "a TIDEGATE_ALGORITHM_ constant")),
    }
}

fn when_full(number: u32) -> Result<WhenFull, Failure> {
    match number {
        TIDEGATE_WHEN_FULL_EVICT => Ok(WhenFull::Evict),
        TIDEGATE_WHEN_FULL_DENY => Ok(WhenFull::Deny),
        _ => Err(unknown("when_full", number, "a TIDEGATE_WHEN_FULL_ constant")),
    }
}

fn unknown(field: &str, number: u32, expected: &str) -> Failure {
    invalid(format_args!("options.{field} is {number}, and must be {expected}"))
}
