//! Notes: extra words beside each slot, for state that 80 bits cannot hold.
//!
//! One word, the *guard*, says which of a slot's notes are in use. A writer fills notes that are
//! not in use, and then swaps the guard. That needs no lock because of one rule: **what goes into
//! a note depends only on the guard's current value**. Writers that race therefore write the same
//! thing, and it does not matter whose swap of the guard wins. Each note has a version, so that a
//! writer which stalls until the guard has moved on cannot land its write.
//!
//! Notes are numbered from 1. Tier `t` holds notes `2^t..2^(t+1)` of every slot, and is mapped
//! only once a limit needs it.

use std::io;
use std::ops::RangeInclusive;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crate::file::Part;
use crate::site::Site;
use crate::sync::{AtomicWord, Zeroed};

/// The bits of a note's value. The other 20 are its version.
pub(crate) const NOTE_BITS: u32 = 108;
const VALUE_MASK: u128 = (1 << NOTE_BITS) - 1;
const TIERS: usize = 15;

#[derive(Debug)]
pub(crate) struct Annex {
    site: Site,
    slots: usize,
    /// Set before any limit that uses it is, so a decision only reads these, unless it meets a key
    /// that another process has grown under a higher limit.
    tiers: [OnceLock<Zeroed<AtomicWord>>; TIERS],
}

impl Annex {
    pub(crate) fn new(site: Site, slots: usize) -> Self {
        Self { site, slots, tiers: Default::default() }
    }

    /// Maps the tiers that hold `notes`.
    pub(crate) fn reserve(&self, notes: RangeInclusive<u32>) -> io::Result<()> {
        let tiers = notes.start().ilog2()..=notes.end().ilog2();
        let missing = tiers.clone().filter(|&tier| !self.has(1 << tier));
        let words: u64 = missing.map(|tier| (self.slots as u64) << tier).sum();
        self.site.afford(Part::Notes { tier: *tiers.end() }, words * size_of::<u128>() as u64)?;
        // Largest first, so that a refusal leaves nothing mapped.
        for tier in tiers.rev() {
            let mapping = &self.tiers[tier as usize];
            if mapping.get().is_none() {
                let len = self.slots.checked_mul(1 << tier).ok_or(io::ErrorKind::OutOfMemory)?;
                let words = self.site.array(Part::Notes { tier }, len)?;
                mapping.get_or_init(|| words);
            }
        }
        Ok(())
    }

    /// Whether there are notes with this number, which another process may have reserved.
    pub(crate) fn has(&self, number: u32) -> bool {
        let Some(tier) = number.checked_ilog2() else { return false };
        let Some(mapping) = self.tiers.get(tier as usize) else { return false };
        let map = || self.site.existing(Part::Notes { tier }, self.slots.checked_mul(1 << tier)?);
        mapping.get().or_else(|| map().map(|words| mapping.get_or_init(|| words))).is_some()
    }

    /// One note of one slot, as it is now; `None` if it was never reserved.
    #[inline]
    pub(crate) fn note(&self, slot: usize, number: u32) -> Option<Note<'_>> {
        let tier = number.checked_ilog2()?;
        let words = self.tiers.get(tier as usize)?.get()?;
        words.get((slot << tier) + (number - (1 << tier)) as usize).map(Note::load)
    }
}

/// A note, and what it held when it was read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Note<'a> {
    word: &'a AtomicWord,
    seen: u128,
}

impl<'a> Note<'a> {
    #[inline]
    fn load(word: &'a AtomicWord) -> Self {
        // Acquire pairs with the swap in `replace`. Whoever sees a value also sees the guard that
        // its writer saw, or a later one, so a check of the guard exposes a note that is too new.
        Self { word, seen: word.load(Acquire) }
    }

    #[inline]
    pub(crate) fn value(&self) -> u128 {
        self.seen & VALUE_MASK
    }

    pub(crate) fn is_unchanged(&self) -> bool {
        Self::load(self.word).seen == self.seen
    }

    /// Stores `value`, unless the note has been written since it was read.
    pub(crate) fn replace(&self, value: u128) -> Option<Self> {
        let seen = (self.seen | VALUE_MASK).wrapping_add(1) | value;
        // Pairs with the acquire in `load`.
        self.word.replace(self.seen, seen, AcqRel).then_some(Self { seen, ..*self })
    }

    /// Stores `value`, unless the guard has moved on.
    ///
    /// It writes even if the value is there already: the new version is what stops a stalled
    /// writer.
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
