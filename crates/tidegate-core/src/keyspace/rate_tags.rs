//! Interns counts, so that a GCRA state can name its rate in a few bits.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use crate::algorithm::gcra::INTERNED_TAGS;
use crate::memory::{Arena, Array, Part};
use crate::sync::AtomicU64;

const TAGS: usize = if cfg!(tidegate_loom) { 2 } else { INTERNED_TAGS as usize };

/// The counts that a keyspace has been set up with, each stored as one more. It only grows.
///
/// Relaxed throughout: an item never changes once set, and a tag reaches another thread only
/// through the release and acquire of a table's entry.
#[derive(Debug)]
pub(crate) struct RateTags(Array<AtomicU64>);

impl RateTags {
    pub(crate) fn new(arena: &Arena) -> io::Result<Self> {
        arena.array(Part::OWN, TAGS).map(Self)
    }

    /// `None` once the tags have run out.
    pub(crate) fn intern(&self, count: u64) -> Option<u16> {
        let names_count = |item: &AtomicU64| match item.load(Relaxed) {
            0 => item
                .compare_exchange(0, count + 1, Relaxed, Relaxed)
                .err()
                .is_none_or(|won| won == count + 1),
            taken => taken == count + 1,
        };
        self.0.iter().position(names_count).map(|tag| tag as u16)
    }

    pub(crate) fn count(&self, tag: u16) -> u64 {
        self.0.get(usize::from(tag)).map_or(0, |item| item.load(Relaxed).saturating_sub(1))
    }
}

#[cfg(all(test, not(tidegate_loom)))]
mod tests {
    use super::*;

    #[test]
    fn tags_are_exact_until_they_run_out() {
        let tags = RateTags::new(&Arena::Private).unwrap();
        for count in (0..TAGS as u64).map(|n| n * 1_000_003).cycle().take(2 * TAGS) {
            assert_eq!(tags.count(tags.intern(count).unwrap()), count);
        }
        assert_eq!(tags.intern(1), None);
    }
}
