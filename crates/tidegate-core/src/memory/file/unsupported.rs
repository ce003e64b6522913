//! Stands in for the state file on systems that cannot have one.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::{Access, Header, Name};
use crate::memory::Array;

#[derive(Debug)]
pub(crate) enum StateFile {}

impl StateFile {
    pub(crate) fn open(_: &Path, _: Header, _: Access) -> io::Result<(Arc<Self>, Header)> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "the file store needs little-endian Linux"))
    }

    pub(crate) fn array<T>(&self, _: Name, _: usize) -> io::Result<Array<T>> {
        match *self {}
    }

    pub(crate) fn find<T>(&self, _: Name) -> Option<&[T]> {
        match *self {}
    }

    pub(crate) fn names(&self) -> std::iter::Empty<Name> {
        match *self {}
    }

    pub(crate) fn len(&self) -> u64 {
        match *self {}
    }

    pub(crate) fn afford(&self, _: u64) -> io::Result<()> {
        match *self {}
    }
}
