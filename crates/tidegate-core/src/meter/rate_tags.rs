//! Short names for rates, so that a cell can say which one it was written under.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use crate::algorithm::TAG_BITS;
use crate::file::Part;
use crate::site::Site;
use crate::sync::{AtomicU64, Zeroed};

/// Tags below this name a count exactly. The rest are counts rounded down to six significant
/// bits, for when the exact ones have run out; a change of rate then carries over to within 1/32.
const EXACT: usize = if cfg!(tidegate_loom) { 2 } else { 1 << (TAG_BITS - 1) };
const MANTISSA_BITS: u32 = 5;

/// The counts that have been used with one period. It only grows.
///
/// Relaxed throughout: an entry never changes once set, and a tag reaches another thread only
/// through the release and acquire of a cell.
#[derive(Debug)]
pub(crate) struct RateTags(Zeroed<AtomicU64>);

impl RateTags {
    pub(crate) fn new(site: &Site) -> io::Result<Self> {
        site.array(Part::Own, EXACT).map(Self)
    }

    pub(crate) fn tag(&self, count: u64) -> u16 {
        let names_count = |entry: &AtomicU64| match entry.load(Relaxed) {
            0 => entry
                .compare_exchange(0, count + 1, Relaxed, Relaxed)
                .err()
                .is_none_or(|won| won == count + 1),
            taken => taken == count + 1,
        };
        self.0.iter().position(names_count).unwrap_or_else(|| {
            let exponent = count.max(1).ilog2().saturating_sub(MANTISSA_BITS);
            EXACT + ((u64::from(exponent) << MANTISSA_BITS) + (count >> exponent)) as usize
        }) as u16
    }

    pub(crate) fn count(&self, tag: u16) -> u64 {
        match self.0.get(usize::from(tag)) {
            Some(entry) => entry.load(Relaxed).saturating_sub(1),
            None => {
                let float = (usize::from(tag) - EXACT) as u64;
                let exponent = (float >> MANTISSA_BITS).saturating_sub(1);
                (float - (exponent << MANTISSA_BITS)) << exponent
            }
        }
    }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;

    #[test]
    fn tags_are_exact_until_they_run_out_and_close_after() {
        let tags = RateTags::new(&Site::Private).unwrap();
        for count in (0..EXACT as u64).map(|n| n * 1_000_003).cycle().take(2 * EXACT) {
            assert_eq!(tags.count(tags.tag(count)), count);
        }
        for count in [1, 31, 32, 63, 64, 65, 1000, 105_600, 10u64.pow(18)] {
            let tag = tags.tag(count);
            assert!((EXACT..1 << TAG_BITS).contains(&tag.into()));
            assert!((count - count / 32..=count).contains(&tags.count(tag)), "{count}");
        }
    }
}
