//! What `tidegate check` says of a policy's tables.

use std::fmt::{self, Display, Formatter};

use tidegate::__private::{Bytes, TableUsage, tables};
use tidegate::Gate;

use crate::text::{Printable, counted};

pub(crate) struct Sizes<'a> {
    policy: &'a str,
    in_memory: Vec<TableUsage>,
    /// The same tables in a new state file, or why one would be refused.
    in_file: Result<Vec<TableUsage>, String>,
    /// The table of bans, which is the same in both.
    ban_bytes: u64,
}

impl<'a> Sizes<'a> {
    pub(crate) fn of(policy: &'a str, gate: &Gate) -> Self {
        let (in_memory, in_file) = tables(gate);
        Self { policy, ban_bytes: gate.stats().bytes - bytes(&in_memory), in_memory, in_file }
    }
}

fn bytes(tables: &[TableUsage]) -> u64 {
    tables.iter().map(|table| table.bytes).sum()
}

impl Display for Sizes<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (policy, total) = (Printable(self.policy), |it| Bytes(bytes(it) + self.ban_bytes));
        write!(f, "{policy}: takes up to {} of memory", total(&self.in_memory))?;
        match &self.in_file {
            Ok(tables) => writeln!(f, ", or {} as a state file", total(tables))?,
            Err(cause) => writeln!(f, "\nwarning: {policy}: as a state file, {cause}")?,
        }
        let room = |it: &TableUsage| {
            format!("{} in {}", counted(it.capacity as u64, "key"), Bytes(it.bytes))
        };
        let in_file = self.in_file.as_deref().unwrap_or_default();
        for (index, table) in self.in_memory.iter().enumerate() {
            write!(f, "  the table of {} ({}): {}", table.limit, table.algorithm, room(table))?;
            match in_file.get(index).filter(|it| it.capacity != table.capacity) {
                Some(smaller) => writeln!(f, "; in a file, {}", room(smaller))?,
                None => writeln!(f)?,
            }
        }
        let mut shortfalls = in_file.iter().filter_map(TableUsage::shortfall);
        shortfalls.try_for_each(|it| writeln!(f, "warning: {policy}: in a state file, {it}"))
    }
}
