//! Loads one slot, and stores to it by compare-and-swap.

use std::hint::select_unpredictable;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::entry::{Entry, Owner};
use crate::state::State;
use crate::sync::AtomicWord;

/// A slot, and what it held when it was read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot<'a> {
    pub(super) word: &'a AtomicWord,
    pub(super) entry: Entry,

    /// Whose it is, and their state: the entry's own, unless that is a reservation.
    pub(super) holder: Owner,
    state: State,
}

impl<'a> Slot<'a> {
    #[inline(always)]
    pub(super) fn load(word: &'a AtomicWord) -> Self {
        let entry = read(word);
        Self { word, entry, holder: entry.owner(), state: entry.state() }
    }

    /// The slot if it seems to be `owner`'s. Its state may be torn, until a CAS or
    /// [`is_unchanged`](Self::is_unchanged) validates it.
    #[inline(always)]
    pub(super) fn optimistic_load(word: &'a AtomicWord, owner: Owner) -> Option<Self> {
        let entry = Entry(word.optimistic_load());
        (entry.owner() == owner).then_some(Self {
            word,
            entry,
            holder: owner,
            state: entry.state(),
        })
    }

    #[inline(always)]
    pub(super) fn hint(self) -> SlotHint<'a> {
        SlotHint { word: self.word, owner: self.holder }
    }

    /// The slot as one that is reserved by `entry`.
    #[inline(always)]
    pub(super) fn reserved(self, entry: Entry) -> Self {
        Self { entry, holder: entry.holder(), state: State::default(), ..self }
    }

    /// Whether the key has only just been inserted, and has no state yet.
    #[inline(always)]
    pub(crate) fn is_new(&self) -> bool {
        self.entry.is_reservation()
    }

    #[inline(always)]
    pub(crate) fn state(&self) -> State {
        self.state
    }

    #[inline(always)]
    pub(crate) fn is_unchanged(&self) -> bool {
        read(self.word) == self.entry
    }

    /// Whether the slot is still the same key's, whatever its state.
    #[inline]
    pub(crate) fn is_still_held(&self) -> bool {
        read(self.word).owner() == self.entry.owner()
    }

    /// Stores the key's new state, unless the slot has changed since it was read.
    #[inline(always)]
    pub(crate) fn commit(&self, state: State) -> bool {
        self.replace(Entry::new(self.holder, state))
    }

    /// A [commit](Self::commit) that is yet to be made.
    #[inline(always)]
    pub(crate) fn swap_for(&self, state: State) -> Swap<'a> {
        Swap { word: self.word, old: self.entry, new: Entry::new(self.holder, state) }
    }

    /// The slot as a commit of `state` has left it.
    pub(crate) fn holding(self, state: State) -> Self {
        Self { entry: Entry::new(self.holder, state), state, ..self }
    }

    /// Forgets the key, unless the slot has changed since it was read.
    pub(crate) fn vacate(&self) -> bool {
        self.replace(Entry::VACANT)
    }

    #[inline(always)]
    pub(super) fn replace(&self, entry: Entry) -> bool {
        // Pairs with the acquire in `read`.
        self.word.cas(self.entry.0, entry.0, AcqRel)
    }
}

/// All that a commit needs.
#[derive(Clone, Copy)]
pub(crate) struct Swap<'a> {
    word: &'a AtomicWord,
    old: Entry,
    new: Entry,
}

impl<'a> Swap<'a> {
    #[inline(always)]
    pub(crate) fn slot(self) -> Slot<'a> {
        Slot { word: self.word, entry: self.old, holder: self.new.owner(), state: self.old.state() }
    }

    /// The state that it stores.
    pub(crate) fn state(self) -> State {
        self.new.state()
    }

    #[inline(always)]
    pub(crate) fn commit(self) -> bool {
        self.slot().replace(self.new)
    }
}

/// Where a key was seen a moment ago.
#[derive(Clone, Copy)]
pub(crate) struct SlotHint<'a> {
    word: &'a AtomicWord,
    owner: Owner,
}

impl<'a> SlotHint<'a> {
    #[inline(always)]
    pub(super) fn new(word: &'a AtomicWord, owner: Owner) -> Self {
        Self { word, owner }
    }

    #[inline(always)]
    pub(super) fn seems_right(self) -> bool {
        Entry(u128::from(self.word.upper_half()) << 64).owner() == self.owner
    }

    /// This one if it seems right, and otherwise the other, with no branch.
    #[inline(always)]
    pub(super) fn or(self, other: Self) -> Self {
        let is_right = self.seems_right();
        Self {
            word: select_unpredictable(is_right, self.word, other.word),
            owner: select_unpredictable(is_right, self.owner, other.owner),
        }
    }

    /// The slot, if the key still seems to be there.
    #[inline(always)]
    pub(crate) fn reload(self) -> Option<Slot<'a>> {
        Slot::optimistic_load(self.word, self.owner)
    }
}

#[inline(always)]
fn read(word: &AtomicWord) -> Entry {
    // Acquire pairs with the CAS in `Slot::replace`, which publishes the side words and the rate tag
    // that the state refers to, and the writer's reading of the clock.
    Entry(word.load(Acquire))
}
