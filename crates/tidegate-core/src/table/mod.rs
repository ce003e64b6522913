//! A fixed-size, lock-free hash table from key hashes to 80 bits of state.
//!
//! It uses open addressing. A key lives in a *home* bucket or, if that was full when it arrived, a few
//! steps along a probe sequence from there. A large table has [tiers](tier), and a key has a home in each.
//! A key never moves, and nothing sweeps it away: once it has recovered, the next key that needs the slot
//! takes it. The table holds no pointers, and is empty when it is all zeros.
//!
//! A slot holds one 128-bit [entry](entry): the key's fingerprint together with its state. A writer loads
//! the entry, works out a new state, and stores it with one compare-and-swap (CAS). That fails if anything
//! has changed, be it the state or the owner, and the writer starts again.
//!
//! [`find`] looks a key up. [`insert`] explains how a new key gets its slot, and [`room`] which slot that
//! is. [`side`] holds state that does not fit in an entry, and [`pool`] state that has no fixed size.

mod entry;
mod find;
mod geometry;
mod header;
mod insert;
mod pool;
mod pressure;
mod room;
mod shard;
mod side;
mod slot;
mod tier;

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;

pub(crate) use find::Absent;
pub(crate) use geometry::Geometry;
use geometry::SLOTS;
pub(crate) use insert::{Full, Insertion};
pub(crate) use pool::{WordName, WordPool};
pub(crate) use pressure::PressureGauge;
pub use pressure::{Pressure, WhenFull};
use shard::Shard;
pub(crate) use side::{SideTable, SideWord};
pub(crate) use slot::{Slot, SlotHint, Swap};
use tier::{Leg, MAX_TIERS, Tier};

use crate::key::KeyHash;
use crate::memory::{Arena, Array, HUGE_PAGE, HugePages, PAGE, Part, misshapen};
use crate::state::State;
use crate::sync::{AtomicU32, AtomicWord};
use crate::time::Timestamp;

type Bucket = [AtomicWord; SLOTS];

#[derive(Debug)]
pub(crate) struct Table {
    buckets: Array<Bucket>,
    /// A copy of the first tier, which a lookup reads with no check of bounds.
    first: Tier,
    /// Likewise that of the keys' [guards](Self::guard_of).
    guarding: Tier,
    tiers: ArrayVec<Tier, MAX_TIERS>,
    /// How many of the tiers are open. Relaxed: it only grows, and does so before any key of the new tier is
    /// announced. So whoever must find that key has acquired an announcement, and sees this too.
    open: AtomicU32,
    geometry: Geometry,
    /// A [`header::BucketHeader`] for each bucket but those of a front.
    headers: Array<AtomicU32>,
    shards: Array<Shard>,
    pressure: PressureGauge,
    when_full: WhenFull,
    _huge_pages: Option<HugePages>,
}

impl Table {
    /// A table that is in a file already keeps the geometry that it has there.
    pub(crate) fn new(
        arena: &Arena,
        geometry: Geometry,
        when_full: WhenFull,
        pressure: PressureGauge,
    ) -> io::Result<Self> {
        let buckets: Array<Bucket> = arena.any_array(Part::BUCKETS, geometry.all_buckets())?;
        let geometry = geometry.resized(buckets.len()).ok_or_else(misshapen)?;
        let has_front = geometry.all_buckets() > geometry.buckets;
        let grows = matches!(arena, Arena::Private) && !has_front;
        let tiers = if grows { Tier::growing(geometry) } else { Tier::fixed(geometry) };
        Ok(Self {
            // A later tier is opened only for keys enough to touch most of its small pages.
            _huge_pages: (grows && tiers.len() > 1)
                .then(|| buckets.use_huge_pages(tiers[0].start))
                .flatten(),
            buckets,
            first: tiers[0],
            guarding: tiers[usize::from(has_front)],
            open: AtomicU32::new(if grows { 1 } else { tiers.len() as u32 }),
            tiers,
            geometry,
            headers: arena.array(Part::BUCKET_HEADERS, geometry.buckets)?,
            shards: arena.array(Part::SHARDS, geometry.shards())?,
            pressure,
            when_full,
        })
    }

    /// The geometry of the table that is in the arena already, if one is.
    pub(crate) fn existing(arena: &Arena, fronted: bool) -> Option<Geometry> {
        let buckets = arena.find::<Bucket>(Part::BUCKETS)?.len();
        Geometry::for_keys(1).fronted(fronted).resized(buckets)
    }

