//! The number of the current *beat*: a span of about a millisecond.

use std::sync::atomic::Ordering::Relaxed;

use super::AtomicU64;
use crate::time::Span;

/// How long a beat is meant to last.
pub(crate) const BEAT: Span = Span(1_000_000);

/// The two low bits. Either says that no beat is running.
const DOUBTED: u64 = 1;
const STOPPED: u64 = 2;

/// No number is ever used twice, and none is zero. Relaxed throughout: it publishes nothing.
#[derive(Debug)]
#[repr(align(128))]
pub(crate) struct Pulse(AtomicU64);

/// One reading of a [`Pulse`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Beat(pub(crate) u64);

impl Beat {
    pub(crate) fn is_running(self) -> bool {
        self.0 & (DOUBTED | STOPPED) == 0
    }

    pub(crate) fn is_stopped(self) -> bool {
        self.0 & STOPPED != 0
    }
}

impl Pulse {
    #[cfg(not(tidegate_loom))]
    pub(super) const fn stopped() -> Self {
        Self(AtomicU64::new(STOPPED))
    }

    /// One that a test drives by hand.
    #[cfg(any(test, tidegate_loom))]
    pub(crate) fn by_hand() -> Self {
        Self(AtomicU64::new(DOUBTED))
    }

    #[inline(always)]
    pub(crate) fn read(&self) -> Beat {
        Beat(self.0.load(Relaxed))
    }

    /// Starts the next beat. Only one thread does.
    #[cfg(any(test, not(tidegate_loom)))]
    pub(crate) fn beat(&self) {
        self.0.store((self.read().0 | DOUBTED | STOPPED) + 1, Relaxed);
    }

    /// Ends a beat that has lasted too long, if it still runs.
    pub(crate) fn doubt(&self, beat: Beat) {
        _ = self.0.compare_exchange(beat.0, beat.0 | DOUBTED, Relaxed, Relaxed);
    }

    /// Says that there is no thread to start another beat.
    #[cfg(not(tidegate_loom))]
    pub(super) fn stop(&self) {
        self.0.fetch_or(STOPPED, Relaxed);
    }

    /// If it had stopped, says so, and leaves it waiting for its next beat.
    #[cfg(not(tidegate_loom))]
    pub(super) fn revive(&self) -> bool {
        let revived = |word| Beat(word).is_stopped().then_some(word & !STOPPED | DOUBTED);
        self.0.fetch_update(Relaxed, Relaxed, revived).is_ok()
    }
}
