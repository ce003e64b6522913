//! Keys that are shut out until some time, or for ever.
//!
//! ```text
//!  79    72 71       64 63                             0
//! | unused | offences  | the end, in the engine's time |
//! ```
//!
//! The table is the bans' own and never evicts, so no flood of keys can lift one. A ban that has
//! ended stays in it for a while, to make the next one longer, but gives way when room is short.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use crate::key::KeyHash;
use crate::memory::{Arena, Array, Part};
use crate::state::State;
use crate::sync::AtomicU64;
use crate::table::{Geometry, PressureGauge, Slot, Table, WhenFull};
use crate::time::{Span, Timestamp};

const STRIPES: usize = if cfg!(tidegate_loom) { 2 } else { 4096 };

/// A set of bans. Every method is lock-free.
#[derive(Debug)]
pub(crate) struct Bans {
    table: Table,
    /// Times after which no ban runs: one for each stripe of keys, and last one for all. They are
    /// few enough to stay in the cache, and spare most keys a search of the table.
    ///
    /// Relaxed: they only grow and are raised before a ban is stored, so whoever must see a ban
    /// also sees horizons beyond it.
    horizons: Array<AtomicU64>,
}

/// How long bans last.
#[derive(Clone, Debug, Default)]
pub struct BanSchedule {
    /// The length of a first ban, a second, and so on. The last one repeats, and [`Span::NEVER`]
    /// is for ever.
    pub lengths: Vec<Span>,
    /// How long after its end a ban still makes the next one a repeat.
    pub memory: Span,
}

/// What came of an attempt to ban a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BanStatus {
    /// This call started a ban, of this length.
    Started(Span),
    /// The key was banned already, and has this long to go.
    Running(Span),
    /// Every slot that the key could have holds a running ban.
    NoRoom,
}

impl BanStatus {
    /// The time for which the key is now banned, if it is.
    pub fn left(self) -> Option<Span> {
        match self {
            Self::Started(left) | Self::Running(left) => Some(left),
            Self::NoRoom => None,
        }
    }
}

#[derive(Clone, Copy)]
struct Ban {
    end: Timestamp,
    offences: u8,
}

impl Ban {
    fn unpack(State(bits): State) -> Self {
        Self { end: Timestamp(bits as u64), offences: (bits >> 64) as u8 }
    }

    fn pack(self) -> State {
        State(u128::from(self.offences) << 64 | u128::from(self.end.0))
    }

    /// No clock passes [`Timestamp::LAST`], so a ban that ends later is for ever.
    fn left(self, now: Timestamp) -> Option<Span> {
        match self.end {
            end if end > Timestamp::LAST => Some(Span::NEVER),
            end => (end > now).then(|| end - now),
        }
    }

    fn offences_at(self, now: Timestamp, memory: Span) -> u8 {
        if self.end + memory > now { self.offences } else { 0 }
    }
}

impl Bans {
    pub(crate) fn new(
        arena: &Arena,
        geometry: Geometry,
        pressure: PressureGauge,
    ) -> io::Result<Self> {
        let table = Table::new(arena, geometry, WhenFull::Deny, pressure)?;
        Ok(Self { table, horizons: arena.array(Part::OWN, STRIPES + 1)? })
    }

    pub(crate) fn geometry(&self) -> Geometry {
        self.table.geometry()
    }

    /// False if no key is banned, which spares a caller its hashing.
    #[inline]
    pub(crate) fn may_hold_any(&self, now: Timestamp) -> bool {
        now.0 < self.horizons[STRIPES].load(Relaxed)
    }

    /// The time left of the key's ban, if it has one: [`Span::NEVER`] if that is for ever.
    #[inline]
    pub(crate) fn left(&self, key: KeyHash, now: Timestamp) -> Option<Span> {
        if now.0 >= self.horizons[stripe(key)].load(Relaxed) {
            return None;
        }
        Ban::unpack(self.table.find(key)?.state()).left(now)
    }

    /// Bans the key for its next offence, unless it is banned already. Of calls that race, exactly
    /// one starts the ban.
    pub(crate) fn start(&self, key: KeyHash, schedule: &BanSchedule, now: Timestamp) -> BanStatus {
        while let Some(slot) = self.slot(key, schedule.memory, now) {
            let last = Ban::unpack(slot.state());
            if let Some(left) = last.left(now) {
                return BanStatus::Running(left);
            }
            let offences = last.offences_at(now, schedule.memory);
            let length = schedule.lengths.get(usize::from(offences)).or(schedule.lengths.last());
            let length = length.copied().unwrap_or_default();
            if self.store(
                key,
                slot,
                Ban { end: now + length, offences: offences.saturating_add(1) },
            ) {
                return BanStatus::Started(length);
            }
        }
        BanStatus::NoRoom
    }

    /// Bans the key for `length`, in place of any ban that it has. That counts as no offence.
    pub(crate) fn impose(
        &self,
        key: KeyHash,
        length: Span,
        schedule: &BanSchedule,
        now: Timestamp,
    ) -> BanStatus {
        while let Some(slot) = self.slot(key, schedule.memory, now) {
            let offences = Ban::unpack(slot.state()).offences_at(now, schedule.memory);
            if self.store(key, slot, Ban { end: now + length, offences }) {
                return BanStatus::Started(length);
            }
        }
        BanStatus::NoRoom
    }

    /// Ends the key's ban and forgets its offences. Gives the time that the ban had left, if it was running.
    pub(crate) fn lift(&self, key: KeyHash, now: Timestamp) -> Option<Span> {
        while let Some(slot) = self.table.find(key) {
            if slot.vacate() {
                return Ban::unpack(slot.state()).left(now);
            }
        }
        None
    }

    /// Counts the bans that are running. It reads the whole table.
    pub(crate) fn running(&self, now: Timestamp) -> u64 {
        self.table.keys().filter_map(|slot| Ban::unpack(slot.state()).left(now)).count() as u64
    }

    /// The key's slot, or a free one, or else one whose ban is only remembered.
    fn slot(&self, key: KeyHash, memory: Span, now: Timestamp) -> Option<Slot<'_>> {
        [memory, Span::ZERO].into_iter().find_map(|memory| {
            let free_at = |state| Ban::unpack(state).end + memory;
            self.table.insert(key, now, |slot| (free_at(slot.state()) - now).0, free_at).ok()
        })
    }

    fn store(&self, key: KeyHash, slot: Slot<'_>, ban: Ban) -> bool {
        for horizon in [STRIPES, stripe(key)] {
            self.horizons[horizon].fetch_max(ban.end.0, Relaxed);
        }
        slot.commit(ban.pack())
    }
}

#[inline]
fn stripe(key: KeyHash) -> usize {
    key.print as usize % STRIPES
}