    /// Whether there is a table in the arena already.
    pub(crate) fn is_in(arena: &Arena) -> bool {
        arena.find::<Bucket>(Part::BUCKETS).is_some()
    }

    pub(crate) fn geometry(&self) -> Geometry {
        self.geometry
    }

    /// Asks for huge pages from the first key on.
    pub(crate) fn prefer_huge_pages(&self) {
        self.buckets.prefer_huge_pages(self.buckets.len());
    }

    /// Finds the key's slot, or makes one that [`Slot::is_new`]. See [`Insertion`] for the arguments.
    pub(crate) fn insert(
        &self,
        key: KeyHash,
        now: Timestamp,
        weight_of: impl Fn(&Slot<'_>) -> u64,
        recovery: impl Fn(State) -> Timestamp,
    ) -> Result<Slot<'_>, Full> {
        Insertion { table: self, key, now, weight_of, recovery }.run(|| now)
    }

    /// Every slot that holds a key, recovered or not. Shards that were never used stay untouched.
    pub(crate) fn keys(&self) -> impl Iterator<Item = Slot<'_>> {
        let size = self.geometry.shard_buckets();
        (0..self.shards.len())
            .filter(|&shard| self.shards[shard].is_used())
            .flat_map(move |shard| shard * size..(shard + 1) * size)
            .chain(self.geometry.buckets..self.buckets.len())
            .flat_map(|bucket| self.slots_in(bucket))
            .filter(|slot| !slot.is_new())
    }

    /// Forgets the key.
    pub(crate) fn remove(&self, key: KeyHash) {
        while self.find(key).is_some_and(|slot| !slot.vacate()) {}
        self.relieve(Some(key));
    }

    /// Forgets every key, one at a time. One that is inserted meanwhile may stay.
    pub(crate) fn clear(&self) {
        for mut slot in self.keys() {
            while !slot.is_new() && !slot.vacate() {
                slot = Slot::load(slot.word);
            }
        }
        self.relieve(None);
    }

    /// The slot's number, by which arrays beside the table are indexed.
    #[inline(always)]
    pub(crate) fn index_of(&self, slot: &Slot<'_>) -> usize {
        (std::ptr::from_ref(slot.word).addr() - self.buckets.as_ptr().addr())
            / size_of::<AtomicWord>()
    }

    /// Says that the key, or else any key, may have recovered ahead of its time.
    pub(crate) fn relieve(&self, key: Option<KeyHash>) {
        match key {
            Some(key) => self.last_shard(key).relieve(),
            None => self.shards.iter().for_each(Shard::relieve),
        }
    }

    #[inline(always)]
    fn open_tiers(&self) -> &[Tier] {
        &self.tiers[..self.open.load(Relaxed) as usize]
    }

    #[inline(always)]
    fn can_grow(&self) -> bool {
        self.open_tiers().len() < self.tiers.len()
    }

    #[cold]
    fn open_tier(&self, tier: usize) {
        // Before Linux 6.13, a huge page that is read before it is written is broken up into small ones.
        let buckets = self.tiers[tier].start..self.tiers[tier].end();
        for bucket in buckets.clone().step_by(HUGE_PAGE / size_of::<Bucket>()) {
            self.buckets[bucket][0].touch();
        }
        // That spares each small page of headers a fault too.
        for header in self.headers[buckets].iter().step_by(PAGE / size_of::<AtomicU32>()) {
            _ = header.compare_exchange(0, 0, Relaxed, Relaxed);
        }
        self.open.fetch_max(tier as u32 + 1, Relaxed);
    }

    /// The key's leg in each open tier.
    #[inline(always)]
    fn legs(&self, key: KeyHash) -> impl Iterator<Item = Leg<'_>> + Clone {
        self.open_tiers().iter().map(move |tier| tier.leg(key))
    }

    /// `None` for a bucket of a front.
    #[inline(always)]
    fn shard(&self, bucket: usize) -> Option<&Shard> {
        self.shards.get(self.geometry.shard_of(bucket))
    }

    /// That of the key's home in the main tier, which knows whether the table is full there.
    fn last_shard(&self, key: KeyHash) -> &Shard {
        let home = self.tiers[self.tiers.len() - 1].leg(key).home;
        &self.shards[self.geometry.shard_of(home)]
    }

    #[inline(always)]
    fn slots_in(&self, bucket: usize) -> impl Iterator<Item = Slot<'_>> {
        self.buckets[bucket].iter().map(Slot::load)
    }
}
