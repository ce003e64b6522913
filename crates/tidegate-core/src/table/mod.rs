//! A fixed-size, lock-free hash table from key hashes to 80 bits of state.
//!
//! It uses open addressing. A key lives in its *home* bucket or, if that was full when it arrived, a few
//! steps along a probe sequence from there. If the table has a [front](Geometry), that is tried first, and
//! counts as part of step 0. A key never moves, and nothing sweeps it away: once it has recovered, the next
//! key that needs the slot takes it. The table holds no pointers, and is empty when it is all zeros.
//!
//! # Reading and writing a key
//!
//! A slot holds one 128-bit [entry](entry): the key's fingerprint together with its state. A writer loads
//! the entry, works out a new state, and stores it with one compare-and-swap (CAS). That fails if anything
//! has changed, be it the state or the owner, and the writer starts again.
//!
//! The usual lookup is *optimistic*. It compares only part of each fingerprint, and loads the entry as two
//! halves, so it can miss a key, and what it returns may be torn. That is safe because nothing is believed
//! until it has been validated: by the CAS, or, for an answer that stores nothing, by loading the whole
//! entry again. [`Table::find`] is the exact lookup, which has the last word on whether a key is there.
//!
//! [`insert`] explains how a new key gets its slot, and [`evict`] which slot that is. [`side`] holds state
//! that does not fit in an entry.

mod entry;
mod evict;
mod geometry;
mod insert;
mod pressure;
mod shard;
mod side;
mod slot;

use std::io;

use entry::Owner;
pub(crate) use geometry::Geometry;
use geometry::SLOTS;
pub(crate) use insert::Full;
pub(crate) use pressure::PressureGauge;
pub use pressure::{Pressure, WhenFull};
use shard::Shard;
pub(crate) use side::{SideTable, SideWord};
pub(crate) use slot::{Slot, SlotHint};

use crate::key::KeyHash;
use crate::memory::{Arena, Array, Part, misshapen};
use crate::sync::{AtomicU32, AtomicWord, prefetch};

type Bucket = [AtomicWord; SLOTS];

/// The steps within which nearly all of the keys that are away from home live.
const NEARBY: u32 = if cfg!(tidegate_loom) { 0 } else { 3 };

#[derive(Debug)]
pub(crate) struct Table {
    geometry: Geometry,
    buckets: Array<Bucket>,
    /// An [`insert::BucketHeader`] for each bucket.
    headers: Array<AtomicU32>,
    shards: Array<Shard>,
    pressure: PressureGauge,
    when_full: WhenFull,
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
        Ok(Self {
            geometry,
            buckets,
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

    pub(crate) fn geometry(&self) -> Geometry {
        self.geometry
    }

    pub(crate) fn prefer_huge_pages(&self) {
        self.buckets.prefer_huge_pages();
    }

    /// The key's slot, if an optimistic lookup finds it at step 0. Nine keys in ten are there when the
    /// table is at its fullest.
    #[inline(always)]
    pub(crate) fn find_optimistic(&self, key: KeyHash) -> Option<Slot<'_>> {
        let (home, owner) = (self.geometry.home(key), Owner::at_home(key));
        match self.find_optimistic_in(self.geometry.front(home), owner) {
            None => self.find_optimistic_in(home, owner),
            in_front => in_front,
        }
    }

    /// The key's slot, if an optimistic lookup finds it in one of the next few buckets.
    #[inline(always)]
    pub(crate) fn find_optimistic_nearby(&self, key: KeyHash) -> Option<Slot<'_>> {
        let (home, owner) = (self.geometry.home(key), Owner::at_home(key));
        (1..NEARBY + 1).find_map(|step| {
            self.find_optimistic_in(self.geometry.bucket(home, step), owner.at_step(step))
        })
    }

    /// [`find_optimistic_nearby`](Self::find_optimistic_nearby) as a call, for a caller that is itself
    /// inlined. A hint comes back in registers, where a slot would not.
    #[cold]
    #[inline(never)]
    pub(crate) fn hint_nearby(&self, key: KeyHash) -> Option<SlotHint<'_>> {
        self.prefetch_probes(key);
        self.find_optimistic_nearby(key).map(Slot::hint)
    }

    /// [`find_optimistic`](Self::find_optimistic), which on a miss starts to fetch the next few buckets.
    #[inline(always)]
    pub(crate) fn hint_or_prefetch(&self, key: KeyHash) -> Option<SlotHint<'_>> {
        let hint = self.find_optimistic(key).map(Slot::hint);
        if hint.is_none() {
            self.prefetch_nearby(self.geometry.home(key));
        }
        hint
    }

    #[inline(always)]
    fn find_optimistic_in(&self, bucket: usize, owner: Owner) -> Option<Slot<'_>> {
        Slot::optimistic_load(AtomicWord::guess(self.buckets.get(bucket)?, owner.top()), owner)
    }

    /// The key's slot, if it has one.
    pub(crate) fn find(&self, key: KeyHash) -> Option<Slot<'_>> {
        let (home, owner) = (self.geometry.home(key), Owner::at_home(key));
        (0..self.header(home).reach() + 1).find_map(|step| {
            self.slots_at(home, step).find(|slot| slot.entry.owner() == owner.at_step(step))
        })
    }

    /// Starts to fetch the key's home bucket.
    #[inline(always)]
    pub(crate) fn prefetch(&self, key: KeyHash) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.geometry.home(key)));
    }

    /// Starts to fetch all that a search for the key is likely to read.
    #[inline(always)]
    pub(crate) fn prefetch_probes(&self, key: KeyHash) {
        let home = self.geometry.home(key);
        self.prefetch_nearby(home);
        prefetch(&self.headers[home]);
    }

    #[inline(always)]
    fn prefetch_nearby(&self, home: usize) {
        (1..NEARBY + 1).for_each(|step| {
            prefetch(self.buckets.as_ptr().wrapping_add(self.geometry.bucket(home, step)));
        });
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

    /// The first slot's number in each of the two buckets of the key's step 0.
    #[inline(always)]
    pub(crate) fn likely_indices(&self, key: KeyHash) -> [usize; 2] {
        let home = self.geometry.home(key);
        [self.geometry.front(home) * SLOTS, home * SLOTS]
    }

    /// Says that the key, or else any key, may have recovered ahead of its time.
    pub(crate) fn relieve(&self, key: Option<KeyHash>) {
        match key {
            Some(key) => self.shard(self.geometry.home(key)).relieve(),
            None => self.shards.iter().for_each(Shard::relieve),
        }
    }

    fn shard(&self, bucket: usize) -> &Shard {
        &self.shards[self.geometry.shard_of(bucket)]
    }

    #[inline]
    fn slots_at(&self, home: usize, step: u32) -> impl Iterator<Item = Slot<'_>> {
        let front = self.buckets.get(self.geometry.front(home)).filter(|_| step == 0);
        let front = front.map_or(&[][..], |bucket| bucket).iter().map(Slot::load);
        front.chain(self.slots_in(self.geometry.bucket(home, step)))
    }

    #[inline]
    fn slots_in(&self, bucket: usize) -> impl Iterator<Item = Slot<'_>> {
        self.buckets[bucket].iter().map(Slot::load)
    }
}
