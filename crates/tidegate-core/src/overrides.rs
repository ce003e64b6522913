//! Limits that a store keeps for single keys, in place of those that their calls bring.
//!
//! ```text
//!  79        56 55                                     0
//! | text's id  | the end, in microseconds of engine time |
//! ```
//!
//! The table never evicts. Limits are kept as text, in a second array where equal texts are kept once. A text is a
//! chain of words, each with 13 bytes and the id of the rest. A word goes where its hash says, with one CAS, and
//! never changes. So its place is its id.

use std::collections::HashSet;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use rapidhash::v3::rapidhash_v3;

use crate::key::KeyHash;
use crate::limits::Limits;
use crate::memory::{Arena, Array, Part, misshapen};
use crate::state::State;
use crate::sync::{AtomicU64, AtomicWord};
use crate::table::{Geometry, PressureGauge, Table, WhenFull};
use crate::time::{Span, Timestamp};

/// The most keys that a store keeps overrides for.
pub const MAX_OVERRIDES: usize = 100_000;
/// The text of an override that lifts all limits.
pub const UNLIMITED: &str = "unlimited";

const END_BITS: u32 = 56;
const CHUNK_BYTES: usize = 13;
/// Enough for any text of limits.
const MAX_CHUNKS: usize = 128;
const MAX_PROBES: usize = 256;
/// The parsed texts that are allocated together.
const PAGE: usize = 512;

/// A key's override.
#[derive(Clone, Copy, Debug)]
pub struct Override<'a> {
    /// `None` is unlimited.
    pub limits: Option<&'a Limits>,
    /// The time that it has left: [`Span::NEVER`] if it does not end.
    pub left: Span,
}

/// What came of a change to a key's override.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overridden {
    /// It is made, and the key had none before.
    WasAbsent,
    /// It is made, and the key had one.
    WasPresent,
    /// There is no room for another key, or another text.
    NoRoom,
}

/// `None` for a text that cannot be read, and `Some(None)` for no limits.
type Parsed = OnceLock<Option<Option<Box<Limits>>>>;

#[derive(Debug)]
pub(crate) struct Overrides {
    table: Table,
    /// Relaxed: a word is complete in itself, and is published by the CAS of the entry that names it.
    texts: Array<AtomicWord>,
    /// One word, which is zero until the first override. Relaxed: it is set before that is stored.
    is_used: Array<AtomicU64>,
    /// This process's reading of each text, by its id.
    parsed: Box<[OnceLock<Box<[Parsed]>>]>,
}

impl Overrides {
    /// Those that are in a file already keep the size that they have there.
    pub(crate) fn new(arena: &Arena, keys: usize, pressure: PressureGauge) -> io::Result<Self> {
        let texts: Array<AtomicWord> = arena.any_array(Part::TEXTS, 3 * keys)?;
        if !(1..1 << 24).contains(&texts.len()) {
            return Err(misshapen());
        }
        Ok(Self {
            parsed: (0..=texts.len() / PAGE).map(|_| OnceLock::new()).collect(),
            texts,
            is_used: arena.array(Part::OWN, 1)?,
            table: Table::new(arena, Geometry::for_keys(keys), WhenFull::Deny, pressure)?,
        })
    }

    /// False if no key has ever had one.
    #[inline(always)]
    pub(crate) fn may_hold_any(&self) -> bool {
        self.is_used[0].load(Relaxed) != 0
    }

