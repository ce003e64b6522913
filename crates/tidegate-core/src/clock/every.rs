//! Picks one call in each span of time, for work that needs no thread of its own.

use std::sync::atomic::Ordering::Relaxed;

use crate::sync::AtomicU64;
use crate::time::{Span, Timestamp};

/// A timer that calls look at as they pass.
#[derive(Debug)]
pub struct Every {
    interval: Span,
    /// Relaxed: it only picks the caller, and publishes nothing.
    due: AtomicU64,
}

impl Every {
    /// One that is due at once.
    pub fn new(interval: Span) -> Self {
        Self { interval, due: AtomicU64::new(0) }
    }

    /// Whether it is this caller's turn. Of calls that race, it is one's.
    pub fn take_turn(&self, now: Timestamp) -> bool {
        let due = self.due.load(Relaxed);
        due <= now.0
            && self.due.compare_exchange(due, (now + self.interval).0, Relaxed, Relaxed).is_ok()
    }

    /// Moves the next turn to this time.
    pub fn set(&self, due: Timestamp) {
        self.due.store(due.0, Relaxed);
    }
}
