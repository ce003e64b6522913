//! A store, whichever kind it is: it hashes keys, tells the time, binds limits and runs operations.

mod catalog;
mod session;
mod shortcut;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

pub use catalog::Catalog;
pub use session::{Route, Session, complete};
pub use shortcut::Shortcut;

use crate::algorithm::Algorithm;
use crate::clock::{Clock, ManualClock};
use crate::error::Error;
use crate::key::{HashedPrefix, Key, KeyHash, KeyHasher};
use crate::keyspace::Keyspace;
use crate::limits::Limits;
use crate::local::{BindError, LocalStore, Serves, StoreOptions, TableUsage};
use crate::operation::{Binding, Bound};
use crate::remote::{Leases, Link, Manner, Remote};
use crate::table::Pressure;

/// Where a store keeps its state.
#[derive(Debug)]
pub enum Location {
    /// In this process, for this store alone.
    Memory,
    /// In a file, which is made if there is none.
    File(PathBuf),
    /// On another host.
    Remote(Box<dyn Remote>),
}

/// All that a limiter or a gate knows of where its state is.
#[derive(Debug)]
pub struct Store {
    hasher: KeyHasher,
    clock: Clock,
    /// Beside a link, its tables are private, and serve only in an outage.
    pub(crate) local: LocalStore,
    link: Option<Link>,
}

impl Store {
    /// Opens a store, which decides by `manual` or else by the real clock.
    ///
    /// # Errors
    ///
    /// If `max_keys` is out of range, the CPU would need locks, or a file cannot be used or has room for
    /// fewer keys.
    pub fn open(
        location: Location,
        options: StoreOptions,
        manual: Option<ManualClock>,
    ) -> Result<Self, Error> {
        let (path, remote) = match location {
            Location::Memory => (None, None),
            Location::File(path) => (Some(path), None),
            Location::Remote(remote) => (None, Some(Arc::<dyn Remote>::from(remote))),
        };
        let (local, mut hasher) = LocalStore::open_at(path.as_deref(), options)?;
        let link =
            remote.map(|remote| Link::new(remote, &mut hasher, manual.clone())).transpose()?;
        let clock = match manual {
            Some(manual) => Clock::manual(manual),
            None if options.coarse_clock && link.is_none() => local.clock()?.coarse()?,
            None => local.clock()?,
        };
        Ok(Self { hasher, clock, local, link })
    }

    /// Makes room for bans. Until then, operations on them do nothing here.
    ///
    /// # Errors
    ///
    /// If their memory cannot be reserved.
    pub fn open_bans(&self) -> Result<(), Error> {
        self.local.open_bans()
    }

    /// Makes room for permits. Until then, none is to be had here.
    ///
    /// # Errors
    ///
    /// If their memory cannot be reserved.
    pub fn open_permits(&self) -> Result<(), Error> {
        self.local.open_permits()
    }

    /// Makes room for what [`Operation::GiveBack`](crate::Operation::GiveBack) needs. Until then, it does
    /// nothing here.
    ///
    /// # Errors
    ///
    /// If its memory cannot be reserved.
    pub fn open_refunds(&self) -> Result<(), Error> {
        self.local.open_refunds()
    }

    /// Makes room for some sets of limits, each of which applies together. Tables are sized for all of them.
    ///
    /// # Errors
    ///
    /// If a limit does not suit its algorithm, or there is no room for its keys.
    pub fn bind(&self, sets: Vec<(Limits, Algorithm)>) -> Result<Vec<Bound>, BindError> {
        self.local.bind(sets, Serves::JustThese)
    }

    /// Hashes a key for this store's operations.
    #[inline(always)]
    pub fn hash(&self, key: &(impl Key + ?Sized)) -> KeyHash {
        self.hasher.hash(key)
    }

    /// Hashes the part that many keys start with. `None` if this store can hash only whole keys.
    pub fn hash_prefix(&self, first: &(impl Key + ?Sized)) -> Option<HashedPrefix> {
        self.hasher.prefix(first)
    }

