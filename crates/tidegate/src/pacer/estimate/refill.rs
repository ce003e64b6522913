//! Whether a quota comes back before its reset. No header says so, but its figures show it.
//!
//! | Server | Its reset | What comes back steadily |
//! |---|---|---|
//! | fixed window | stands still, and then all is back | nothing |
//! | sliding window | stands still, and then little is back | what the last window left in view |
//! | leaky bucket | recedes with each call, faster than time passes | all that is used |
//! | sliding log | stays one period ahead | nothing that can be relied on |

use tidegate_core::{Span, Timestamp};

use super::{MEMORY, SECOND, seconds, share};

/// Two resets this close may be one, given rounding, `Date`'s resolution and latency.
const BLUR: Span = seconds(3);

/// A quota's figures at one time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub(super) at: Timestamp,
    pub(super) reset: Timestamp,
    pub(super) used: u64,
    pub(super) limit: u64,
}

impl Point {
    pub(super) fn horizon(&self) -> Span {
        self.reset - self.at
    }

    /// Whether it is so near its reset that it may be of the window before, or the one after.
    fn is_late(&self) -> bool {
        self.horizon().0 <= 2 * BLUR.0
    }

    /// How long `units` would take to leak away, were this a bucket.
    fn leak_time(&self, units: u64) -> Span {
        share(self.horizon(), units as f64 / self.used.max(1) as f64)
    }
}

#[derive(Debug, Default)]
pub(super) struct Refill {
    /// What later figures are compared with, and the units spent since.
    anchor: Option<(Point, u64)>,
    leaks: bool,
    /// A window's first figures, with only what it took over from the window before as `used`.
    carried: Option<Point>,
    /// A refusal has shown that a window which seemed to slide does not, which is believed until then.
    fixed_until: Timestamp,
}

impl Refill {
    /// Takes in the figures of a call that `spent` units, while calls for `in_flight` more are out.
    pub(super) fn learn(&mut self, point: Point, spent: u64, in_flight: u64) {
        let Some((anchor, since)) = &mut self.anchor else {
            self.anchor = Some((point, 0));
            return;
        };
        *since = since.saturating_add(spent);
        let moved = point.reset - anchor.reset;
        if point.at + BLUR >= anchor.reset {
            if moved <= BLUR && point.at < anchor.reset {
                return;
            }
            // A window that opens half used either slides or has a greedy second client.
            let used = point.used.saturating_sub(spent.saturating_add(in_flight));
            let slides =
                used >= point.limit.div_ceil(2) && !point.is_late() && point.at >= self.fixed_until;
            self.carried = slides.then_some(Point { used, ..point });
        } else {
            let expected = point.leak_time(*since);
            if expected.0 < 2 * BLUR.0 {
                return;
            }
            let recedes = point.horizon().0 > anchor.horizon().0.saturating_add(BLUR.0);
            self.leaks = moved.0 >= expected.0 / 2 && (self.leaks || recedes);
        }
        self.anchor = Some((point, 0));
    }

    /// Takes in a refusal of `wanted` units, and the wait that it asked for.
    pub(super) fn refused(&mut self, point: Point, wanted: u64, wait: Span) {
        let carried = self.carried_into(point);
        let leak_time = carried.unwrap_or(point).leak_time(wanted.saturating_mul(2));
        if point.is_late() {
            // So near the reset, every kind of server asks for much the same wait.
        } else if wait.0 <= leak_time.0.saturating_add(SECOND.0)
            && point.at + wait + BLUR < point.reset
        {
            self.leaks |= carried.is_none();
        } else {
            (self.leaks, self.carried) = (false, None);
            if carried.is_some() {
                self.fixed_until = point.at + MEMORY;
            }
        }
    }

    /// The units that come back, at an even rate, between `point` and its reset.
    pub(super) fn returning(&self, point: Point) -> f64 {
        if self.leaks {
            // The count of what is used was rounded up.
            return point.used.saturating_sub(1) as f64;
        }
        self.carried_into(point).map_or(0.0, |first| {
            let in_view = point.horizon().0 as f64 / first.horizon().0.max(1) as f64;
            first.used as f64 * in_view.min(1.0)
        })
    }

    fn carried_into(&self, point: Point) -> Option<Point> {
        self.carried.filter(|first| first.reset.0.abs_diff(point.reset.0) <= BLUR.0)
    }
}
