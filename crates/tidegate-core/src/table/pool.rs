//! Words that any key may borrow until a set time, for state whose size follows its traffic.
//!
//! ```text
//!  127    98 97                   44 43        0
//! | tag     | expiry in microseconds | value    |
//! ```
//!
//! A word is found by a name, which picks two buckets and a tag. It is complete in itself, so one CAS takes it, and
//! it is free once it has expired. Nothing takes a word before that: a full pool refuses.

use std::io;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::memory::{Arena, Array, Part, misshapen};
use crate::state::POOLED_VALUE_BITS as VALUE_BITS;
use crate::sync::{AtomicU64, AtomicWord, prefetch};
use crate::time::Timestamp;

/// With two buckets this wide to choose from, a pool that is half full refuses about one word in a million.
const BUCKET_WORDS: usize = if cfg!(tidegate_loom) { 3 } else { 8 };
const WORDS_PER_KEY: usize = 4;
const LEAST_BUCKETS: usize = if cfg!(tidegate_loom) { 1 } else { 1 << 15 };
const EXPIRY_BITS: u32 = 54;
const TAG_SHIFT: u32 = VALUE_BITS + EXPIRY_BITS;
const EXPIRY_MASK: u128 = ((1 << EXPIRY_BITS) - 1) << VALUE_BITS;

#[derive(Clone, Debug)]
pub(crate) struct WordPool {
    words: Array<AtomicWord>,
    /// One time, which is no earlier than the expiry of any word that has been taken again. Relaxed: it is raised
    /// before the CAS that takes the word, so whoever finds the word gone also sees it.
    horizon: Array<AtomicU64>,
}

impl WordPool {
    /// One that is in a file already keeps the size that it has there.
    pub(crate) fn new(arena: &Arena, max_keys: usize) -> io::Result<Self> {
        let buckets = (max_keys.saturating_mul(WORDS_PER_KEY) / BUCKET_WORDS).max(LEAST_BUCKETS);
        let words: Array<AtomicWord> = arena.any_array(Part::BUCKETS, buckets * BUCKET_WORDS)?;
        if words.len() < BUCKET_WORDS {
            return Err(misshapen());
        }
        Ok(Self { words, horizon: arena.array(Part::OWN, 1)? })
    }

    /// The expiry and the value of each word with this name's tag. One in 2^26 searches finds another name's.
    pub(crate) fn find(&self, name: u64) -> impl Iterator<Item = (Timestamp, u64)> {
        // Acquire pairs with the CAS in `keep`, for the sake of the horizon.
        let words = self.buckets(name).flatten().map(|word| word.load(Acquire));
        words
            .filter(move |word| word >> TAG_SHIFT == tag(name))
            .map(|word| (expiry(word), word as u64 & ((1 << VALUE_BITS) - 1)))
    }

    /// Sees to it that a word with this name and value lasts at least `until` then. False if there is no room.
    pub(crate) fn keep(&self, name: u64, value: u64, until: Timestamp, now: Timestamp) -> bool {
        let identity = tag(name) << TAG_SHIFT | u128::from(value);
        let new = identity | u128::from(until.0 / 1000) << VALUE_BITS;
        loop {
            // The word that is this one already, or else a free one in the bucket that has more of those.
            let (mut target, mut most_free) = (None, 0);
            for bucket in self.buckets(name) {
                let (mut first_free, mut free) = (None, 0);
                for word in bucket {
                    // As in `find`.
                    let seen = word.load(Acquire);
                    if seen & !EXPIRY_MASK == identity {
                        (first_free, free) = (Some((word, seen)), usize::MAX);
                        break;
                    } else if expiry(seen) <= now {
                        (first_free, free) = (first_free.or(Some((word, seen))), free + 1);
                    }
                }
                if free > most_free {
                    (target, most_free) = (first_free, free);
                }
            }
            let Some((word, seen)) = target else { return false };
            if seen & !EXPIRY_MASK == identity {
                if seen >= new {
                    return true;
                }
            } else if expiry(seen) > self.horizon() {
                self.horizon[0].fetch_max(now.0, Relaxed);
            }
            if word.cas(seen, new, AcqRel) {
                return true;
            }
        }
    }

    /// A time by which every word had expired that the caller has found to be gone.
    pub(crate) fn horizon(&self) -> Timestamp {
        Timestamp(self.horizon[0].load(Relaxed))
    }

    fn buckets(&self, name: u64) -> impl Iterator<Item = &[AtomicWord]> {
        let count = self.words.len() / BUCKET_WORDS;
        let bucket = |odd: u64| {
            let index = (u128::from(name.wrapping_mul(odd)) * count as u128) >> 64;
            let words = &self.words[index as usize * BUCKET_WORDS..][..BUCKET_WORDS];
            words.iter().step_by(4).for_each(|line| prefetch(line));
            words
        };
        [1, 0x9e37_79b9_7f4a_7c15].map(bucket).into_iter().take(count)
    }
}

fn tag(name: u64) -> u128 {
    (u128::from(name) << TAG_SHIFT) >> TAG_SHIFT
}

fn expiry(word: u128) -> Timestamp {
    Timestamp((((word & EXPIRY_MASK) >> VALUE_BITS) as u64).saturating_mul(1000))
}
