//! One key's stored state, wherever its algorithm keeps it, and how several words change as one.
//!
//! Most states fit in the table's entry, and one CAS stores them. A larger one also uses the slot's side
//! words. No instruction can change several words at once, so one of them is the **guard**: its value says
//! which side words are in use, and a change takes effect at the CAS of the guard.
//!
//! # The rules
//!
//! 1. A reader loads the guard, and then side words. What it read is valid if the guard is still the same
//!    afterwards, which its own CAS proves if it has something to store.
//! 2. A writer fills side words that are *not* in use, and then does the CAS that puts them in use.
//! 3. What it writes depends only on the guard's value, and not on its own cost or time. So writers that
//!    race write the same thing, and it does not matter whose CAS wins.
//! 4. Each side word has a version. A writer loads the word, checks that the guard is unchanged, and
//!    advances the version by a CAS. One that stalls in between finds that the version has moved on if
//!    anyone has put the word to a new use, so its late write cannot land.
//!
//! # A state in the head
//!
//! Usually the entry is the guard. If even the guard needs more than 80 bits, it is the first side word,
//! the **head**, and the entry has only a [`Summary`] for the table to evict by. The entry's CAS then comes
//! before the head's. It proves that the slot is still this key's, and keeps it so for as long as the new
//! state matters. Where the summary stays the same, a load proves as much. A new owner clears the head before it commits its reservation, so a stalled CAS of the
//! head fails.
//!
//! # A value that the guard does not determine
//!
//! A GCRA key's exact count comes from whoever charges it, which would break rule 3. So that call first
//! commits an **interim** state, which has the same units at a rounder rate, and uses no side word. Its
//! charge is complete there. Only the call whose CAS stored that interim state goes on to write the count,
//! and then to store the exact state. If another call gets in between, this one just stops, and the other
//! does the same in turn.

use super::Keyspace;
use crate::algorithm::{Account, Pool, Scheme, SideWords, Summary};
use crate::state::State;
use crate::table::{SideWord, Slot, WordName};
use crate::time::Timestamp;

pub(super) const FIRST_WORD: u32 = 1;

#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    slot: Slot<'a>,
    keyspace: &'a Keyspace,
    head: Option<SideWord<'a>>,
}

impl<'a> Record<'a> {
    /// `None` if the slot has changed meanwhile.
    #[inline(always)]
    pub(super) fn read<S: Scheme>(keyspace: &'a Keyspace, slot: Slot<'a>) -> Option<Self> {
        let mut record = Self { slot, keyspace, head: None };
        if S::STATE_IN_HEAD {
            let head = record.word(FIRST_WORD)?;
            record.head =
                Some(if slot.is_new() { head.write(0, || slot.is_unchanged())? } else { head });
        }
        Some(record)
    }

    #[inline(always)]
    pub(super) fn state(&self) -> State {
        self.head.map_or(self.slot.state(), |head| State(head.value()))
    }

    /// Whether the state and its side words, as they were read, are still the key's.
    #[inline(always)]
    pub(super) fn is_unchanged(&self) -> bool {
        self.guard_holds() && (self.head.is_none() || self.slot.is_still_held())
    }

    /// Stores the account and returns its state, or `None` if the record has changed.
    #[inline(always)]
    pub(super) fn store(&self, account: &impl Account) -> Option<State> {
        let state = account.save()?;
        match (self.head, account.interim()) {
            (None, None) => self.slot.commit(state).then_some(state),
            (None, Some((interim, value))) => self.store_through(interim, value, state),
            (Some(head), _) => {
                let Summary { before, after } = account.summary(self.slot.state());
                let is_held = match before == self.slot.state() && !self.slot.is_new() {
                    true => self.slot.is_unchanged(),
                    false => self.slot.commit(before),
                };
                is_held.then(|| head.replace(state.0))??;
                if let Some(after) = after {
                    // If it fails, a later call has stored a summary of its own.
                    self.slot.holding(before).commit(after);
                }
                Some(state)
            }
        }
    }

    fn store_through(self, interim: State, value: u128, state: State) -> Option<State> {
        let own =
            self.slot.commit(interim).then(|| Self { slot: self.slot.holding(interim), ..self })?;
        let is_finished = own.write_rarely(FIRST_WORD, value).is_some() && own.slot.commit(state);
        Some(if is_finished { state } else { interim })
    }

    #[inline(always)]
    fn word(&self, number: u32) -> Option<SideWord<'a>> {
        self.keyspace.side.load(self.keyspace.table.index_of(&self.slot), number)
    }

    /// What the pool knows one of this slot's words by. All periods share the pool.
    fn pooled_name(&self, number: u32) -> WordName {
        let Keyspace { id, table, .. } = self.keyspace;
        WordName { owner: [id.period.nominal().0, table.index_of(&self.slot) as u64], number }
    }

    #[inline(always)]
    fn guard_holds(&self) -> bool {
        self.head.map_or_else(|| self.slot.is_unchanged(), |head| head.is_unchanged())
    }
}

impl Pool for Record<'_> {
    fn find(self, number: u32) -> impl Iterator<Item = (Timestamp, u64)> {
        self.keyspace.pool.iter().flat_map(move |pool| pool.find(self.pooled_name(number)))
    }

    /// The look at the guard stops a call that has stalled from making an old hit last longer.
    fn keep(self, number: u32, value: u64, until: Timestamp, now: Timestamp) -> bool {
        let pool = self.keyspace.pool.as_ref().filter(|_| self.guard_holds());
        pool.is_some_and(|pool| pool.keep(self.pooled_name(number), value, until, now))
    }

    fn horizon(self) -> Timestamp {
        self.keyspace.pool.as_ref().map_or(Timestamp(0), |pool| pool.horizon())
    }

    fn version(self) -> u32 {
        self.head.map_or(0, |head| head.version())
    }
}

impl SideWords for Record<'_> {
    #[inline(always)]
    fn has(self, number: u32) -> bool {
        self.keyspace.side.has(number)
    }

    #[inline(always)]
    fn read(self, number: u32) -> u128 {
        self.word(number).map_or(0, |word| word.value())
    }

    #[inline(always)]
    fn prefetch(self, number: u32) {
        self.keyspace.side.prefetch(self.keyspace.table.index_of(&self.slot), number);
    }

    fn touch(self, number: u32) {
        self.keyspace.side.touch(self.keyspace.table.index_of(&self.slot), number);
    }

    #[inline(always)]
    fn write(self, number: u32, value: u128) -> Option<()> {
        self.word(number)?
            .write(
                value,
                #[inline(always)]
                || self.guard_holds(),
            )
            .map(drop)
    }

    #[inline]
    fn interned_count(self, tag: u16) -> u64 {
        self.keyspace.tags.as_ref().map_or(0, |tags| tags.count(tag))
    }
}
