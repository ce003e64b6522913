//! The keyspaces that one limiter has used, under limits of its own or ones that its calls carried.
//!
//! A call that carries limits finds its keyspaces here, with no lock. A reset goes through all of them, so
//! that a key does not get back old spending along with an old plan.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Store;
use crate::algorithm::Algorithm;
use crate::error::{Error, ErrorKind, error};
use crate::limits::Limits;
use crate::local::Serves;
use crate::operation::{Binding, Bound};
use crate::sync::AppendList;

/// How many kinds of limits calls can carry.
const MAX_CARRIED: usize = 256;
/// How many sets of a limiter's own limits keep their keyspaces after they have been replaced.
const MAX_OWN: usize = 32;

/// Nothing is ever taken out of it.
#[derive(Debug)]
pub struct Catalog {
    algorithm: Algorithm,
    /// The first limits that were carried with each [signature](Limits::signature), after that.
    carried: AppendList<(u64, Bound)>,
    own: AppendList<Bound>,
    /// Holding it is the right to add to either list.
    adding: Mutex<()>,
}

impl Catalog {
    /// An empty one.
    pub fn new(algorithm: Algorithm) -> Self {
        Self {
            algorithm,
            carried: AppendList::default(),
            own: AppendList::default(),
            adding: Mutex::default(),
        }
    }

    /// Binds limits that are to be the limiter's own.
    ///
    /// # Errors
    ///
    /// If they do not suit the algorithm, or there is no room for their keys.
    pub fn bind(&self, store: &Store, limits: Limits) -> Result<Bound, Error> {
        let (_adding, bound) = (self.lock(), self.bind_one(store, limits, Serves::JustThese)?);
        if self.own().count() < MAX_OWN && !self.keeps(bound.binding()) {
            self.own.push(bound.clone());
        }
        Ok(bound)
    }

    /// Whether it keeps these limits' tables for good, so that to keep the limits too costs little.
    pub fn keeps(&self, limits: Binding<'_>) -> bool {
        self.own().any(|known| known.covers(limits))
    }

    /// Binds limits for one call. That is lock-free, unless they are the first of their kind.
    ///
    /// # Errors
    ///
    /// As for [`bind`](Self::bind), and if calls have carried too many kinds.
    #[inline(always)]
    pub fn carry<'a>(&'a self, store: &Store, limits: &'a Limits) -> Result<Binding<'a>, Error> {
        let alike = match self.find(limits) {
            Some(alike) => alike,
            None => self.add(store, limits)?,
        };
        Ok(Binding { quotas: limits.quotas(), keyspaces: &alike.keyspaces })
    }

    /// Limits that calls have carried: one set for each kind.
    pub fn carried(&self) -> impl Iterator<Item = Binding<'_>> {
        self.carried.iter().map(|(_, bound)| bound.binding())
    }

    /// Limits that have been the limiter's own: one set for each time that they had a new period.
    pub fn own(&self) -> impl Iterator<Item = Binding<'_>> {
        self.own.iter().map(Bound::binding)
    }

    #[inline(always)]
    fn find(&self, limits: &Limits) -> Option<&Bound> {
        let signature = limits.signature(self.algorithm);
        self.carried.iter().find(|(known, _)| *known == signature).map(|(_, bound)| bound)
    }

    #[cold]
    #[inline(never)]
    fn add(&self, store: &Store, limits: &Limits) -> Result<&Bound, Error> {
        let _adding = self.lock();
        if let Some(alike) = self.find(limits) {
            return Ok(alike);
        }
        if self.carried.iter().count() == MAX_CARRIED {
            let message = format!(
                "calls have carried {MAX_CARRIED} different sets of periods, which is the most, and \
                 \"{limits}\" would be one more; let limits differ in their counts instead"
            );
            return Err(error(ErrorKind::InvalidLimit, message));
        }
        let bound = self.bind_one(store, limits.clone(), Serves::AnyAlike)?;
        Ok(&self.carried.push((limits.signature(self.algorithm), bound)).1)
    }

    fn bind_one(&self, store: &Store, limits: Limits, serves: Serves) -> Result<Bound, Error> {
        let bound = store.local.bind(vec![(limits, self.algorithm)], serves);
        bound.map(|mut bound| bound.remove(0)).map_err(|(_, error)| error)
    }

    fn lock(&self) -> MutexGuard<'_, ()> {
        self.adding.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
