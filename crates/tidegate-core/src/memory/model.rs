//! Arrays under loom, whose atomics cannot be made out of raw pages.

use std::io;
use std::ops::Deref;
use std::sync::Arc;

use super::Zeroable;

#[derive(Debug)]
pub(crate) struct Array<T>(Arc<[T]>);

impl<T: Zeroable> Array<T> {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        Ok(Self((0..len).map(|_| T::default()).collect()))
    }

    pub(crate) fn prefer_huge_pages(&self, _: usize) {}
}

impl<T> Clone for Array<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}
