//! Where a table's arrays lie: in private memory, or in a state file.

use std::io;
use std::sync::Arc;

use crate::file::{Name, Part, StateFile, Tenant};
use crate::sync::{Zeroable, Zeroed};

#[derive(Clone, Debug)]
pub(crate) enum Site {
    Private,
    Shared(Arc<StateFile>, Tenant),
}

impl Site {
    /// An array that starts as `len` zeros. If another process has made it, it has their length.
    pub(crate) fn any_array<T: Zeroable>(&self, part: Part, len: usize) -> io::Result<Zeroed<T>> {
        match self {
            Self::Private => Zeroed::new(len),
            Self::Shared(file, tenant) => file.array(Name::new(*tenant, part), len),
        }
    }

    /// An array whose length all processes agree on.
    pub(crate) fn array<T: Zeroable>(&self, part: Part, len: usize) -> io::Result<Zeroed<T>> {
        Some(self.any_array(part, len)?).filter(|array| array.len() == len).ok_or_else(misshapen)
    }

    /// Fails if `first` is not there yet, and it and the arrays that follow it would not fit: they take
    /// `bytes`. An array is in a file for good, so a set that fails halfway would leave the disk full.
    pub(crate) fn afford(&self, first: Part, bytes: u64) -> io::Result<()> {
        match self {
            Self::Private => Ok(()),
            Self::Shared(file, tenant) => file.afford(Name::new(*tenant, first), bytes),
        }
    }

    /// The array, if another process has made it.
    pub(crate) fn existing<T: Zeroable>(&self, part: Part, len: usize) -> Option<Zeroed<T>> {
        match self {
            Self::Private => None,
            Self::Shared(file, tenant) => {
                file.existing(Name::new(*tenant, part)).filter(|array| array.len() == len)
            }
        }
    }
}

pub(crate) fn misshapen() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it is damaged: a table has an impossible size")
}
