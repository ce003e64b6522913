//! The units in which GCRA counts time.
//!
//! A limit's interval is always a whole number of *ticks*, which makes its arithmetic exact. Time
//! is stored in sixteenths of a nanosecond, and for most limits that is the tick too: their ticks are
//! *even*. For the rest, rounding the interval down to sixteenths would gain over a millionth, so they get
//! ticks of their own.

use crate::algorithm::divisor::product;
use crate::time::{Span, Timestamp};

/// Stored times have this many bits below the nanosecond.
pub(super) const FRACTION_BITS: u32 = 4;
const LENGTH_BITS: u32 = 28;

/// Ticks of any length from a sixteenth to a whole nanosecond, which fall on multiples of that
/// length since the epoch. No two share a sixteenth, so a stored time still names one tick.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ticks {
    /// In sixteenths, with [`LENGTH_BITS`] below the point.
    length: u64,
}

impl Ticks {
    /// The tick for `count` in `period`, and the ticks to the unit.
    pub(super) fn for_rate(count: u64, period: Span) -> (Self, u64) {
        let (count, sixteenths) = (count.max(1), period.0 << FRACTION_BITS);
        if sixteenths % count <= sixteenths / 1_000_001 {
            return (Self { length: 1 << LENGTH_BITS }, sixteenths / count);
        }
        let interval = period.0.div_ceil(count);
        let length = (u128::from(sixteenths) << LENGTH_BITS) / product(count, interval);
        (Self { length: length as u64 }, interval)
    }

    #[inline(always)]
    pub(super) fn is_even(self) -> bool {
        self.length == 1 << LENGTH_BITS
    }

    /// The ticks that fall in so many `sixteenths` from `now`.
    #[inline(always)]
    pub(super) fn within(self, sixteenths: u64, now: Timestamp) -> u64 {
        if self.is_even() {
            return sixteenths;
        }
        let time = (u128::from(sixteenths) << LENGTH_BITS) + self.phase(now);
        (time / u128::from(self.length)) as u64
    }

    /// The sixteenths from `now` until `ticks` have passed, rounded up.
    #[inline(always)]
    pub(super) fn until(self, ticks: u64, now: Timestamp) -> u64 {
        if self.is_even() {
            return ticks;
        }
        let time = product(ticks, self.length).saturating_sub(self.phase(now));
        u64::try_from(time.div_ceil(1 << LENGTH_BITS)).unwrap_or(u64::MAX)
    }

    /// The time since the last tick, in the unit of the length.
    #[inline]
    fn phase(self, now: Timestamp) -> u128 {
        (u128::from(now.0) << (FRACTION_BITS + LENGTH_BITS)) % u128::from(self.length)
    }
}
