//! Where the arrays of one table come from: private memory, or a state file.

use std::io;
use std::sync::{Arc, OnceLock};

use super::file::{Name, StateFile};
use super::{Array, Zeroable};

#[derive(Clone, Debug)]
pub(crate) enum Arena {
    Private,
    /// The number names the arrays' owner in the file. Its low byte is zero, and is left for a [`Part`].
    File(Arc<StateFile>, u64),
}

/// Which of an owner's arrays is meant. The numbers are part of the file's format.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Part(u8);

impl Part {
    /// What has no other name, such as the clock's state, the bans' horizons or a keyspace's rate tags.
    pub(crate) const OWN: Self = Self(0);
    pub(crate) const BUCKETS: Self = Self(1);
    pub(crate) const BUCKET_HEADERS: Self = Self(2);
    pub(crate) const SHARDS: Self = Self(3);
    pub(crate) const FIRST_QUOTA: Self = Self(4);
    pub(crate) const SLOT_QUOTAS: Self = Self(5);
    pub(crate) const CLOCK_ANCHOR: Self = Self(6);
    pub(crate) const TEXTS: Self = Self(7);

    pub(crate) fn side_words(tier: usize) -> Self {
        Self(16 + tier as u8)
    }

    pub(crate) fn of(self, owner: u64) -> Name {
        Name(owner | u64::from(self.0))
    }

    /// The owner of the array, if it is this part.
    pub(crate) fn owner(self, name: Name) -> Option<u64> {
        (name.0 as u8 == self.0).then_some(name.0 & !0xff)
    }
}

impl Arena {
    /// An array that starts as `len` zeros. If another process has made it, it has their length.
    pub(crate) fn any_array<T: Zeroable>(&self, part: Part, len: usize) -> io::Result<Array<T>> {
        match self {
            Self::Private => Array::new(len),
            Self::File(file, owner) => file.array(part.of(*owner), len),
        }
    }

    /// An array whose length all processes agree on.
    pub(crate) fn array<T: Zeroable>(&self, part: Part, len: usize) -> io::Result<Array<T>> {
        Some(self.any_array(part, len)?).filter(|array| array.len() == len).ok_or_else(misshapen)
    }

    /// The array, if it is in the file already. See [`StateFile::find`].
    pub(crate) fn find<T: Zeroable>(&self, part: Part) -> Option<&[T]> {
        match self {
            Self::Private => None,
            Self::File(file, owner) => file.find(part.of(*owner)),
        }
    }
}

/// An array that is made only once a limit needs it, which may be a limit of another process.
#[derive(Debug)]
pub(crate) struct LazyArray<T> {
    arena: Arena,
    part: Part,
    len: usize,
    /// Set while limits are bound. A decision only reads it, which takes no lock.
    made: OnceLock<Array<T>>,
}

impl<T: Zeroable> LazyArray<T> {
    pub(crate) fn new(arena: &Arena, part: Part, len: usize) -> Self {
        let lazy = Self { arena: arena.clone(), part, len, made: OnceLock::new() };
        if lazy.find().is_some() {
            // This only spares each use a search of the file's directory, so it may fail.
            _ = lazy.make();
        }
        lazy
    }

    pub(crate) fn make(&self) -> io::Result<()> {
        if self.made.get().is_none() {
            _ = self.made.set(self.arena.array(self.part, self.len)?);
        }
        Ok(())
    }

    /// True after [`make`](Self::make) only for one who may not grow the file, and so has got a private array.
    pub(crate) fn is_missing_from_file(&self) -> bool {
        matches!(self.arena, Arena::File(..)) && self.find().is_none()
    }

    /// The array, if any process has made it.
    #[inline(always)]
    pub(crate) fn get(&self) -> Option<&[T]> {
        match self.made.get() {
            Some(array) => Some(array),
            None => self.find(),
        }
    }

    #[cold]
    #[inline(never)]
    fn find(&self) -> Option<&[T]> {
        self.arena.find(self.part).filter(|array| array.len() == self.len)
    }
}

pub(crate) fn misshapen() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it is damaged: a table has an impossible size")
}
