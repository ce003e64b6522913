//! The primitives on real hardware.

mod word;
#[cfg(target_arch = "x86_64")]
pub(super) mod x86_64;

pub(crate) use word::AtomicWord;
#[cfg(target_arch = "x86_64")]
pub(crate) use x86_64::prefetch;

/// Stable Rust has no prefetch for this architecture.
#[cfg(not(target_arch = "x86_64"))]
#[inline]
pub(crate) fn prefetch<T>(_: *const T) {}

/// Stands aside after a lost compare-and-swap.
pub(crate) struct Backoff(crossbeam_utils::Backoff);

impl Backoff {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self(crossbeam_utils::Backoff::new())
    }

    /// Pauses for a few hundred nanoseconds at first, and for a few microseconds at most. That lets
    /// the winner make several calls while the cache line is still with it.
    #[inline(always)]
    pub(crate) fn spin(&self) {
        (0..4).for_each(|_| self.0.spin());
    }
}

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
pub(crate) use x86_64::thread_identity;

/// A number, never zero, that no other living thread of this process has.
#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
#[inline]
pub(crate) fn thread_identity() -> u64 {
    // Constant and without a destructor, so a thread's first use registers nothing.
    thread_local!(static MARK: u8 = const { 0 });
    MARK.with(|mark| std::ptr::from_ref(mark).addr() as u64)
}
