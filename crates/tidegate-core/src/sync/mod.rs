//! The one door to atomics and raw memory, so that loom can stand in for them.
//!
//! All of the engine's unsafe code is below this module.

mod current;
mod held;
pub use current::Current;
pub(crate) use held::Held;

#[cfg(tidegate_loom)]
mod model;
#[cfg(tidegate_loom)]
pub(crate) use {
    loom::sync::Mutex,
    loom::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, fence},
    model::{AtomicWord, Backoff, Zeroed, prefetch, thread_identity},
};

#[cfg(not(tidegate_loom))]
mod native;
#[cfg(not(tidegate_loom))]
pub(crate) use {
    native::{AtomicWord, Backoff, Zeroed, prefetch, thread_identity},
    std::sync::Mutex,
    std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, fence},
};

#[cfg(all(target_arch = "x86_64", not(tidegate_loom)))]
pub(crate) use native::x86_64::counter;

/// No counter is trusted here, so none is ever read.
#[cfg(not(all(target_arch = "x86_64", not(tidegate_loom))))]
pub(crate) mod counter {
    pub(crate) use self::read as read_in_order;

    pub(crate) fn is_trusted() -> bool {
        false
    }

    pub(crate) fn read() -> u64 {
        0
    }
}

/// A type that [`Zeroed`] can make out of zero bytes.
///
/// # Safety
///
/// All zero bytes must be the default, and dropping it must do nothing. Since another process can
/// write to it, any bytes must be a valid value, and all but padding must be inside atomics.
#[allow(unsafe_code)]
pub(crate) unsafe trait Zeroable: Default + Sync {}

#[allow(unsafe_code)]
mod zeroable {
    use crossbeam_utils::CachePadded;

    use super::{AtomicU32, AtomicU64, AtomicWord, Zeroable};

    // SAFETY: an atomic integer has the layout of the integer. (Under loom it does not, and there
    // `Zeroed` calls `Default` instead.)
    unsafe impl Zeroable for AtomicU32 {}
    // SAFETY: as for `AtomicU32`.
    unsafe impl Zeroable for AtomicU64 {}
    // SAFETY: a transparent wrapper of an atomic integer.
    unsafe impl Zeroable for AtomicWord {}
    // SAFETY: it holds only `AtomicU64`s.
    unsafe impl Zeroable for crate::table::Shard {}
    // SAFETY: it holds only `AtomicWord`s and `AtomicU64`s.
    unsafe impl Zeroable for crate::clock::Dial {}
    // SAFETY: it holds one `T` and padding.
    unsafe impl<T: Zeroable> Zeroable for CachePadded<T> {}
    // SAFETY: it holds only `T`s.
    unsafe impl<T: Zeroable, const N: usize> Zeroable for [T; N] where Self: Default {}
}