    /// It is lock-free, unless the key's text is new to this process. The clock is read only if the key is there.
    pub(crate) fn find(
        &self,
        key: KeyHash,
        now: impl FnOnce() -> Timestamp,
    ) -> Option<Override<'_>> {
        let state = self.table.find(key)?.state();
        let (id, left) = ((state.0 >> END_BITS) as usize, left(state, now())?);
        let page =
            self.parsed.get(id / PAGE)?.get_or_init(|| (0..PAGE).map(|_| Parsed::new()).collect());
        let parsed = page[id % PAGE].get_or_init(|| match self.text(id)?.as_str() {
            UNLIMITED => Some(None),
            text => Some(Some(Limits::new(text).ok()?.into())),
        });
        Some(Override { limits: parsed.as_ref()?.as_deref(), left })
    }

    /// Gives the key the limits in `text` for `length`. A length of zero takes its override away.
    pub(crate) fn set(&self, key: KeyHash, text: &str, length: Span, now: Timestamp) -> Overridden {
        let was =
            |state| left(state, now).map_or(Overridden::WasAbsent, |_| Overridden::WasPresent);
        if length == Span::ZERO {
            let mut slots = std::iter::from_fn(|| self.table.find(key));
            let removed = slots.find(|slot| slot.vacate());
            self.table.relieve(Some(key));
            return removed.map_or(Overridden::WasAbsent, |slot| was(slot.state()));
        }
        let Some(id) = self.intern(text) else { return Overridden::NoRoom };
        let state = State((id as u128) << END_BITS | u128::from((now + length).0.div_ceil(1000)));
        self.is_used[0].store(1, Relaxed);
        while let Ok(slot) = self.table.insert(key, now, |slot| (end(slot.state()) - now).0, end) {
            if slot.commit(state) {
                // One that was to last may now end sooner.
                self.table.relieve(Some(key));
                return was(slot.state());
            }
        }
        Overridden::NoRoom
    }

    /// Takes away the overrides of all keys but these. No other call may be changing any.
    pub(crate) fn retain(&self, keys: impl Iterator<Item = KeyHash>) {
        let slots = keys.filter_map(|key| self.table.find(key));
        let kept: HashSet<_> = slots.map(|slot| self.table.index_of(&slot)).collect();
        for slot in self.table.keys().filter(|slot| !kept.contains(&self.table.index_of(slot))) {
            slot.vacate();
        }
        self.table.relieve(None);
    }

    /// Counts those that are running. It reads the whole table.
    pub(crate) fn running(&self, now: Timestamp) -> u64 {
        self.table.keys().filter_map(|slot| left(slot.state(), now)).count() as u64
    }

    /// The text's id, which is the place of its first word, from 1.
    fn intern(&self, text: &str) -> Option<usize> {
        text.as_bytes().chunks(CHUNK_BYTES).rev().try_fold(0, |rest, chunk| {
            let mut bytes = ((rest as u128) << (8 * CHUNK_BYTES)).to_le_bytes();
            bytes[..chunk.len()].copy_from_slice(chunk);
            let (wanted, home) = (u128::from_le_bytes(bytes), rapidhash_v3(&bytes) as u32 as usize);
            let mut places = (home..home + MAX_PROBES).map(|place| place % self.texts.len());
            let takes =
                |word: &AtomicWord| word.cas(0, wanted, Relaxed) || word.load(Relaxed) == wanted;
            places.find(|&place| takes(&self.texts[place])).map(|place| place + 1)
        })
    }

    /// `None` in a file that is damaged.
    fn text(&self, mut id: usize) -> Option<String> {
        let mut text = Vec::new();
        for _ in 0..MAX_CHUNKS {
            let Some(place) = id.checked_sub(1) else { return String::from_utf8(text).ok() };
            let word = self.texts.get(place)?.load(Relaxed);
            text.extend(word.to_le_bytes()[..CHUNK_BYTES].iter().take_while(|&&byte| byte != 0));
            id = (word >> (8 * CHUNK_BYTES)) as usize;
        }
        None
    }
}

fn end(State(bits): State) -> Timestamp {
    Timestamp((bits as u64 & ((1 << END_BITS) - 1)).saturating_mul(1000))
}

/// No clock passes [`Timestamp::LAST`], so one that ends later is for ever.
fn left(state: State, now: Timestamp) -> Option<Span> {
    match end(state) {
        end if end > Timestamp::LAST => Some(Span::NEVER),
        end => (end > now).then(|| end - now),
    }
}
