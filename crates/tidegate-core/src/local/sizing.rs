//! How large tables are made. It depends on all of the limits that are bound together, and not on their
//! order.

use std::collections::BTreeMap;
use std::fmt;
use std::io;

use super::names;
use crate::algorithm::{AnyScheme, KeyspaceId, Scheme, with_scheme};
use crate::limit::Limit;
use crate::table::Geometry;

pub(super) const DEFAULT_MAX_KEYS: usize = 1_000_000;
/// What the side words of a limit's default number of keys are to fit in. In memory that is only
/// address space, but in a file it is all taken from the disk.
const BUDGET_IN_MEMORY: usize = 1 << 30;
const BUDGET_IN_FILE: usize = 1 << 28;
/// The most disk that one table, and one file, take unless `max_keys` asks for more.
const UNASKED_TABLE: u64 = 1 << 30;
const UNASKED_FILE: u64 = 3 << 29;
/// To keep a file within that, new tables shrink to no less than this share of their size.
const LEAST_SHARE: f64 = 1.0 / 16.0;

/// What some limits need of one keyspace.
#[derive(Clone, Copy, Debug)]
pub(super) struct Need {
    pub(super) id: KeyspaceId,
    /// The limits with the lowest and the highest count, each after the number of its set.
    pub(super) least: (usize, Limit),
    pub(super) largest: (usize, Limit),
}

impl Need {
    /// The needs of some numbered sets of limits, in an order that does not depend on theirs.
    pub(super) fn of_all(limits: impl Iterator<Item = (usize, KeyspaceId, Limit)>) -> Vec<Self> {
        let mut needs = BTreeMap::new();
        for (set, id, limit) in limits {
            let (least, largest) = ((set, limit), (set, limit));
            let need = needs.entry(names::of_keyspace(id)).or_insert(Self { id, least, largest });
            need.least = std::cmp::min_by_key(need.least, least, |it| it.1.count);
            need.largest = std::cmp::max_by_key(largest, need.largest, |it| it.1.count);
        }
        needs.into_values().collect()
    }

    /// The side words that each slot must have.
    pub(super) fn side_words(&self) -> usize {
        self.side_words_under(self.largest.1)
    }

    fn side_words_under(&self, limit: Limit) -> usize {
        let words = with_scheme!(AnyScheme::new(self.id), |scheme| scheme.side_words(limit.count));
        words.map_or(0, Iterator::count)
    }
}

/// What one store's sizes depend on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sizing {
    /// This process's `max_keys`.
    pub(super) asked: Option<usize>,
    /// That which the store was made with. For a file, it may have been another process's.
    pub(super) made_with: Option<usize>,
    pub(super) in_file: bool,
}

impl Sizing {
    /// The keys that the docs promise to the smallest of these limits, which is promised the most.
    pub(super) fn promised(self, need: &Need) -> usize {
        self.asked.unwrap_or_else(|| self.default_keys(need.side_words_under(need.least.1)))
    }

    /// For each of some new tables, the sizes to try, the best first. The file is `file_len` bytes long
    /// without them.
    pub(super) fn new_tables(
        self,
        needs: &[Need],
        file_len: u64,
    ) -> io::Result<Vec<[Geometry; 2]>> {
        // Every slot has room for the largest limit. That is free in memory, and dear on a disk.
        let modest = |need: &Need| self.default_keys(need.side_words());
        let usual = |need: &Need| match self.made_with {
            Some(keys) => keys,
            None if self.in_file => modest(need),
            None => self.promised(need),
        };
        let bytes: u64 =
            needs.iter().map(|it| self.geometry(usual(it)).bytes(it.side_words())).sum();
        let share = match self.made_with {
            None if self.in_file => {
                (UNASKED_FILE.saturating_sub(file_len) as f64 / bytes as f64).min(1.0)
            }
            _ => 1.0,
        };
        // A ledger is made while a request waits, with nobody there to read a refusal.
        let is_ledger = needs.iter().any(|need| need.id.is_of_ledger());
        let share = if is_ledger { share.max(LEAST_SHARE) } else { share };
        if share < LEAST_SHARE && self.asked.is_none() && bytes > 0 {
            return Err(unasked("its tables", file_len + bytes));
        }
        let sizes = |need| {
            let best = ((usual(need) as f64 * share) as usize).max(self.asked.unwrap_or(1));
            [best, self.asked.unwrap_or(if self.in_file { best } else { modest(need) })]
        };
        Ok(needs.iter().map(|need| sizes(need).map(|keys| self.geometry(keys))).collect())
    }

    /// Fails if a file's table would take more disk for this need than anyone has asked for.
    pub(super) fn may_grow(self, geometry: Geometry, need: &Need) -> io::Result<()> {
        let bytes = geometry.bytes(need.side_words());
        let consent = self.asked.max(self.made_with).map_or(0, |keys| self.geometry(keys).slots());
        match bytes > UNASKED_TABLE && geometry.slots() > consent {
            true => Err(unasked(
                format_args!(
                    "{} for each of the {} keys of its table",
                    need.largest.1,
                    geometry.capacity()
                ),
                bytes,
            )),
            false => Ok(()),
        }
    }

    fn geometry(self, keys: usize) -> Geometry {
        // With no `max_keys`, there is most likely far more room than there are keys.
        Geometry::for_keys(keys).fronted(self.in_file && self.made_with.is_none())
    }

    fn default_keys(self, side_words: usize) -> usize {
        let budget = if self.in_file { BUDGET_IN_FILE } else { BUDGET_IN_MEMORY };
        // Seven keys to ten slots, which is just under the table's load factor.
        (budget / (side_words.max(1) * size_of::<u128>()) * 7 / 10).min(DEFAULT_MAX_KEYS)
    }
}

fn unasked(what: impl fmt::Display, bytes: u64) -> io::Error {
    io::Error::other(format!(
        "{what} would take {} of disk; set max_keys to the keys that you need, with a new file if that \
         is fewer, or choose an algorithm whose keys are smaller",
        Bytes(bytes)
    ))
}

/// Prints a size for a person, as in `24.5 MB`.
#[derive(Clone, Copy, Debug)]
pub struct Bytes(pub u64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog10() / 3).clamp(1, 4);
        let unit = ["kB", "MB", "GB", "TB"][power as usize - 1];
        write!(f, "{:.1} {unit}", self.0 as f64 / 1000_f64.powi(power as i32))
    }
}
