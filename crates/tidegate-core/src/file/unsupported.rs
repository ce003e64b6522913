//! Stands in for the state file on systems that cannot have one.

use std::io;
use std::path::Path;

use super::{Header, Name};
use crate::sync::Zeroed;

#[derive(Debug)]
pub(crate) enum StateFile {}

impl StateFile {
    pub(crate) fn open(_: &Path, _: Header) -> io::Result<(Self, Header)> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "the file store needs little-endian Linux"))
    }

    pub(crate) fn array<T>(&self, _: Name, _: usize) -> io::Result<Zeroed<T>> {
        match *self {}
    }

    pub(crate) fn afford(&self, _: Name, _: u64) -> io::Result<()> {
        match *self {}
    }

    pub(crate) fn existing<T>(&self, _: Name) -> Option<Zeroed<T>> {
        match *self {}
    }
}
