//! When a window ends, where the server gives its length and no reset.
//!
//! A whole window from now is always long enough. But if this pacer's own calls account for all that
//! is used, the first of them dates the window: a fixed one had begun by then, and a sliding one
//! gives that call back a window later.

use std::collections::VecDeque;

use tidegate_core::{Span, Timestamp};

use super::SECOND;

/// A quota that has used more than this many is waited for in full.
const MAX_CALLS: usize = 4096;

/// When the replies of the last window came, oldest first.
#[derive(Debug, Default)]
pub(super) struct History(VecDeque<Timestamp>);

impl History {
    /// Notes a call that was let through, and returns the time to the reset. `used` counts this
    /// call, and none that is still in flight.
    pub(super) fn admit(&mut self, used: u64, window: Span, now: Timestamp) -> Span {
        // The figures are a little old, and may count a call that has just left the window.
        while self
            .0
            .front()
            .is_some_and(|&at| at + window + SECOND <= now || self.0.len() == MAX_CALLS)
        {
            self.0.pop_front();
        }
        self.0.push_back(now);
        let place = usize::try_from(used).ok().and_then(|used| self.0.len().checked_sub(used));
        place.and_then(|place| self.0.get(place)).map_or(window, |&first| first + window - now)
    }
}
