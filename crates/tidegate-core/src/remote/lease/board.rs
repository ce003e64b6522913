//! The leases that calls spend from. Any thread takes units, with one CAS, and one thread posts them.
//!
//! A slot's state is a generation and the units that are left. To change the slot's other words, the poster first
//! *closes* it, which makes the generation odd and takes the units away. It opens it again under the next
//! generation. A taker reads the other words between its load of the state and its CAS, so if that succeeds, they
//! were those of the units that it took.
//!
//! ```text
//!  63        36 35         0
//! | generation | units left |
//! ```

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use arrayvec::ArrayVec;

use crate::key::KeyHash;
use crate::limit::MAX_LIMITS;
use crate::memory::Array;
use crate::sync::{AtomicU64, Backoff, fence, forks};
use crate::time::Timestamp;

const UNIT_BITS: u32 = 36;
pub(super) const MAX_UNITS: u64 = (1 << UNIT_BITS) - 1;
const GENERATION: u64 = 1 << UNIT_BITS;

const BUCKETS: usize = if cfg!(tidegate_loom) { 1 } else { 4096 };
const WAYS: usize = if cfg!(tidegate_loom) { 1 } else { 4 };

// A slot's words. All but the state are relaxed, since the state publishes them or they publish nothing.
const STATE: usize = 0;
const PLACE: usize = 1;
const PRINT: usize = 2;
const TERMS: usize = 3;
const ENDS: usize = 4;
const LOW: usize = 5;
/// How often the slot has been voided, and the [edition](Slot::edition) that its lease is good for.
const VOIDS: usize = 6;
const EDITION: usize = 7;
const DRY_UNTIL: usize = 8;
const HAS_DENIED: usize = 9;
const FIGURES: usize = 10;
const WORDS: usize = if cfg!(tidegate_loom) { FIGURES + 3 } else { 40 };
const _: () = assert!(cfg!(tidegate_loom) || FIGURES + 3 * MAX_LIMITS <= WORDS);

/// Whose lease it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Name {
    pub(crate) key: KeyHash,
    /// A hash of its limits.
    pub(crate) terms: u64,
}

/// What is posted with a lease's units.
#[derive(Clone, Debug, Default)]
pub(crate) struct Notice {
    pub(crate) ends: Timestamp,
    /// With no more units than this left, it should be renewed.
    pub(crate) low: u64,
    /// The slot's from before the lease was asked for.
    pub(crate) edition: u64,
    /// Until then the store has no more to give, so a call that finds too few units is denied.
    pub(crate) dry_until: Timestamp,
    pub(crate) figures: ArrayVec<Figures, MAX_LIMITS>,
}

/// How one limit stood after the grant.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Figures {
    /// The units that were nobody's.
    pub(crate) room: u64,
    pub(crate) reset_at: Timestamp,
    /// If it had no room, when a call that it denies should come again.
    pub(crate) retry_at: Timestamp,
}

#[derive(Debug)]
pub(crate) struct Board(Array<AtomicU64>);

#[derive(Clone, Copy)]
pub(crate) struct Slot<'a>(&'a [AtomicU64; WORDS]);

/// A lease as one call has found it.
#[derive(Clone, Copy)]
pub(crate) struct Offer<'a> {
    slot: Slot<'a>,
    state: u64,
}

impl Board {
    pub(crate) fn new() -> io::Result<Self> {
        Array::new(BUCKETS * WAYS * WORDS).map(Self)
    }

    /// The numbers of the slots that a key's leases can have.
    #[inline(always)]
    pub(crate) fn places(key: KeyHash) -> std::ops::Range<usize> {
        let first = (key.place as usize & (BUCKETS - 1)) * WAYS;
        first..first + WAYS
    }

    #[inline(always)]
    pub(crate) fn slot(&self, number: usize) -> Slot<'_> {
        Slot(&self.0.as_chunks().0[number])
    }

    /// The lease, if it is running.
    #[inline(always)]
    pub(crate) fn find(&self, name: Name, now: Timestamp) -> Option<Offer<'_>> {
        Self::places(name.key).find_map(|number| {
            let slot = self.slot(number);
            // Acquire: the other words are then no older than this state.
            let state = slot.0[STATE].load(Acquire);
            let is_running = slot.get(PLACE) == name.key.place
                && slot.get(PRINT) == name.key.print
                && slot.get(TERMS) == name.terms
                && state & GENERATION == 0
                && now.0 < slot.get(ENDS)
                && slot.get(EDITION) == slot.edition();
            is_running.then_some(Offer { slot, state })
        })
    }

    /// Ends the key's leases, with any that has been asked for and is not posted yet.
    pub(crate) fn void(&self, key: KeyHash) {
        let slots = Self::places(key).map(|number| self.slot(number));
        slots.filter(|slot| slot.get(PLACE) == key.place).for_each(Slot::void);
    }

    pub(crate) fn void_all(&self) {
        let slots = (0..BUCKETS * WAYS).map(|number| self.slot(number));
        slots.filter(|slot| slot.get(PLACE) != 0).for_each(Slot::void);
    }
}

