//! A fixed-size, lock-free map from key hashes to 80 bits of state.
//!
//! A key lives in its home bucket or, if that was full when it arrived, a few steps along a path
//! from there. If the table has a [front](Shape), that is tried first, and counts as part of step 0. A
//! key never moves. Nothing removes it either: once it has recovered, the next key that
//! needs the slot takes it. The table holds no pointers, and is empty when it is all zeros.
//!
//! This file finds keys. [`admit`] gives a new key its slot.

mod admit;
mod annex;
mod cell;
mod pressure;
mod room;
mod shape;
mod shard;
mod slot;

use std::io;

pub(crate) use admit::Full;
pub(crate) use annex::{Annex, NOTE_BITS, Note};
use cell::Owner;
pub(crate) use cell::{STATE_BITS, State};
use pressure::PressureGauge;
pub use pressure::{Pressure, WhenFull};
use shape::SLOTS;
pub(crate) use shape::Shape;
pub(crate) use shard::Shard;
pub(crate) use slot::{Sighting, Slot};

use crate::file::Part;
use crate::key::KeyHash;
use crate::site::{Site, misshapen};
use crate::sync::{AtomicU32, AtomicWord, Zeroed, prefetch};

type Bucket = [AtomicWord; SLOTS];

/// The steps within which nearly all of the keys that are away from home live.
const NEARBY: u32 = if cfg!(tidegate_loom) { 0 } else { 3 };

#[derive(Debug)]
pub(crate) struct Table {
    shape: Shape,
    buckets: Zeroed<Bucket>,
    /// An [`admit::Register`] for each bucket.
    registers: Zeroed<AtomicU32>,
    shards: Zeroed<Shard>,
    pressure: PressureGauge,
    when_full: WhenFull,
}

impl Table {
    /// A table that is in a file already keeps the shape that it has there.
    pub(crate) fn new(site: &Site, shape: Shape, when_full: WhenFull) -> io::Result<Self> {
        let buckets: Zeroed<Bucket> = site.any_array(Part::Buckets, shape.all_buckets())?;
        let shape = shape.resized(buckets.len()).ok_or_else(misshapen)?;
        Ok(Self {
            shape,
            buckets,
            registers: site.array(Part::Registers, shape.buckets)?,
            shards: site.array(Part::Shards, shape.shards())?,
            pressure: PressureGauge::new()?,
            when_full,
        })
    }

    pub(crate) fn slots(&self) -> usize {
        self.shape.slots()
    }

    pub(crate) fn prefer_huge_pages(&self) {
        self.buckets.prefer_huge_pages();
    }

    /// The key's slot, if a quick look finds it at step 0. Nine keys in ten are there when
    /// the table is at its fullest.
    #[inline(always)]
    pub(crate) fn glance(&self, key: KeyHash) -> Option<Slot<'_>> {
        let (home, owner) = (self.shape.home(key), Owner::at_home(key));
        match self.glance_in(self.shape.front(home), owner) {
            None => self.glance_in(home, owner),
            in_front => in_front,
        }
    }

    /// The key's slot, if a quick look finds it in one of the next few buckets.
    #[inline(always)]
    pub(crate) fn glance_nearby(&self, key: KeyHash) -> Option<Slot<'_>> {
        let (home, owner) = (self.shape.home(key), Owner::at_home(key));

        (1..NEARBY + 1)
            .find_map(|step| self.glance_in(self.shape.bucket(home, step), owner.at_step(step)))
    }

    /// [`glance_nearby`](Self::glance_nearby) as a call, for a caller that is itself inlined.
    #[cold]
    #[inline(never)]
    pub(crate) fn sight_nearby(&self, key: KeyHash) -> Option<Sighting<'_>> {
        self.prefetch_path(key);
        self.glance_nearby(key).map(Slot::sighting)
    }

    #[inline(always)]
    fn glance_in(&self, bucket: usize, owner: Owner) -> Option<Slot<'_>> {
        Slot::glimpse(AtomicWord::guess(self.buckets.get(bucket)?, owner.top()), owner)
    }

    /// The key's slot, if it has one.
    pub(crate) fn find(&self, key: KeyHash) -> Option<Slot<'_>> {
        let (home, owner) = (self.shape.home(key), Owner::at_home(key));
        (0..self.register(home).reach() + 1).find_map(|step| {
            self.slots_at(home, step).find(|slot| slot.cell.owner() == owner.at_step(step))
        })
    }

    /// Starts to fetch the key's home bucket.
    #[inline(always)]
    pub(crate) fn prefetch(&self, key: KeyHash) {
        prefetch(&self.buckets[self.shape.home(key)]);
    }

    /// [`glance`](Self::glance), which on a miss starts to fetch the next few buckets.
    #[inline(always)]
    pub(crate) fn scout(&self, key: KeyHash) -> Option<Sighting<'_>> {
        let sighting = self.glance(key).map(Slot::sighting);
        if sighting.is_none() {
            self.prefetch_nearby(self.shape.home(key));
        }
        sighting
    }

    /// Starts to fetch all that a search for the key is likely to read.
    #[inline(always)]
    pub(crate) fn prefetch_path(&self, key: KeyHash) {
        let home = self.shape.home(key);
        self.prefetch_nearby(home);
        prefetch(&self.registers[home]);
    }

    #[inline(always)]
    fn prefetch_nearby(&self, home: usize) {
        (1..NEARBY + 1).for_each(|step| prefetch(&self.buckets[self.shape.bucket(home, step)]));
    }

    /// Every slot that holds a key, recovered or not. Shards that were never used stay untouched.
    pub(crate) fn keys(&self) -> impl Iterator<Item = Slot<'_>> {
        let size = self.shape.shard_buckets();
        (0..self.shards.len())
            .filter(|&shard| self.shards[shard].is_used())
            .flat_map(move |shard| shard * size..(shard + 1) * size)
            .chain(self.shape.buckets..self.buckets.len())
            .flat_map(|bucket| self.slots_in(bucket))
            .filter(|slot| !slot.is_new())
    }

    /// The slot's number in the table, and so in the [`Annex`].
    #[inline(always)]
    pub(crate) fn index_of(&self, slot: &Slot<'_>) -> usize {
        (std::ptr::from_ref(slot.word).addr() - self.buckets.as_ptr().addr())
            / size_of::<AtomicWord>()
    }

    pub(crate) fn pressure(&self) -> Pressure {
        self.pressure.read()
    }

    /// Says that the key, or else any key, may have recovered ahead of its time.
    pub(crate) fn relieve(&self, key: Option<KeyHash>) {
        match key {
            Some(key) => self.shard(self.shape.home(key)).relieve(),
            None => self.shards.iter().for_each(Shard::relieve),
        }
    }

    fn shard(&self, bucket: usize) -> &Shard {
        &self.shards[self.shape.shard_of(bucket)]
    }

    #[inline]
    fn slots_at(&self, home: usize, step: u32) -> impl Iterator<Item = Slot<'_>> {
        let front = self.buckets.get(self.shape.front(home)).filter(|_| step == 0);
        let front = front.map_or(&[][..], |bucket| bucket).iter().map(Slot::load);
        front.chain(self.slots_in(self.shape.bucket(home, step)))
    }

    #[inline]
    fn slots_in(&self, bucket: usize) -> impl Iterator<Item = Slot<'_>> {
        self.buckets[bucket].iter().map(Slot::load)
    }
}
