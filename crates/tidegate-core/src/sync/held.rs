//! One value that is either static or in a mapping.

#![allow(unsafe_code)]

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use super::{Zeroable, Zeroed};

/// A reference that keeps its target alive, and is one load away from it wherever that is.
#[derive(Debug)]
pub(crate) struct Held<T> {
    item: NonNull<T>,
    /// `None` if the item is static.
    owner: Option<Arc<Zeroed<T>>>,
}

// SAFETY: it gives out only `&T`, and may drop the `Zeroed<T>` on any thread, as an `Arc` of it would.
unsafe impl<T: Send + Sync> Send for Held<T> {}
// SAFETY: as for `Send`, since a shared one can be cloned.
unsafe impl<T: Send + Sync> Sync for Held<T> {}

impl<T: Zeroable> Held<T> {
    pub(crate) fn forever(item: &'static T) -> Self {
        Self { item: item.into(), owner: None }
    }

    /// `None` if the array is empty.
    pub(crate) fn first_of(array: Zeroed<T>) -> Option<Self> {
        let owner = Arc::new(array);
        Some(Self { item: owner.first()?.into(), owner: Some(owner) })
    }
}

impl<T> Clone for Held<T> {
    fn clone(&self) -> Self {
        Self { item: self.item, owner: self.owner.clone() }
    }
}

impl<T> Deref for Held<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: it came from a shared reference, to a static or into pages that `owner` keeps in place.
        unsafe { self.item.as_ref() }
    }
}
