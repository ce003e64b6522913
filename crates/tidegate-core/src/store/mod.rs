//! A store: a hash seed, a clock, and a lane for each algorithm and period in use.

mod lane_id;
mod options;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};

pub use lane_id::{LaneId, Length};
pub use options::StoreOptions;
use options::{DEFAULT_MAX_KEYS, default_max_keys};

use crate::algorithm::Algorithm;
use crate::bans::Bans;
use crate::clock::{Clock, ManualClock};
use crate::counters::{Columns, Counters};
use crate::error::{Error, ErrorKind};
use crate::file::{Header, Part, StateFile, Tenant};
use crate::key::{Key, KeyHash, KeyHasher, Seed};
use crate::limit::Limit;
use crate::meter::{Lane, Meter};
use crate::remote::{Link, Remote};
use crate::site::{Site, misshapen};
use crate::sync::Held;
use crate::table::{Pressure, Shape};

/// Where meters, bans, counters and the time come from.
#[derive(Debug)]
pub struct Store {
    hasher: KeyHasher,
    options: StoreOptions,
    /// The `max_keys` that the store was made with, which for a file may not be this process's.
    made_with: Option<usize>,
    backing: Backing,
    /// A lane lasts as long as a meter uses it. Only setting limits takes this lock.
    lanes: Mutex<Vec<(LaneId, Weak<Lane>)>>,
    columns: Mutex<Columns>,
}

#[derive(Debug)]
enum Backing {
    Memory,
    File(Arc<StateFile>, PathBuf),
    /// The tables are then private, and serve in an outage.
    Remote(Link, Arc<Bans>),
}

impl Store {
    /// An empty store in this process's memory.
    ///
    /// # Errors
    ///
    /// If `max_keys` is out of range, or the CPU would need locks.
    pub fn new(options: StoreOptions) -> Result<Self, Error> {
        Self::seeded(options, &Seed::random()?, Backing::Memory)
    }

    /// The store in a file, which is made if there is none.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new), and if the file cannot be used or has room for fewer keys.
    pub fn in_file(path: &Path, options: StoreOptions) -> Result<Self, Error> {
        options.shape()?;
        let fresh = Header { max_keys: options.max_keys, seed: Seed::random()? };
        let (file, Header { max_keys, seed }) =
            StateFile::open(path, fresh).map_err(|cause| unusable(path, cause))?;
        let made_with = StoreOptions { max_keys, ..options };
        if options.max_keys > max_keys.or(Some(DEFAULT_MAX_KEYS)) {
            return Err(unusable(path, outgrown()));
        }
        let store = Self::seeded(made_with, &seed, Backing::File(Arc::new(file), path.into()))?;
        Ok(Self { options, ..store })
    }

    /// A store on another host. The options are for the tables that stand in during an outage.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new) and [`bans`](Self::bans).
    pub fn remote(remote: Box<dyn Remote>, options: StoreOptions) -> Result<Self, Error> {
        let (mut store, remote) = (Self::new(options)?, Arc::<dyn Remote>::from(remote));
        let bans = store.bans()?;
        store.hasher.leave_to(Arc::clone(&remote));
        Ok(Self { backing: Backing::Remote(Link::new(remote, Arc::clone(&bans)), bans), ..store })
    }

    fn seeded(options: StoreOptions, seed: &Seed, backing: Backing) -> Result<Self, Error> {
        let hasher = KeyHasher::new(seed, options.shape()?.needs_wide_hash());
        let (made_with, lanes, columns) = (options.max_keys, Mutex::default(), Mutex::default());
        Ok(Self { hasher, options, made_with, backing, lanes, columns })
    }

    /// The way to a remote store. Where there is one, decisions go through it and not to the meters.
    #[inline]
    pub fn link(&self) -> Option<&Link> {
        match &self.backing {
            Backing::Remote(link, _) => Some(link),
            _ => None,
        }
    }

    /// The clock to decide by: `manual`, or else the real one as all who share the store read it.
    ///
    /// # Errors
    ///
    /// If a file has no room for it.
    pub fn clock(&self, manual: Option<ManualClock>) -> Result<Clock, Error> {
        match (manual, self.site(Tenant::Clock)) {
            (Some(manual), _) => Ok(Clock::manual(manual)),
            (None, Site::Private) => Ok(Clock::system()),
            (None, site) => (site.array(Part::Own, 1))
                .and_then(|dial| Held::first_of(dial).ok_or_else(misshapen))
                .map(Clock::shared)
                .map_err(|cause| self.no_room("the clock", cause)),
        }
    }

    /// Hashes a key for this store's meters.
    #[inline(always)]
    pub fn hash(&self, key: &(impl Key + ?Sized)) -> KeyHash {
        self.hasher.hash(key)
    }

