//! The digests of recent keys, which take longer to work out than a leased check takes in all.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use super::KeyHash;
use crate::memory::Array;
use crate::sync::AtomicU64;

const ENTRIES: usize = if cfg!(tidegate_loom) { 1 } else { 1 << 15 };
/// Three, and one that keeps an entry within a cache line.
const WORDS: usize = if cfg!(tidegate_loom) { 3 } else { 4 };

/// An entry is a digest's two halves, and their exclusive or with the key's secret hash. One that is torn, or
/// another key's, fails that check but for a chance of 2^-64. So all accesses are relaxed.
pub(crate) struct Memo(Array<AtomicU64>);

impl Memo {
    pub(crate) fn new() -> io::Result<Self> {
        Array::new(ENTRIES * WORDS).map(Self)
    }

    #[inline(always)]
    pub(crate) fn get(&self, hash: u64, digest: impl FnOnce() -> KeyHash) -> KeyHash {
        let entry = &self.0.as_chunks::<WORDS>().0[hash as usize & (ENTRIES - 1)];
        let [place, print, check] = [0, 1, 2].map(|word| entry[word].load(Relaxed));
        if place ^ print ^ check == hash {
            return KeyHash { place, print };
        }
        let digest @ KeyHash { place, print } = digest();
        let words = [place, print, place ^ print ^ hash];
        entry.iter().zip(words).for_each(|(word, value)| word.store(value, Relaxed));
        digest
    }
}
