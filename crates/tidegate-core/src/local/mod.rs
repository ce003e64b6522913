//! The memory and file stores, which are the same tables in different places.

mod admit;
mod bind;
mod joint;
pub(crate) mod names;
mod operator;
mod quick;
mod ranks;
mod run;
mod sizing;
mod usage;

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, Weak};

pub use bind::BindError;
pub(crate) use bind::Serves;
pub(crate) use quick::Quick;
pub use sizing::Bytes;
use sizing::{DEFAULT_MAX_KEYS, Sizing};
pub use usage::TableUsage;

use crate::bans::Bans;
use crate::clock::Clock;
use crate::error::{Error, ErrorKind, error};
use crate::key::{KeyHasher, Seed};
use crate::keyspace::Keyspace;
use crate::memory::Arena;
use crate::memory::file::{Access, Header, StateFile};
use crate::overrides::Overrides;
use crate::permits::Permits;
use crate::refunds::Refunds;
use crate::sync::AtomicWord;
use crate::table::{Geometry, PressureGauge, Table, WhenFull, WordPool};
use crate::totals::Sheet;

const MOST_KEYS: usize = 1_000_000_000;

/// How a store's tables are made, and how it tells the time.
#[derive(Clone, Copy, Debug, Default)]
pub struct StoreOptions {
    /// The live keys that each table has room for. `None` for the default.
    pub max_keys: Option<usize>,
    /// What happens beyond that.
    pub when_full: WhenFull,
    /// Whether to ask the system for huge pages.
    pub huge_pages: bool,
    /// Whether checks that pass may share a reading of the real clock for a millisecond.
    pub coarse_clock: bool,
    /// What this process may do to a file.
    pub access: Access,
}

#[derive(Debug)]
pub(crate) struct LocalStore {
    options: StoreOptions,
    sizing: Sizing,
    file: Option<(Arc<StateFile>, PathBuf)>,
    /// A keyspace lasts as long as a binding uses it. No operation takes this lock.
    keyspaces: Mutex<Vec<Weak<Keyspace>>>,
    bans: OnceLock<Bans>,
    permits: OnceLock<Permits>,
    refunds: OnceLock<Refunds>,
    pool: OnceLock<WordPool>,
    overrides: OnceLock<Overrides>,
    sheets: Mutex<Vec<Sheet>>,
    pub(crate) pressure: PressureGauge,
}

impl LocalStore {
    /// The store in a file, which is made if there is none, or else in memory; and what hashes its keys.
    pub(crate) fn open_at(
        path: Option<&Path>,
        options: StoreOptions,
    ) -> Result<(Self, KeyHasher), Error> {
        if !AtomicWord::is_lock_free() {
            let message =
                "this CPU has no 128-bit compare-and-swap, and Tidegate will not use locks";
            return Err(error(ErrorKind::Unsupported, message));
        }
        validate(options.max_keys)?;
        let mut header = Header { max_keys: options.max_keys, seed: Seed::random()?.0 };
        let mut file = None;
        if let Some(path) = path {
            let opened = StateFile::open(path, header, options.access)
                .map_err(|cause| unusable(path, cause))?;
            (file, header) = (Some((opened.0, path.into())), opened.1);
            if options.max_keys > header.max_keys.or(Some(DEFAULT_MAX_KEYS)) {
                return Err(unusable(path, outgrown()));
            }
        }
        let is_wide = Geometry::for_keys(validate(header.max_keys)?).needs_wide_hash();
        // Whoever may not grow a file takes its size as it is.
        let asked = if options.access == Access::Full { options.max_keys } else { header.max_keys };
        let sizing = Sizing { asked, made_with: header.max_keys, in_file: file.is_some() };
        let ((keyspaces, bans, permits, refunds, pool, overrides, sheets), pressure) =
            (Default::default(), PressureGauge::new()?);
        let store = Self {
            options,
            sizing,
            file,
            keyspaces,
            bans,
            permits,
            refunds,
            pool,
            overrides,
            sheets,
            pressure,
        };
        Ok((store, KeyHasher::new(&Seed(header.seed), is_wide)))
    }

