//! The memory store: a hash seed, and a lane for each algorithm and period in use.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use crate::algorithm::{Algorithm, SlidingLog};
use crate::bans::Bans;
use crate::counters::{Columns, Counters};
use crate::error::{Error, ErrorKind};
use crate::key::{Key, KeyHash, KeyHasher};
use crate::limit::Limit;
use crate::meter::{Lane, Meter};
use crate::sync::AtomicWord;
use crate::table::{Pressure, Shape, WhenFull};
use crate::time::Span;

const DEFAULT_MAX_KEYS: usize = 1_000_000;
const MOST_KEYS: usize = 1_000_000_000;
/// The address space that a `sliding-log` limit's default number of keys is chosen to fit in.
const LOG_BUDGET: usize = 1 << 30;

/// How a [`Store`] sizes its tables.
#[derive(Clone, Copy, Debug, Default)]
pub struct StoreOptions {
    /// The live keys that each limit has room for. `None` for the default.
    pub max_keys: Option<usize>,
    /// What happens beyond that.
    pub when_full: WhenFull,
    /// Whether to ask the system for huge pages.
    pub huge_pages: bool,
}

/// Where meters, bans and counters come from.
#[derive(Debug)]
pub struct Store {
    hasher: KeyHasher,
    options: StoreOptions,
    /// A lane lasts as long as a meter uses it. Only setting limits takes this lock.
    lanes: Mutex<Vec<(LaneId, Weak<Lane>)>>,
    columns: Mutex<Columns>,
}

/// Which limits count a key's units together. Those that differ only in their count or burst do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LaneId {
    /// How they count.
    pub algorithm: Algorithm,
    /// Over how long.
    pub period: Length,
    /// Tells apart limits with one period that apply together: 0 for the smallest, and so on.
    pub rank: usize,
}

/// A period, as one algorithm understands it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Length {
    /// Always the same time: a whole number of milliseconds.
    Even(Span),
    /// So many months of the UTC calendar, counted from January 1970. Only under `fixed-window`.
    Months(u64),
}

impl Length {
    fn of(limit: &Limit, algorithm: Algorithm) -> Self {
        match limit.period.months() {
            Some(months) if algorithm == Algorithm::FixedWindow => Self::Months(months),
            _ => Self::Even(limit.period.span()),
        }
    }
}

impl Store {
    /// An empty store.
    ///
    /// # Errors
    ///
    /// If `max_keys` is out of range, or the CPU would need locks.
    pub fn new(options: StoreOptions) -> Result<Self, Error> {
        if !AtomicWord::is_lock_free() {
            let message =
                "this CPU has no 128-bit compare-and-swap, and Tidegate will not use locks";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let max_keys = options.max_keys.unwrap_or(DEFAULT_MAX_KEYS);
        if !(1..=MOST_KEYS).contains(&max_keys) {
            let message = format!("max_keys is {max_keys}, and must be from 1 to {MOST_KEYS}");
            return Err(Error::new(ErrorKind::InvalidOption, message));
        }
        let hasher = KeyHasher::new(Shape::for_keys(max_keys).needs_wide_hash());
        Ok(Self { hasher, options, lanes: Mutex::default(), columns: Mutex::default() })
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

    /// An empty set of bans, with room for `max_keys` of them.
    ///
    /// # Errors
    ///
    /// If its memory cannot be reserved.
    pub fn bans(&self) -> Result<Bans, Error> {
        let shape = Shape::for_keys(self.options.max_keys.unwrap_or(DEFAULT_MAX_KEYS));
        Bans::new(shape).map_err(|cause| {
            let message = format!("cannot reserve memory for bans: {cause}; lower max_keys");
            Error::new(ErrorKind::OutOfMemory, message)
        })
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
        let StoreOptions { max_keys, when_full, huge_pages } = self.options;
        let max_keys = max_keys.unwrap_or_else(|| default_max_keys(id.algorithm, &limit));
        let no_memory = |cause| {
            let message = format!(
                "cannot reserve memory for the keys of {limit} under {}: {cause}; lower max_keys",
                id.algorithm
            );
            Error::new(ErrorKind::OutOfMemory, message)
        };
        let mut lanes = self.lanes.lock().unwrap_or_else(PoisonError::into_inner);
        lanes.retain(|(_, lane)| lane.strong_count() > 0);
        let known =
            lanes.iter().filter(|(known, _)| *known == id).find_map(|(_, lane)| lane.upgrade());
        let lane = match known {
            Some(lane) => lane,
            None => {
                let lane = Lane::new(Shape::for_keys(max_keys), when_full, huge_pages);
                let lane = Arc::new(lane.map_err(no_memory)?);
                lanes.push((id, Arc::downgrade(&lane)));
                lane
            }
        };
        Meter::new(lane, id, limit).map_err(no_memory)
    }
}

fn default_max_keys(algorithm: Algorithm, limit: &Limit) -> usize {
    match algorithm {
        Algorithm::SlidingLog => {
            let slot_bytes = SlidingLog::notes(limit.count).count() * size_of::<u128>();
            // Seven keys to ten slots, which is just under the table's load.
            (LOG_BUDGET / slot_bytes * 7 / 10).min(DEFAULT_MAX_KEYS)
        }
        _ => DEFAULT_MAX_KEYS,
    }
}
