//! The one door to atomics, so that loom can stand in for them.
//!
//! The engine's unsafe code is here and in `memory`.

mod append_list;
mod current;
mod forks;
mod process;
mod pulse;
mod signals;
pub(crate) use append_list::AppendList;
pub use current::{Current, CurrentRef};
pub(crate) use forks::{count_forks, forks};
pub use process::{Owned, PerProcess};
pub(crate) use pulse::{BEAT, Pulse};
pub use signals::without_signals;

#[cfg(tidegate_loom)]
mod model;
#[cfg(tidegate_loom)]
pub(crate) use {
    loom::sync::Mutex,
    loom::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, fence},
    model::{AtomicWord, Backoff, Heartbeat, prefetch, thread_identity},
};

#[cfg(not(tidegate_loom))]
mod heartbeat;
#[cfg(not(tidegate_loom))]
mod native;
#[cfg(not(tidegate_loom))]
pub(crate) use {
    heartbeat::Heartbeat,
    native::{AtomicWord, Backoff, prefetch, thread_identity},
    std::sync::Mutex,
    std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, fence},
};

/// Ignores poisoning, for a lock that guards nothing which a panic could leave half done.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Marks the branch that calls it as unlikely.
#[cold]
#[inline(always)]
pub(crate) fn cold() {}

#[cfg(all(target_arch = "x86_64", not(tidegate_loom)))]
pub(crate) use native::x86_64::tsc;

/// No time-stamp counter is trusted here, so none is ever read.
#[cfg(not(all(target_arch = "x86_64", not(tidegate_loom))))]
pub(crate) mod tsc {
    pub(crate) use self::read as read_in_order;

    pub(crate) fn is_trusted() -> bool {
        false
    }

    pub(crate) fn read() -> u64 {
        0
    }
}
