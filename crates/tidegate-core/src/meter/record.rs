//! One key's stored state, wherever its algorithm keeps it.
//!
//! Usually the cell is the state, and guards any notes. A state too large for the cell lives in
//! the first note, the *head*, which then guards the others. The cell is swapped before the head:
//! that proves the slot is still the key's, and keeps it so for as long as the new state matters.
//! A new owner clears the head before it commits its claim, so a stalled swap of the head fails.

use super::Lane;
use crate::algorithm::{Account, Notes, Scheme, Summary};
use crate::table::{Note, Slot, State};

const HEAD: u32 = 1;

#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    slot: Slot<'a>,
    lane: &'a Lane,
    head: Option<Note<'a>>,
}

impl<'a> Record<'a> {
    /// `None` if the slot has changed meanwhile.
    #[inline(always)]
    pub(super) fn read<S: Scheme>(lane: &'a Lane, slot: Slot<'a>) -> Option<Self> {
        let mut record = Self { slot, lane, head: None };
        if S::STATE_IN_NOTE {
            let head = record.note(HEAD)?;
            record.head =
                Some(if slot.is_new() { head.write(0, || slot.is_unchanged())? } else { head });
        }
        Some(record)
    }

    #[inline(always)]
    pub(super) fn state(&self) -> State {
        self.head.map_or(self.slot.state(), |head| State(head.value()))
    }

    /// Whether the state and its notes, as they were read, are still the key's.
    #[inline(always)]
    pub(super) fn is_unchanged(&self) -> bool {
        self.guard_holds() && (self.head.is_none() || self.slot.is_still_held())
    }

    /// Stores the account and returns its state, or `None` if the record has changed.
    #[inline(always)]
    pub(super) fn store(&self, account: &impl Account) -> Option<State> {
        let state = account.save()?;
        let Some(head) = self.head else { return self.slot.commit(state).then_some(state) };
        let Summary { before, after } = account.summary(self.slot.state());
        self.slot.commit(before).then(|| head.replace(state.0))??;
        if let Some(after) = after {
            // If it fails, a later call has stored a summary of its own.
            self.slot.holding(before).commit(after);
        }
        Some(state)
    }

    #[inline(always)]
    fn note(&self, number: u32) -> Option<Note<'a>> {
        self.lane.annex.note(self.lane.table.index_of(&self.slot), number)
    }

    #[inline(always)]
    fn guard_holds(&self) -> bool {
        self.head.map_or_else(|| self.slot.is_unchanged(), |head| head.is_unchanged())
    }
}

impl Notes for Record<'_> {
    #[cold]
    #[inline(never)]
    fn has(self, number: u32) -> bool {
        self.lane.annex.has(number)
    }

    #[cold]
    #[inline(never)]
    fn read(self, number: u32) -> u128 {
        self.note(number).map_or(0, |note| note.value())
    }

    #[cold]
    #[inline(never)]
    fn write(self, number: u32, value: u128) -> Option<()> {
        self.note(number)?.write(value, || self.guard_holds()).map(drop)
    }
}

/// The notes of a key that has no slot.
impl Notes for () {
    fn has(self, _: u32) -> bool {
        false
    }

    fn read(self, _: u32) -> u128 {
        0
    }

    fn write(self, _: u32, _: u128) -> Option<()> {
        None
    }
}
