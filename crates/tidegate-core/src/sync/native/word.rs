//! The 128-bit atomic that the table is made of.

use std::sync::atomic::Ordering;

use portable_atomic::AtomicU128;

#[cfg(not(target_arch = "x86_64"))]
use self::portable as cpu;
#[cfg(target_arch = "x86_64")]
use super::x86_64 as cpu;

/// A 128-bit atomic. None may be used unless [`is_lock_free`](Self::is_lock_free) has said yes.
#[derive(Debug, Default)]
#[repr(transparent)]
pub(crate) struct AtomicWord(pub(super) AtomicU128);

impl AtomicWord {
    /// Whether this CPU has a 128-bit compare-and-swap (CAS) that takes no lock.
    pub(crate) fn is_lock_free() -> bool {
        #[cfg(target_arch = "x86_64")]
        cpu::detect();
        AtomicU128::is_lock_free()
    }

    #[inline(always)]
    pub(crate) fn load(&self, order: Ordering) -> u128 {
        cpu::load(self, order)
    }

    /// Stores `new` if the word holds `current`, and says whether it did. A failure is relaxed.
    #[inline(always)]
    pub(crate) fn cas(&self, current: u128, new: u128, order: Ordering) -> bool {
        cpu::cas(self, current, new, order)
    }

    /// A write that changes nothing, for the sake of its page fault. Relaxed, since it publishes nothing.
    pub(crate) fn touch(&self) {
        self.cas(0, 0, Ordering::Relaxed);
    }

    /// A quicker load, which acquires, but whose halves may come from different values: the upper
    /// from the earlier. It means nothing until a CAS or a whole load has validated it.
    #[inline(always)]
    pub(crate) fn optimistic_load(&self) -> u128 {
        cpu::optimistic_load(self)
    }

    /// The upper 64 bits, loaded with acquire.
    #[inline(always)]
    pub(crate) fn upper_half(&self) -> u64 {
        cpu::upper_half(self)
    }

    /// A word whose top 32 bits are `top`, or else any. The loads are relaxed: it is only a guess.
    #[inline(always)]
    pub(crate) fn guess(words: &[Self; 4], top: u32) -> &Self {
        cpu::guess(words, top)
    }

    /// Whether the top 32 bits of any word are `top`. Each is loaded once, with acquire.
    #[inline(always)]
    pub(crate) fn any_has_top(words: &[Self; 4], top: u32) -> bool {
        words.iter().fold(false, |any, word| any | ((cpu::upper_half(word) >> 32) as u32 == top))
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod portable {
    use std::sync::atomic::Ordering::{self, Relaxed};

    use super::AtomicWord;

    #[inline(always)]
    pub(super) fn load(word: &AtomicWord, order: Ordering) -> u128 {
        word.0.load(order)
    }

    #[inline(always)]
    pub(super) fn cas(word: &AtomicWord, current: u128, new: u128, order: Ordering) -> bool {
        word.0.compare_exchange(current, new, order, Relaxed).is_ok()
    }

    #[inline(always)]
    pub(super) fn optimistic_load(word: &AtomicWord) -> u128 {
        word.0.load(Ordering::Acquire)
    }

    #[inline(always)]
    pub(super) fn upper_half(word: &AtomicWord) -> u64 {
        (optimistic_load(word) >> 64) as u64
    }

    #[inline(always)]
    pub(super) fn guess(words: &[AtomicWord; 4], top: u32) -> &AtomicWord {
        words.iter().find(|word| (word.0.load(Relaxed) >> 96) as u32 == top).unwrap_or(&words[0])
    }
}