impl Offer<'_> {
    #[inline(always)]
    pub(crate) fn left(self) -> u64 {
        self.state % GENERATION
    }

    #[inline(always)]
    pub(crate) fn low(self) -> u64 {
        self.slot.get(LOW)
    }

    #[inline(always)]
    pub(crate) fn is_dry(self, now: Timestamp) -> bool {
        now.0 < self.slot.get(DRY_UNTIL)
    }

    #[inline(always)]
    pub(crate) fn figures(self, place: usize) -> Figures {
        let get = |word| self.slot.get(FIGURES + 3 * place + word);
        Figures { room: get(0), reset_at: Timestamp(get(1)), retry_at: Timestamp(get(2)) }
    }

    /// Takes units, and leaves the offer with what is left. False if there are too few, or the lease has changed.
    #[inline(always)]
    pub(crate) fn take(&mut self, cost: u64) -> bool {
        // Acquire: if a word that was read is of a later lease, the CAS sees that the slot was closed for it.
        fence(Acquire);
        let (found, backoff) = (self.state / GENERATION, Backoff::new());
        while self.state / GENERATION == found && self.left() >= cost {
            // Relaxed: units publish nothing.
            let (state, less) = (&self.slot.0[STATE], self.state - cost);
            match state.compare_exchange(self.state, less, Relaxed, Relaxed) {
                Ok(_) => {
                    self.state = less;
                    return true;
                }
                Err(current) => self.state = current,
            }
            backoff.spin();
        }
        false
    }

    /// Puts back units that were just taken, unless they have been counted as spent meanwhile.
    pub(crate) fn put_back(self, cost: u64) {
        let is_same = |state: u64| state / GENERATION == self.state / GENERATION;
        // Relaxed: as for `take`.
        _ = self.slot.0[STATE].fetch_update(Relaxed, Relaxed, |it| is_same(it).then(|| it + cost));
    }

    /// Takes note that a call was denied for want of units. False if the lease has changed, and what was read of it
    /// cannot be believed.
    #[inline(always)]
    pub(crate) fn deny(self) -> bool {
        // Acquire: as for `take`.
        fence(Acquire);
        let is_same = self.slot.get(STATE) / GENERATION == self.state / GENERATION;
        if is_same && self.slot.get(HAS_DENIED) == 0 {
            self.slot.set(HAS_DENIED, 1);
        }
        is_same
    }
}

/// But for `void`, only the poster calls these.
impl Slot<'_> {
    /// It changes when the slot is voided, and in a forked child.
    #[inline(always)]
    pub(crate) fn edition(self) -> u64 {
        self.get(VOIDS) + forks()
    }

    pub(crate) fn left(self) -> u64 {
        self.get(STATE) % GENERATION
    }

    pub(crate) fn has_denied(self) -> bool {
        self.get(HAS_DENIED) != 0
    }

    /// The units that are left, to which none can be put back. Calls go on taking them.
    pub(crate) fn count(self) -> u64 {
        self.set(HAS_DENIED, 0);
        // Relaxed: no other word changes, and it continues the release sequence of `open`.
        self.0[STATE].fetch_add(2 * GENERATION, Relaxed) % GENERATION
    }

    /// The units that were left.
    pub(crate) fn close(self) -> u64 {
        let closed = |state: u64| Some((state | GENERATION) & !MAX_UNITS);
        let (Ok(state) | Err(state)) = self.0[STATE].fetch_update(Relaxed, Relaxed, closed);
        // Release: a taker who reads any word that is written after this also sees the slot closed.
        fence(Release);
        state % GENERATION
    }

    /// Gives a slot to a lease that has no units yet.
    pub(crate) fn assign(self, name: Name) {
        self.close();
        self.set(PLACE, name.key.place);
        self.set(PRINT, name.key.print);
        self.set(TERMS, name.terms);
    }

    /// The slot must be closed.
    pub(crate) fn open(self, units: u64, notice: &Notice) {
        self.set(ENDS, notice.ends.0);
        self.set(LOW, notice.low);
        self.set(EDITION, notice.edition);
        self.set(DRY_UNTIL, notice.dry_until.0);
        for (first, it) in (FIGURES..).step_by(3).zip(&notice.figures) {
            let words = [it.room, it.reset_at.0, it.retry_at.0];
            (first..).zip(words).for_each(|(word, value)| self.set(word, value));
        }
        // Release: it publishes those. Nobody else writes the state of a closed slot.
        self.0[STATE].store(self.get(STATE).wrapping_add(GENERATION) | units, Release);
    }

    fn void(self) {
        self.0[VOIDS].fetch_add(1, Relaxed);
    }

    #[inline(always)]
    fn get(self, word: usize) -> u64 {
        self.0[word].load(Relaxed)
    }

    #[inline(always)]
    fn set(self, word: usize, value: u64) {
        self.0[word].store(value, Relaxed);
    }
}
