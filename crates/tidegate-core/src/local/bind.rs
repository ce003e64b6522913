//! Makes room for limits: finds or makes their keyspaces, and prepares those for them.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, PoisonError, Weak};

use super::sizing::{DEFAULT_MAX_KEYS, Need};
use super::{LocalStore, names, outgrown};
use crate::algorithm::{Algorithm, KeyspaceId, Quota};
use crate::error::Error;
use crate::keyspace::Keyspace;
use crate::limits::{Limits, check_suits};
use crate::memory::Part;
use crate::operation::Bound;
use crate::table::{Geometry, Table, WordPool};

/// Why some sets of limits could not be bound, and the number of the set that is most to blame.
pub type BindError = (usize, Error);

/// Which limits a binding is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Serves {
    JustThese,
    /// All that have the same [signature](Limits::signature).
    AnyAlike,
}

impl LocalStore {
    /// Binds each set of limits. They see what keys have spent under any limit with the same algorithm and
    /// period that is still bound.
    pub(crate) fn bind(
        &self,
        sets: Vec<(Limits, Algorithm)>,
        serves: Serves,
    ) -> Result<Vec<Bound>, BindError> {
        let mut limits = Vec::new();
        for (set, (it, algorithm)) in sets.iter().enumerate() {
            check_suits(it, *algorithm).map_err(|error| (set, error))?;
            let each: Vec<_> = it.iter().collect();
            limits.extend(
                KeyspaceId::of_each(&each, *algorithm).zip(&each).map(|(id, &it)| (set, id, it)),
            );
        }
        let mut needs = Need::of_all(limits.iter().copied());
        if serves == Serves::AnyAlike {
            // Which customer calls first must not decide how many there is room for.
            needs.iter_mut().for_each(|need| need.least.1.count = 0);
        }
        let keyspaces = self.open_all(&needs)?;
        let mut ids = limits.iter().map(|(_, id, _)| id);
        let bind = |(set, (mut limits, _)): (usize, (Limits, _))| {
            let own: Box<[_]> = ids
                .by_ref()
                .take(limits.quotas().len())
                .map(|id| Arc::clone(&keyspaces[id]))
                .collect();
            for (quota, keyspace) in limits.quotas_mut().iter_mut().zip(&own) {
                let prepared = match serves {
                    Serves::JustThese => keyspace.prepare(quota),
                    Serves::AnyAlike => keyspace.prepare_for_any_like(quota),
                };
                prepared.map_err(|cause| (set, self.no_room(quota.limit, cause)))?;
            }
            Ok(Bound { limits, keyspaces: own })
        };
        sets.into_iter().enumerate().map(bind).collect()
    }

    /// Finds or makes a ledger's keyspace, for limits up to `widest`.
    pub(crate) fn open_ledger(
        &self,
        id: KeyspaceId,
        widest: &Quota,
    ) -> Result<Arc<Keyspace>, Error> {
        let needs = Need::of_all([(0, id, widest.limit)].into_iter());
        let keyspace = Arc::clone(&self.open_all(&needs).map_err(|(_, error)| error)?[&id]);
        // A first-hit window is only ever added to, so all of its keys have the one limit.
        if id.algorithm != Algorithm::FirstHitWindow {
            keyspace.prepare_for_any_like(widest).map_err(|it| self.no_room(widest.limit, it))?;
        }
        Ok(keyspace)
    }

    /// The ledgers that this process or any other has made.
    pub(crate) fn ledgers(&self) -> Vec<KeyspaceId> {
        match &self.file {
            Some((file, _)) => {
                let owners = file.names().filter_map(|name| Part::BUCKETS.owner(name));
                owners.filter_map(names::ledger).collect()
            }
            None => self.living().iter().map(|it| it.id).filter(KeyspaceId::is_of_ledger).collect(),
        }
    }

    /// The keyspaces that some binding still uses.
    pub(super) fn living(&self) -> Vec<Arc<Keyspace>> {
        let known = self.keyspaces.lock().unwrap_or_else(PoisonError::into_inner);
        known.iter().filter_map(Weak::upgrade).collect()
    }