    /// The [hash](Self::hash) of a key that feeds the prefix and then `rest`.
    #[inline(always)]
    pub fn hash_after(&self, prefix: HashedPrefix, rest: &(impl Key + ?Sized)) -> KeyHash {
        self.hasher.hash_after(prefix, rest)
    }

    /// Reads the clock, for a call that is about to run operations.
    #[inline(always)]
    pub fn session(&self, manner: Manner) -> Session<'_> {
        Session::new(self, manner)
    }

    /// The clock that it decides by.
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Whether operations go over the network. That may change how a caller waits, and never what it asks.
    #[inline]
    pub fn is_remote(&self) -> bool {
        self.link.is_some()
    }

    /// Whether other processes can reach it, so that its permits must be renewed.
    pub fn is_shared(&self) -> bool {
        self.is_remote() || !self.local.is_private()
    }

    /// Why the store is not answering, if it is not.
    pub fn fault(&self) -> Option<String> {
        self.link.as_ref()?.remote.fault()
    }

    /// Forgets every key in the keyspaces of these limits.
    ///
    /// # Errors
    ///
    /// If a remote store does not answer. Some keys may then be gone.
    pub fn clear(&self, limits: &[Binding<'_>]) -> Result<(), Error> {
        let keyspaces = distinct(limits);
        keyspaces.iter().for_each(|keyspace| keyspace.clear());
        let ids: Vec<_> = keyspaces.iter().map(|keyspace| keyspace.id).collect();
        let cleared = self.link.as_ref().map_or(Ok(()), |link| link.remote.clear(&ids));
        self.leases().inspect(|leases| leases.void_all());
        cleared
    }

    /// Those of a remote store, if it has them.
    #[inline(always)]
    pub fn leases(&self) -> Option<&Leases> {
        self.link.as_ref()?.leases.as_ref()
    }

    /// Has the keys that were charged under a limiter's earlier limits recover at the rates of these, from
    /// now on. In a store that others share it cannot tell its keys from theirs, and leaves each to its
    /// next charge. So it does where two of the limits have one period, and may have changed places.
    pub fn adopt_keys(&self, limits: Binding<'_>) {
        let is_alone = |it: &Keyspace| {
            limits.iter().all(|(_, other)| other.id.period != it.id.period || other.id.rank == 0)
        };
        for (quota, keyspace) in
            limits.iter().filter(|(_, it)| self.local.is_private() && is_alone(it))
        {
            keyspace.adopt_keys(quota, &mut self.clock.now());
        }
    }

    /// The most keys that have not recovered under any one of these limits. It reads their whole tables.
    pub fn live_keys(&self, limits: &[Binding<'_>]) -> u64 {
        distinct(limits)
            .iter()
            .map(|keyspace| keyspace.live_keys(&self.clock.now()))
            .max()
            .unwrap_or(0)
    }

    /// Counts the bans that are running. Of a remote store's, those that this process has met.
    pub fn running_bans(&self) -> u64 {
        let now = self.clock.now().at();
        self.local.bans().filter(|bans| bans.may_hold_any(now)).map_or(0, |bans| bans.running(now))
    }

    /// How often this store has found a table full.
    pub fn pressure(&self) -> Pressure {
        self.local.pressure.read()
    }

    /// The size of each table that these limits use.
    pub fn usage(&self, limits: &[Binding<'_>]) -> Vec<TableUsage> {
        self.local.usage(limits)
    }

    /// What [`usage`](Self::usage) would be in a new state file.
    ///
    /// # Errors
    ///
    /// If such a file would be refused.
    pub fn usage_in_new_file(&self, limits: &[Binding<'_>]) -> Result<Vec<TableUsage>, String> {
        self.local.usage_in_new_file(limits)
    }

    /// The most memory that its tables can come to take, or else the size of its file.
    pub fn bytes(&self) -> u64 {
        self.local.bytes()
    }
}

fn distinct<'a>(limits: &[Binding<'a>]) -> Vec<&'a Keyspace> {
    let (all, mut seen) = (limits.iter().flat_map(|it| it.iter()), HashSet::new());
    all.map(|(_, keyspace)| keyspace).filter(|keyspace| seen.insert(keyspace.id)).collect()
}