    /// The real clock, as all who share the store read it.
    pub(crate) fn clock(&self) -> Result<Clock, Error> {
        Clock::in_arena(&self.arena(names::CLOCK)).map_err(|cause| self.no_room("the clock", cause))
    }

    /// Makes the table of bans, with room for `max_keys` of them.
    pub(crate) fn open_bans(&self) -> Result<(), Error> {
        let open = |arena| {
            self.require_table(&arena, "bans")?;
            let bans = Bans::new(&arena, self.plain_geometry(&arena)?, self.pressure.clone())?;
            self.require_room(bans.geometry()).map(|()| bans)
        };
        _ = self.bans.set(open(self.arena(names::BANS)).map_err(|it| self.no_room("bans", it))?);
        Ok(())
    }

    /// Likewise that of permits.
    pub(crate) fn open_permits(&self) -> Result<(), Error> {
        let open = |arena| {
            let permits =
                Permits::new(&arena, self.plain_geometry(&arena)?, self.pressure.clone())?;
            self.require_room(permits.geometry()).map(|()| permits)
        };
        if self.permits().is_none() {
            let permits = open(self.arena(names::PERMITS));
            _ = self.permits.set(permits.map_err(|cause| self.no_room("permits", cause))?);
        }
        Ok(())
    }

    pub(crate) fn open_refunds(&self) -> Result<(), Error> {
        if self.refunds().is_none() {
            let refunds = Refunds::new(&self.arena(names::REFUNDS));
            _ = self.refunds.set(refunds.map_err(|cause| self.no_room("refunds", cause))?);
        }
        Ok(())
    }

    /// That of a table with no side words: as the arena has it already, or else for `max_keys`.
    fn plain_geometry(&self, arena: &Arena) -> io::Result<Geometry> {
        let usual = self.sizing.made_with.unwrap_or(DEFAULT_MAX_KEYS);
        let fits = |keys| {
            let geometry = Geometry::for_keys(keys);
            self.afford(self.bytes() + geometry.bytes(0)).map(|()| geometry)
        };
        let new = || fits(usual).or_else(|_| fits(self.sizing.asked.unwrap_or(usual)));
        Table::existing(arena, false).map_or_else(new, Ok)
    }

    #[inline(always)]
    pub(crate) fn bans(&self) -> Option<&Bans> {
        self.bans.get()
    }

    fn permits(&self) -> Option<&Permits> {
        self.permits.get()
    }

    fn refunds(&self) -> Option<&Refunds> {
        self.refunds.get()
    }

    /// Whether nothing else can reach its tables.
    pub(crate) fn is_private(&self) -> bool {
        self.file.is_none()
    }

    fn arena(&self, owner: u64) -> Arena {
        self.file.as_ref().map_or(Arena::Private, |(file, _)| Arena::File(Arc::clone(file), owner))
    }

    /// Fails unless the disk has room for the file, if there is one, to be this long.
    fn afford(&self, file_len: u64) -> io::Result<()> {
        self.file.as_ref().map_or(Ok(()), |(file, _)| file.afford(file_len))
    }

    fn no_room(&self, what: impl Display, cause: io::Error) -> Error {
        match &self.file {
            Some((_, path)) => unusable(path, cause),
            None => {
                let message = format!("cannot reserve memory for {what}: {cause}; lower max_keys");
                error(ErrorKind::OutOfMemory, message)
            }
        }
    }
}

fn validate(max_keys: Option<usize>) -> Result<usize, Error> {
    match max_keys.unwrap_or(DEFAULT_MAX_KEYS) {
        keys @ 1..=MOST_KEYS => Ok(keys),
        keys => {
            let message = format!("max_keys is {keys}, and must be from 1 to {MOST_KEYS}");
            Err(error(ErrorKind::InvalidOption, message))
        }
    }
}

fn outgrown() -> io::Error {
    io::Error::other("it was made with a lower max_keys, and cannot grow; move to a new file")
}

fn unusable(path: &Path, cause: io::Error) -> Error {
    error(ErrorKind::Store, format!("cannot use the state file {path:?}: {cause}"))
}
