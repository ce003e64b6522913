//! Arrays of atomics that start as zeros: in private pages, or in a state file that others map too.

#![allow(unsafe_code)]

mod arena;
pub(crate) mod file;
mod handle;
mod huge;
#[cfg_attr(tidegate_loom, path = "model.rs")]
mod pages;

pub(crate) use arena::{Arena, LazyArray, Part, misshapen};
pub(crate) use handle::Handle;
pub(crate) use huge::{HUGE_PAGE, HugePages, PAGE};
pub(crate) use pages::Array;

use crate::sync::{AtomicU32, AtomicU64, AtomicWord};

/// A type that an [`Array`] can make out of zero bytes.
///
/// # Safety
///
/// All zero bytes must be the default, and dropping it must do nothing. Since another process can
/// write to it, any bytes must be a valid value, and all but padding must be inside atomics.
pub(crate) unsafe trait Zeroable: Default + Send + Sync + 'static {}

// SAFETY: an atomic integer has the layout of the integer. (Under loom it does not, and there `Array`
// calls `Default` instead.)
unsafe impl Zeroable for AtomicU32 {}
// SAFETY: as for `AtomicU32`.
unsafe impl Zeroable for AtomicU64 {}
// SAFETY: a transparent wrapper of an atomic integer.
unsafe impl Zeroable for AtomicWord {}
// SAFETY: it holds only `T`s.
unsafe impl<T: Zeroable, const N: usize> Zeroable for [T; N] where Self: Default {}

/// An array of any length, where the standard library has a default only for short ones.
#[derive(Debug)]
#[repr(transparent)]
pub(crate) struct Row<T, const N: usize>(pub(crate) [T; N]);

impl<T: Default, const N: usize> Default for Row<T, N> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| T::default()))
    }
}

// SAFETY: it holds only `T`s.
unsafe impl<T: Zeroable, const N: usize> Zeroable for Row<T, N> {}

/// Declares a struct that is [`Zeroable`], and has the same layout in every build.
macro_rules! zeroable {
    ($(#[$meta:meta])* $vis:vis struct $name:ident {
        $($(#[$field_meta:meta])* $field_vis:vis $field:ident: $ty:ty,)+
    }) => {
        $(#[$meta])*
        #[derive(Debug, Default)]
        #[repr(C)]
        $vis struct $name {
            $($(#[$field_meta])* $field_vis $field: $ty,)+
        }

        #[allow(unsafe_code)]
        // SAFETY: its default is that of each field, and the bounds have each field be `Zeroable`.
        unsafe impl $crate::memory::Zeroable for $name where $($ty: $crate::memory::Zeroable,)+ {}
    };
}
pub(crate) use zeroable;
