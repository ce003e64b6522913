//! Side words: extra atomic words for each slot, for state that 80 bits cannot hold.
//!
//! `keyspace::record` explains how they change together with the entry. This file only lays them out.
//!
//! A slot's words are numbered from 1. Tier `t` is an array with words `2^t..2^(t+1)` of every slot, and
//! is made only once a limit needs it. So a table can gain words while it is in use, and a key touches
//! only the tiers that its traffic needs.

use std::io;
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crate::memory::{Arena, LazyArray, Part};
use crate::state::SIDE_WORD_BITS;
use crate::sync::{AtomicWord, prefetch};

/// The 20 bits above a word's value are its version.
const VALUE_MASK: u128 = (1 << SIDE_WORD_BITS) - 1;

/// In memory, a slot has a spare cache line in each wide tier. Otherwise the same word of every slot would
/// compete for the same few sets of the CPU's caches.
const PADDING: usize = 4;
const PADDED_FROM: usize = 64;

#[derive(Debug)]
pub(crate) struct SideTable {
    /// Each tier, after the words that a slot has in it.
    tiers: Box<[(usize, LazyArray<AtomicWord>)]>,
}

impl SideTable {
    /// Room for words up to the number `last`, none of which is made yet.
    pub(crate) fn new(arena: &Arena, slots: usize, last: u32) -> Self {
        let is_private = matches!(arena, Arena::Private);
        let tier = |tier: usize| {
            let width = (last as usize + 1 - (1 << tier)).min(1 << tier);
            let width = width + if width >= PADDED_FROM && is_private { PADDING } else { 0 };
            (width, LazyArray::new(arena, Part::side_words(tier), slots.saturating_mul(width)))
        };
        Self { tiers: (0..(u32::BITS - last.leading_zeros()) as usize).map(tier).collect() }
    }

    /// Makes the tiers that hold these words.
    pub(crate) fn reserve(&self, words: RangeInclusive<u32>) -> io::Result<()> {
        let tiers = words.start().ilog2() as usize..=words.end().ilog2() as usize;
        // Largest first, so that a refusal leaves nothing made.
        self.tiers[tiers].iter().rev().try_for_each(|(_, tier)| tier.make())
    }

    /// The words that each slot has so far.
    pub(crate) fn words(&self) -> usize {
        self.tiers.iter().filter(|(_, tier)| tier.get().is_some()).map(|(width, _)| width).sum()
    }

    /// Whether any process has made the word with this number.
    #[inline(always)]
    pub(crate) fn has(&self, number: u32) -> bool {
        self.word(0, number).is_some()
    }

    /// One word of one slot, as it is now; `None` if no process has made its tier.
    #[inline(always)]
    pub(crate) fn load(&self, slot: usize, number: u32) -> Option<SideWord<'_>> {
        self.word(slot, number).map(SideWord::load)
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, slot: usize, number: u32) {
        self.word(slot, number).into_iter().for_each(|word| prefetch(word));
    }

    pub(crate) fn touch(&self, slot: usize, number: u32) {
        self.word(slot, number).into_iter().for_each(|word| word.touch());
    }

    #[inline(always)]
    fn word(&self, slot: usize, number: u32) -> Option<&AtomicWord> {
        let tier = number.checked_ilog2()?;
        let (width, words) = self.tiers.get(tier as usize)?;
        words.get()?.get(slot * width + (number - (1 << tier)) as usize)
    }
}

/// A side word, and what it held when it was read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SideWord<'a> {
    word: &'a AtomicWord,
    seen: u128,
}

impl<'a> SideWord<'a> {
    #[inline(always)]
    fn load(word: &'a AtomicWord) -> Self {
        // Acquire pairs with the CAS in `replace`. Whoever sees a value also sees the guard that its
        // writer saw, or a later one, so a check of the guard exposes a word that is too new.
        Self { word, seen: word.load(Acquire) }
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> u128 {
        self.seen & VALUE_MASK
    }

    pub(crate) fn version(&self) -> u32 {
        (self.seen >> SIDE_WORD_BITS) as u32
    }

    #[inline(always)]
    pub(crate) fn is_unchanged(&self) -> bool {
        Self::load(self.word).seen == self.seen
    }

    /// Stores `value` under the next version, unless the word has been written since it was read.
    #[inline(always)]
    pub(crate) fn replace(&self, value: u128) -> Option<Self> {
        let seen = (self.seen | VALUE_MASK).wrapping_add(1) | value;
        // Pairs with the acquire in `load`.
        self.word.cas(self.seen, seen, AcqRel).then_some(Self { seen, ..*self })
    }

    /// Stores `value`, unless the guard has changed.
    ///
    /// It writes even if the value is there already: the new version is what stops a stalled writer.
    #[inline(always)]
    pub(crate) fn write(mut self, value: u128, guard_holds: impl Fn() -> bool) -> Option<Self> {
        while guard_holds() {
            match self.replace(value) {
                None => self = Self::load(self.word),
                written => return written,
            }
        }
        None
    }
}
