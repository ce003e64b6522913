//! The rate at which a key recovers, and the 12-bit *tag* that names it in the key's state.
//!
//! | Tags | Stand for |
//! |---|---|
//! | below 2,048 | a count that the keyspace has *interned*: that of a limit which it was set up with |
//! | from 2,048 | a count, rounded down to six significant bits. The key's side word has the exact one |
//!
//! The second kind needs no list of counts, so there can be as many of them as there are keys. If the side
//! word does not round to the tag, it is left over from something else, and the rounded count is the rate.

use super::ticks::{FRACTION_BITS, Ticks};
use crate::algorithm::SideWords;
use crate::algorithm::divisor::{Divisor, product};
use crate::limit::MAX_UNITS_PER_NANOSECOND;
use crate::time::{Span, Timestamp};

/// The first tag that is a rounded count.
pub(crate) const INTERNED_TAGS: u16 = 2048;
/// The side word for the exact count.
pub(crate) const COUNT_WORD: u32 = 1;
const MANTISSA_BITS: u32 = 5;
/// The most sixteenths of a nanosecond that a key can be from full: 36 years. Debt stops growing there.
pub(super) const DEEPEST: u64 = u64::MAX << 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rate {
    /// The units that come back in each period.
    pub(crate) count: u64,
    /// The ticks to the unit: GCRA's emission interval.
    pub(in crate::algorithm) interval: Divisor,
    pub(super) ticks: Ticks,
    pub(crate) tag: u16,
}

impl Rate {
    /// The rate under its rounded tag.
    pub(in crate::algorithm) fn new(count: u64, period: Span) -> Self {
        // In a damaged file, a tag can name a count that no limit has.
        let count = count.min(period.0 * MAX_UNITS_PER_NANOSECOND);
        let (ticks, interval) = Ticks::for_rate(count, period);
        Self { count, interval: Divisor::new(interval), ticks, tag: rounded_tag(count) }
    }

    /// The rate of a state with this tag, as a limit whose rate is `own` reads it.
    pub(super) fn of_state(tag: u16, side: impl SideWords, own: Self, period: Span) -> Self {
        let count = match tag {
            ..INTERNED_TAGS if tag == own.tag => return own,
            ..INTERNED_TAGS => side.interned_count(tag),
            // Commit 3ca0112 writes such tags with no side word, once the interned ones have run out. If
            // this one could be the reader's own, that is the likeliest count.
            _ => (exact_count(tag, side))
                .or((rounded_tag(own.count) == tag).then_some(own.count))
                .unwrap_or_else(|| rounded_count(tag)),
        };
        Self { tag, ..if count == own.count { own } else { Self::new(count, period) } }
    }

    /// A slightly slower rate that is named by its tag alone, both while the side word holds `in_side_word`
    /// and once it holds this rate's count. So it is the tag below this rate's, unless `in_side_word` rounds
    /// to that one and would be taken for its exact count, and then it is the next below.
    pub(super) fn stand_in(self, in_side_word: u64, period: Span) -> Self {
        let tag = self.tag - 1 - u16::from(rounded_tag(in_side_word) == self.tag - 1);
        Self::new(rounded_count(tag), period)
    }

    /// The slowest round rate at which `units` come back within the longest time that a state can hold.
    pub(super) fn slowest_for(units: u64, period: Span) -> Self {
        let count = product(units, period.0 << FRACTION_BITS) / u128::from(DEEPEST);
        Self::new(rounded_count(rounded_tag(count as u64) + 1), period)
    }

    #[inline(always)]
    pub(crate) fn is_even(&self) -> bool {
        self.ticks.is_even()
    }

    /// Whether it is even, and its tag is interned.
    #[inline(always)]
    pub(crate) fn is_plain(&self) -> bool {
        self.is_even() && self.tag < INTERNED_TAGS
    }

    /// Whether the tag alone does not say what the count is.
    #[inline(always)]
    pub(super) fn needs_side_word(&self) -> bool {
        is_inexact(self.tag)
    }

    /// A backlog of `from`'s ticks in this rate's, rounded up: the same units.
    pub(super) fn convert(&self, backlog: u64, from: &Self) -> u128 {
        product(backlog, self.interval.get()).div_ceil(from.interval.get().into())
    }

    /// The largest backlog that a state can hold.
    pub(super) fn deepest(&self, now: Timestamp) -> u64 {
        self.ticks.within(DEEPEST, now)
    }
}

#[inline(always)]
fn is_inexact(tag: u16) -> bool {
    tag >= INTERNED_TAGS + (2 << MANTISSA_BITS)
}

/// The count in the side word, if it is the one that `tag` means.
pub(super) fn exact_count(tag: u16, side: impl SideWords) -> Option<u64> {
    is_inexact(tag).then(|| side.read(COUNT_WORD) as u64).filter(|&count| rounded_tag(count) == tag)
}

/// An exponent and a mantissa, laid out so that the next tag is the next larger count.
fn rounded_tag(count: u64) -> u16 {
    let exponent = count.max(1).ilog2().saturating_sub(MANTISSA_BITS);
    INTERNED_TAGS + ((u64::from(exponent) << MANTISSA_BITS) + (count >> exponent)) as u16
}

fn rounded_count(tag: u16) -> u64 {
    let float = u64::from(tag - INTERNED_TAGS);
    let exponent = (float >> MANTISSA_BITS).saturating_sub(1);
    (float - (exponent << MANTISSA_BITS)) << exponent
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_rounded_tag_is_close_and_is_exact_where_it_says_so() {
        for count in (0..200).chain([1000, 105_600, 10u64.pow(18)]) {
            let tag = rounded_tag(count);
            assert!((INTERNED_TAGS..1 << 12).contains(&tag));
            assert!((count - count / 32..=count).contains(&rounded_count(tag)), "{count}");
            assert!(count < rounded_count(tag + 1));
            assert_eq!(is_inexact(tag), rounded_count(tag + 1) - rounded_count(tag) > 1);
        }
    }
}
