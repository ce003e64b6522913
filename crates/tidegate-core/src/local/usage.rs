//! How many keys the tables have room for, and what that takes.

use super::LocalStore;
use super::sizing::{Need, Sizing};
use crate::algorithm::Algorithm;
use crate::limit::Limit;
use crate::operation::Binding;
use crate::refunds::Refunds;
use crate::table::Geometry;

/// The size of one table.
#[derive(Clone, Copy, Debug)]
pub struct TableUsage {
    /// How its limits count.
    pub algorithm: Algorithm,
    /// Of those limits, the one with the lowest count.
    pub limit: Limit,
    /// The number of the binding that has that limit.
    pub binding: usize,
    /// The live keys that it holds with none lost.
    pub capacity: usize,
    /// The most memory that it can come to take, or the disk that it does.
    pub bytes: u64,
    promised: usize,
}

impl TableUsage {
    fn new(need: &Need, sizing: Sizing, geometry: Geometry, bytes: u64) -> Self {
        let ((binding, limit), algorithm) = (need.least, need.id.algorithm);
        let (capacity, promised) = (geometry.capacity(), sizing.promised(need));
        Self { algorithm, limit, binding, capacity, bytes, promised }
    }

    /// A warning, if the table has less room than the docs promise.
    pub fn shortfall(&self) -> Option<String> {
        let Self { algorithm, limit, capacity, promised, .. } = self;
        (capacity < promised).then(|| {
            format!(
                "{limit} ({algorithm}) has room for {capacity} keys, where it would have {promised} in a \
                 store of its own; set max_keys to the keys that you need, which can take a new file"
            )
        })
    }
}

impl LocalStore {
    /// Each table that these limits use.
    pub(crate) fn usage(&self, bindings: &[Binding<'_>]) -> Vec<TableUsage> {
        let keyspaces = self.living();
        let usage = |need: &Need| {
            let keyspace = keyspaces.iter().find(|keyspace| keyspace.id == need.id)?;
            Some(TableUsage::new(need, self.sizing, keyspace.geometry(), keyspace.bytes()))
        };
        needs(bindings).iter().filter_map(usage).collect()
    }

    /// The same tables as a new state file would have them.
    pub(crate) fn usage_in_new_file(
        &self,
        bindings: &[Binding<'_>],
    ) -> Result<Vec<TableUsage>, String> {
        let (needs, sizing) = (needs(bindings), Sizing { in_file: true, ..self.sizing });
        let sizes = sizing.new_tables(&needs, 0).map_err(|cause| cause.to_string())?;
        let usage = |(need, [best, _]): (&Need, [Geometry; 2])| {
            TableUsage::new(need, sizing, best, best.bytes(need.side_words()))
        };
        Ok(needs.iter().zip(sizes).map(usage).collect())
    }

    /// The most memory that all tables can come to take, or else the size of the file.
    pub(crate) fn bytes(&self) -> u64 {
        let in_memory = || {
            let bans = self.bans().map_or(0, |bans| bans.geometry().bytes(0));
            let permits = self.permits().map_or(0, |permits| permits.geometry().bytes(0));
            let refunds = self.refunds().map_or(0, |_| Refunds::BYTES);
            bans + permits
                + refunds
                + self.living().iter().map(|keyspace| keyspace.bytes()).sum::<u64>()
        };
        self.file.as_ref().map_or_else(in_memory, |(file, _)| file.len())
    }
}

fn needs(bindings: &[Binding<'_>]) -> Vec<Need> {
    Need::of_all(bindings.iter().enumerate().flat_map(|(set, binding)| {
        binding.iter().map(move |(quota, keyspace)| (set, keyspace.id, quota.limit))
    }))
}
