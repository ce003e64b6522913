//! The state file: tables that every process on a host maps.
//!
//! ```text
//! 0        4096          69632
//! | header | directory   | array | array | ...
//! ```
//!
//! The [`header`] is written before the file has its name, and never changes. The [`directory`] only
//! grows. An array starts as zeros, which is an empty table, so there is nothing to set up that a
//! process could die in the middle of. Nothing is ever locked.
//!
//! This is version 1 of a format that later releases must read. It takes in the layout of every array,
//! the packed states of the algorithms and of bans, the hash, and the places of keys. A release may add
//! arrays under new names, since a process ignores those that it does not know.

#![cfg_attr(
    not(all(target_os = "linux", target_endian = "little", not(tidegate_loom))),
    allow(dead_code, reason = "where no file can be opened, none is read")
)]

pub(crate) mod directory;
mod header;
#[cfg(all(target_os = "linux", target_endian = "little", not(tidegate_loom)))]
mod mappings;

#[cfg_attr(
    all(target_os = "linux", target_endian = "little", not(tidegate_loom)),
    path = "linux.rs"
)]
#[cfg_attr(
    not(all(target_os = "linux", target_endian = "little", not(tidegate_loom))),
    path = "unsupported.rs"
)]
mod system;

pub(crate) use directory::Name;
pub(crate) use header::{Header, SEED_BYTES};
pub(crate) use system::StateFile;

/// What a process may do to a store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Access {
    /// All that it needs: a file is made if there is none, and grows.
    #[default]
    Full,
    /// Change what is there. An array that a file lacks is made in private memory.
    Amend,
    /// Only read. What it writes to a file's arrays stays in private pages.
    Look,
}