    /// Every size is settled before any is taken, so that a refusal leaves a file's disk as it was.
    fn open_all(&self, needs: &[Need]) -> Result<HashMap<KeyspaceId, Arc<Keyspace>>, BindError> {
        let mut known = self.keyspaces.lock().unwrap_or_else(PoisonError::into_inner);
        known.retain(|keyspace| keyspace.strong_count() > 0);
        let mut all: HashMap<_, _> =
            known.iter().filter_map(Weak::upgrade).map(|it| (it.id, it)).collect();
        let mut keep = |keyspace: Keyspace| {
            let keyspace = Arc::new(keyspace);
            known.push(Arc::downgrade(&keyspace));
            keyspace
        };
        let blame = |need: &Need, cause| {
            let ((set, limit), algorithm) = (need.largest, need.id.algorithm);
            (set, self.no_room(format_args!("the keys of {limit} under {algorithm}"), cause))
        };

        let (mut new, mut file_len) =
            (Vec::new(), self.file.as_ref().map_or(0, |(file, _)| file.len()));
        for need in needs {
            let arena = self.arena(names::of_keyspace(need.id));
            if !all.contains_key(&need.id)
                && let Some(geometry) = Table::existing(&arena, self.sizing.made_with.is_none())
            {
                all.insert(
                    need.id,
                    keep(self.open(need.id, geometry).map_err(|it| blame(need, it))?),
                );
            }
            match all.get(&need.id) {
                Some(keyspace) => {
                    file_len += self.growth(keyspace, need).map_err(|it| blame(need, it))?;
                }
                None => new.push(*need),
            }
        }
        let Some(dearest) = needs.iter().max_by_key(|need| need.side_words()) else {
            return Ok(all);
        };
        let sizes = self.sizing.new_tables(&new, file_len).map_err(|it| blame(dearest, it))?;
        let fits = |choice: usize| {
            let bytes =
                new.iter().zip(&sizes).map(|(need, it)| it[choice].bytes(need.side_words()));
            self.afford(file_len + bytes.sum::<u64>()).map(|()| choice)
        };
        let choice = fits(0).or_else(|_| fits(1)).map_err(|it| blame(dearest, it))?;

        for (need, sizes) in new.iter().zip(&sizes) {
            let make = |geometry| {
                let keyspace = self.open(need.id, geometry)?;
                // Another process may have got in first, with a larger table.
                self.growth(&keyspace, need)?;
                keyspace.reserve(need.largest.1.count).map(|()| keyspace)
            };
            let made = make(sizes[choice]).or_else(|_| make(sizes[1]));
            all.insert(need.id, keep(made.map_err(|it| blame(need, it))?));
        }
        for need in needs {
            all[&need.id].reserve(need.largest.1.count).map_err(|it| blame(need, it))?;
        }
        Ok(all)
    }

    fn open(&self, id: KeyspaceId, geometry: Geometry) -> io::Result<Keyspace> {
        let arena = self.arena(names::of_keyspace(id));
        let table = Table::new(&arena, geometry, self.options.when_full, self.pressure.clone())?;
        if self.options.huge_pages {
            table.prefer_huge_pages();
        }
        self.require_room(table.geometry())?;
        let mut keyspace = Keyspace::new(id, &arena, table)?;
        if id.algorithm == Algorithm::PooledLog {
            keyspace.pool = Some(Box::new(self.pool()?.clone()));
        }
        Ok(keyspace)
    }

    fn pool(&self) -> io::Result<&WordPool> {
        if let Some(pool) = self.pool.get() {
            return Ok(pool);
        }
        let keys = self.sizing.made_with.or(self.sizing.asked).unwrap_or(DEFAULT_MAX_KEYS);
        let pool = WordPool::new(&self.arena(names::POOL), keys)?;
        Ok(self.pool.get_or_init(|| pool))
    }

    /// The bytes that a file must gain for the keyspace to meet this need.
    fn growth(&self, keyspace: &Keyspace, need: &Need) -> io::Result<u64> {
        let (geometry, words) = (keyspace.geometry(), keyspace.side_words());
        if self.file.is_none() || need.side_words() <= words {
            return Ok(0);
        }
        self.sizing.may_grow(geometry, need)?;
        Ok(geometry.bytes(need.side_words()) - geometry.bytes(words))
    }

    /// A table that another process made may be smaller than this one asks for.
    pub(super) fn require_room(&self, geometry: Geometry) -> io::Result<()> {
        match self.options.max_keys {
            Some(keys) if geometry.slots() < Geometry::for_keys(keys).slots() => Err(outgrown()),
            _ => Ok(()),
        }
    }
}