    /// A meter for each of `limits`, which are to apply together. Each one sees what keys have
    /// spent under any living meter with the same algorithm and period.
    ///
    /// # Errors
    ///
    /// If a limit does not suit the algorithm, or its memory cannot be reserved.
    pub fn meters(&self, limits: &[Limit], algorithm: Algorithm) -> Result<Vec<Meter>, Error> {
        limits.iter().try_for_each(|limit| algorithm.accepts(limit))?;
        let meter = |(index, limit): (usize, &Limit)| {
            let period = Length::of(limit, algorithm);
            let is_before = |&(other_index, other): &(usize, &Limit)| {
                Length::of(other, algorithm) == period
                    && (other.count, other_index) < (limit.count, index)
            };
            let rank = limits.iter().enumerate().filter(is_before).count();
            self.meter(LaneId { algorithm, period, rank }, *limit)
        };
        limits.iter().enumerate().map(meter).collect()
    }

    /// The bans, with room for `max_keys` of them. Of a remote store, those that this process has met.
    ///
    /// # Errors
    ///
    /// If their memory cannot be reserved.
    pub fn bans(&self) -> Result<Arc<Bans>, Error> {
        if let Backing::Remote(_, bans) = &self.backing {
            return Ok(Arc::clone(bans));
        }
        let site = self.site(Tenant::Bans);
        let open = || {
            let bans = Bans::new(&site, self.shape(&site, 0)?)?;
            self.require_room(bans.slots()).map(|()| Arc::new(bans))
        };
        open().map_err(|cause| self.no_room("bans", cause))
    }

    /// New counters, at zero.
    ///
    /// # Errors
    ///
    /// If there is no memory for them.
    pub fn counters<const N: usize>(&self) -> Result<Counters<N>, Error> {
        self.columns.lock().unwrap_or_else(PoisonError::into_inner).take().map_err(|cause| {
            Error::new(ErrorKind::OutOfMemory, format!("no memory for counters: {cause}"))
        })
    }

    /// How often the living lanes were full.
    pub fn pressure(&self) -> Pressure {
        let lanes = self.lanes.lock().unwrap_or_else(PoisonError::into_inner);
        let living = lanes.iter().filter_map(|(_, lane)| lane.upgrade());
        living.fold(Pressure::default(), |sum, lane| sum + lane.pressure())
    }

    fn meter(&self, id: LaneId, limit: Limit) -> Result<Meter, Error> {
        let no_memory =
            |cause| self.no_room(&format!("the keys of {limit} under {}", id.algorithm), cause);
        let mut lanes = self.lanes.lock().unwrap_or_else(PoisonError::into_inner);
        lanes.retain(|(_, lane)| lane.strong_count() > 0);
        let known =
            lanes.iter().filter(|(known, _)| *known == id).find_map(|(_, lane)| lane.upgrade());
        let lane = match known {
            Some(lane) => lane,
            None => {
                let lane = Arc::new(self.lane(id, &limit).map_err(no_memory)?);
                lanes.push((id, Arc::downgrade(&lane)));
                lane
            }
        };
        Meter::new(lane, id, limit).map_err(no_memory)
    }

    fn lane(&self, id: LaneId, limit: &Limit) -> io::Result<Lane> {
        let notes = id.algorithm.notes(limit).map_or(0, Iterator::count);
        let site = self.site(Tenant::Lane(id));
        // With no `max_keys`, there is most likely far more room than there are keys.
        let shape = self.shape(&site, notes)?.fronted(self.made_with.is_none());
        let lane = Lane::new(site, shape, &self.options)?;
        self.require_room(lane.slots()).map(|()| lane)
    }

    /// The size of a new table with so many notes beside each slot. It is the store's own, unless the
    /// disk has no room for that and this process asks for less.
    fn shape(&self, site: &Site, notes: usize) -> io::Result<Shape> {
        let usual = self.made_with.unwrap_or_else(|| default_max_keys(notes, site));
        let asked = self.options.max_keys.unwrap_or(usual);
        let afford = |shape: Shape| site.afford(Part::Buckets, shape.bytes(notes)).map(|()| shape);
        afford(Shape::for_keys(usual.max(asked))).or_else(|_| afford(Shape::for_keys(asked)))
    }

    /// A table that another process made may be smaller than this one asks for.
    fn require_room(&self, slots: usize) -> io::Result<()> {
        match self.options.max_keys {
            Some(keys) if slots < Shape::for_keys(keys).slots() => Err(outgrown()),
            _ => Ok(()),
        }
    }

    fn site(&self, tenant: Tenant) -> Site {
        match &self.backing {
            Backing::File(file, _) => Site::Shared(Arc::clone(file), tenant),
            _ => Site::Private,
        }
    }

    fn no_room(&self, what: &str, cause: io::Error) -> Error {
        match &self.backing {
            Backing::File(_, path) => unusable(path, cause),
            _ => {
                let message = format!("cannot reserve memory for {what}: {cause}; lower max_keys");
                Error::new(ErrorKind::OutOfMemory, message)
            }
        }
    }
}

fn outgrown() -> io::Error {
    io::Error::other("it was made with a lower max_keys, and cannot grow; move to a new file")
}

fn unusable(path: &Path, cause: io::Error) -> Error {
    Error::new(ErrorKind::Store, format!("cannot use the state file {path:?}: {cause}"))
}
