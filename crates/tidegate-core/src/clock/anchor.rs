//! Ties the engine's time to the system's two clocks.
//!
//! The engine's time starts at what the wall clock shows. From there it advances with the time since boot,
//! which counts a suspend and which nobody can set. So setting the wall clock lets no units come back, and ends
//! no ban. It changes only the *skew* between the two, by which headers keep their Unix times and aligned
//! windows their edges. The window that is open may then end early or late.
//!
//! After a reboot the wall clock is all that knows how long the machine was down. The time goes on from
//! there, or from where it was if that is later.

use std::sync::atomic::Ordering::Relaxed;

use super::host::Os;
use crate::memory::zeroable;
use crate::sync::{AtomicU64, AtomicWord};
use crate::time::{Span, Timestamp};

/// The nanoseconds by which the wall clock must have moved before that counts.
const TOLERANCE: i64 = 100_000;
/// If the wall clock is ahead by less than this, the time just catches up. Such a lead also comes of a thread
/// that was paused between its two readings while it set the origin.
const SMALL_STEP: i64 = 100_000_000;

zeroable! {
    /// Relaxed throughout: each word is complete in itself, and publishes nothing else.
    pub(crate) struct Anchor {
        /// A boot in the upper half, and in the lower the engine's time at that boot, which only grows.
        origin: AtomicWord,
        /// A signed number. A stale one that a stalled thread stores is put right by the next look.
        skew: AtomicU64,
    }
}

impl Anchor {
    /// The nanoseconds by which the wall clock is ahead of the engine's time.
    #[inline(always)]
    pub(super) fn skew(&self) -> i64 {
        self.skew.load(Relaxed) as i64
    }

    /// The engine's time, which has already reached `floor`. It also looks at the wall clock.
    pub(super) fn now(&self, os: &impl Os, floor: Timestamp) -> Timestamp {
        let origin = self.origin(os, floor);
        let time = |since_boot: Span| (origin + since_boot).min(Timestamp::LAST);
        let (before, wall, after) = (time(os.since_boot()), os.wall(), time(os.since_boot()));
        let ahead_of = |time: Timestamp| wall.min(Timestamp::LAST).0 as i64 - time.0 as i64;
        let (least, most) = (ahead_of(after), ahead_of(before));
        if (TOLERANCE..SMALL_STEP).contains(&least) {
            self.origin(os, wall);
            self.skew.store(0, Relaxed);
            return wall;
        }
        let plausible = least.saturating_sub(TOLERANCE)..=most.saturating_add(TOLERANCE);
        if !plausible.contains(&self.skew()) {
            let skew = if plausible.contains(&0) { 0 } else { least.midpoint(most) };
            self.skew.store(skew as u64, Relaxed);
        }
        after
    }

    /// The wall clock may still have the skew that it had, or the reboot may have put it right. Of the two
    /// times that this gives, the earlier is taken, unless it is before the `floor`.
    fn after_reboot(&self, wall: Timestamp, floor: Timestamp) -> Timestamp {
        let unskewed = Timestamp(wall.0.saturating_add_signed(self.skew().saturating_neg()));
        let possible = [wall, unskewed].into_iter().filter(|&time| time >= floor);
        // A wall clock that is behind the floor is no evidence that any time has passed.
        possible.min().filter(|_| wall >= floor).unwrap_or(floor)
    }

    fn origin(&self, os: &impl Os, floor: Timestamp) -> Timestamp {
        loop {
            let word = self.origin.load(Relaxed);
            let known = (word != 0 && (word >> 64) as u64 == os.boot()).then_some(word as u64);
            let resumed = if known.is_some() { floor } else { self.after_reboot(os.wall(), floor) };
            // It is read last, so that a pause makes the origin too low and never runs time ahead.
            let since_boot = os.since_boot();
            let origin = resumed.0.saturating_sub(since_boot.0).max(known.unwrap_or(0));
            let new = u128::from(os.boot()) << 64 | u128::from(origin);
            if new == word || self.origin.cas(word, new, Relaxed) {
                return Timestamp(origin);
            }
        }
    }
}
