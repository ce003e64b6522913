//! What a store keeps for an operator: overrides, and in a file the host's counters.

use std::io;

use super::{LocalStore, names};
use crate::error::Error;
use crate::memory::file::Access;
use crate::memory::{Arena, Part};
use crate::operation::Binding;
use crate::overrides::{MAX_OVERRIDES, Overrides};
use crate::sync::{AtomicU64, lock};
use crate::table::Table;
use crate::totals::{Sheet, Totals};

/// A file that was made for few keys has room for this many overrides all the same.
const LEAST_OVERRIDES: usize = 1000;
/// Enough for four policies of the largest size that have no rule's name in common.
const MAX_SHEETS: usize = 160;

impl LocalStore {
    pub(crate) fn open_overrides(&self) -> Result<(), Error> {
        if self.overrides().is_none() {
            let made_with = self.sizing.made_with.filter(|_| self.file.is_some());
            let keys = made_with.unwrap_or(MAX_OVERRIDES).clamp(LEAST_OVERRIDES, MAX_OVERRIDES);
            let arena = self.arena(names::OVERRIDES);
            let overrides = (self.require_table(&arena, "overrides"))
                .and_then(|()| Overrides::new(&arena, keys, self.pressure.clone()));
            _ = self.overrides.set(overrides.map_err(|cause| self.no_room("overrides", cause))?);
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn overrides(&self) -> Option<&Overrides> {
        self.overrides.get()
    }

    /// `None` if the store is no file, or if that lacks these counters and cannot be given them.
    pub(crate) fn totals<const N: usize>(&self, name: &str) -> Option<Totals<N>> {
        let (mut sheets, may_add) = (lock(&self.sheets), self.options.access == Access::Full);
        for number in (0..MAX_SHEETS).take_while(|_| self.file.is_some()) {
            if number == sheets.len() {
                let arena = self.arena(names::of_sheet(number));
                let is_to_be_had = may_add || arena.find::<AtomicU64>(Part::OWN).is_some();
                sheets.push(is_to_be_had.then(|| Sheet::new(&arena))?.ok()?);
            }
            if let Some(totals) = sheets[number].find(name, may_add) {
                return Some(totals);
            }
        }
        None
    }

    /// Whether it is a file with no table for one of these limits.
    pub(crate) fn lacks_table(&self, limits: Binding<'_>) -> bool {
        let mut arenas = limits.iter().map(|(_, it)| self.arena(names::of_keyspace(it.id)));
        self.file.is_some() && arenas.any(|arena| !Table::is_in(&arena))
    }

    /// One who may not grow a file would get a private table, where its changes would be lost.
    pub(super) fn require_table(&self, arena: &Arena, of: &str) -> io::Result<()> {
        let may_make = self.options.access == Access::Full || self.file.is_none();
        match may_make || Table::is_in(arena) {
            true => Ok(()),
            false => Err(io::Error::other(format!("no gate has made room for {of} in it"))),
        }
    }
}
