//! Words that any key may borrow until a set time, for state whose size follows its traffic.
//!
//! ```text
//!  127    98 97                   44 43        0
//! | tag     | expiry in microseconds | value    |
//! ```
//!
//! A word is found by a name, which picks two buckets and a tag. It is complete in itself, so one CAS takes it, and
//! it is free once it has expired. Nothing takes a word before that: a full pool refuses.
//!
//! An owner's consecutive words have their buckets in the same two pages. Otherwise nearly every word would cost a page
//! fault, which in a file comes again each time that the page has been written back.

use std::io;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use rapidhash::v3::rapidhash_v3;

use crate::memory::{Arena, Array, Part, misshapen};
use crate::state::POOLED_VALUE_BITS as VALUE_BITS;
use crate::sync::{AtomicU64, AtomicWord, prefetch};
use crate::time::Timestamp;

/// With two buckets this wide to choose from, a pool that is half full refuses about one word in a million.
const BUCKET_WORDS: usize = if cfg!(tidegate_loom) { 3 } else { 8 };
const PAGE_BUCKETS: usize = 32;
/// The consecutive words that share their pages. With more, a pool that is half full would refuse more.
const RUN: u32 = 16;
const WORDS_PER_KEY: usize = 4;
const LEAST_BUCKETS: usize = if cfg!(tidegate_loom) { 1 } else { 1 << 15 };
const EXPIRY_BITS: u32 = 54;
const TAG_SHIFT: u32 = VALUE_BITS + EXPIRY_BITS;
const EXPIRY_MASK: u128 = ((1 << EXPIRY_BITS) - 1) << VALUE_BITS;

/// Whose a word is, and which of theirs.
#[derive(Clone, Copy)]
pub(crate) struct WordName {
    pub(crate) owner: [u64; 2],
    pub(crate) number: u32,
}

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
    pub(crate) fn find(&self, name: WordName) -> impl Iterator<Item = (Timestamp, u64)> {
        let (tag, buckets) = self.place(name);
        // Acquire pairs with the CAS in `keep`, for the sake of the horizon.
        let words = buckets.flatten().map(|word| word.load(Acquire));
        words
            .filter(move |word| word >> TAG_SHIFT == tag)
            .map(|word| (expiry(word), word as u64 & ((1 << VALUE_BITS) - 1)))
    }

    /// Sees to it that a word with this name and value lasts at least `until` then. False if there is no room.
    pub(crate) fn keep(
        &self,
        name: WordName,
        value: u64,
        until: Timestamp,
        now: Timestamp,
    ) -> bool {
        let (tag, buckets) = self.place(name);
        let identity = tag << TAG_SHIFT | u128::from(value);
        let new = identity | u128::from(until.0 / 1000) << VALUE_BITS;
        loop {
            // The word that is this one already, or else a free one in the bucket that has more of those.
            let (mut target, mut most_free) = (None, 0);
            for bucket in buckets.clone() {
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

    /// A name's tag and buckets.
    fn place(&self, name: WordName) -> (u128, impl Iterator<Item = &[AtomicWord]> + Clone) {
        let WordName { owner: [first, second], number } = name;
        let hash = |last| rapidhash_v3([first, second, last].map(u64::to_le_bytes).as_flattened());
        let (of_word, of_run) = (hash(number.into()), hash(!u64::from(number / RUN)));
        let count = self.words.len() / BUCKET_WORDS;
        let bucket = |(of_run, of_word): (u64, u64)| {
            let page = (u128::from(of_run as u32) * (count / PAGE_BUCKETS) as u128) >> 32;
            let index = page as usize * PAGE_BUCKETS + of_word as usize % PAGE_BUCKETS;
            let words = &self.words[index.min(count - 1) * BUCKET_WORDS..][..BUCKET_WORDS];
            words.iter().step_by(4).for_each(|line| prefetch(line));
            words
        };
        let buckets = [(of_run, of_word >> 32), (of_run >> 32, of_word >> 48)].map(bucket);
        (u128::from(of_word) << TAG_SHIFT >> TAG_SHIFT, buckets.into_iter().take(count))
    }
}

fn expiry(word: u128) -> Timestamp {
    Timestamp((((word & EXPIRY_MASK) >> VALUE_BITS) as u64).saturating_mul(1000))
}
