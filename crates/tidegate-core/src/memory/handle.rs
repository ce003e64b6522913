//! One shared value, on the heap or in a mapping.

use std::fmt::Debug;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use super::{Array, Zeroable};

/// A reference that keeps its target alive, and is one load away from it wherever that is.
#[derive(Debug)]
pub(crate) struct Handle<T> {
    item: NonNull<T>,
    owner: Arc<dyn Debug + Send + Sync>,
}

// SAFETY: it gives out only `&T`, and its owner can be dropped on any thread.
unsafe impl<T: Sync> Send for Handle<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for Handle<T> {}

impl<T: Zeroable + Debug> Handle<T> {
    /// `None` if the array is empty.
    pub(crate) fn first_of(array: Array<T>) -> Option<Self> {
        let owner = Arc::new(array);
        Some(Self { item: owner.first()?.into(), owner })
    }
}

impl<T: Zeroable + Debug> Default for Handle<T> {
    fn default() -> Self {
        let owner = Arc::new(T::default());
        Self { item: NonNull::from(&*owner), owner }
    }
}

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        Self { item: self.item, owner: Arc::clone(&self.owner) }
    }
}

impl<T> Deref for Handle<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: it came from a shared reference into memory that `owner` keeps in place.
        unsafe { self.item.as_ref() }
    }
}
