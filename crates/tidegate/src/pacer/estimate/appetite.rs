//! How many tokens a call takes, where the caller gives no cost.
//!
//! A quota of tokens falls by hundreds with each call. Counting such a call as 1 would send it when
//! there is no room for it, so its cost is read from how far the remainder falls between replies.

use tidegate_core::Span;

use super::refill::Point;

/// A call is expected to take as much as the largest of this many before it.
const REMEMBERED: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Appetite {
    /// What recent calls took, newest first, and 0 for none.
    measured: [u64; REMEMBERED],
    /// The least that was used after any call, which that call cannot have taken more than.
    at_most: Option<u64>,
    /// The largest fall between two replies, whichever calls had a part in it.
    largest_fall: u64,
    /// The last figures, and how many other calls were then in flight.
    last: Option<(Point, u64)>,
    /// The figures that were furthest from their reset. They show best how fast a bucket leaks.
    deepest: Option<Point>,
}

impl Appetite {
    /// Takes in the figures of a reply, while `others` are in flight. `is_unpriced` is for a call
    /// that was let through and had no cost of its own.
    pub(super) fn learn(&mut self, point: Point, others: u64, is_unpriced: bool) {
        if self.deepest.is_none_or(|deepest| point.horizon() > deepest.horizon()) {
            self.deepest = Some(point);
        }
        let last = self.last.replace((point, others));
        if !is_unpriced || point.used == 0 {
            return;
        }
        self.at_most = Some(self.at_most.map_or(point.used, |least| least.min(point.used)));
        let Some((last, others_then)) = last.filter(|(last, _)| point.at < last.reset) else {
            return;
        };
        if others_then > 0 && point.used < last.used {
            // The replies have crossed, and the next fall starts from the later figures.
            self.last = Some((last, others));
            return;
        }
        let taken = point.used.saturating_add(self.leaked(last, point)).saturating_sub(last.used);
        self.largest_fall = self.largest_fall.max(taken);
        match others + others_then {
            0 if taken > 0 => {
                self.measured.rotate_right(1);
                self.measured[0] = taken;
            }
            // Any of those calls may have had a part in the fall, so it can only raise the estimate.
            sharers if taken / (sharers + 1) > self.each(true) => {
                self.measured[0] = taken / (sharers + 1);
            }
            _ => {}
        }
    }

    /// What came back between two replies. A bucket's reset recedes by the time that the fall takes to
    /// leak away. A window's moves only by latency and rounding, and nothing comes back.
    fn leaked(&self, from: Point, to: Point) -> u64 {
        let deepest = self.deepest.unwrap_or(from);
        let leak_in =
            |time: Span| deepest.used as f64 * time.0 as f64 / deepest.horizon().0.max(1) as f64;
        let receded = to.reset - from.reset;
        if leak_in(receded) < to.used.saturating_sub(from.used) as f64 / 2.0 {
            return 0;
        }
        (leak_in(receded.min(to.at - from.at)).round() as u64).min(from.used)
    }

    /// What to expect of a call. Until the remainder has been seen to fall, all that is used may be
    /// someone else's doing: that guess holds a call back only `beside_others`.
    pub(super) fn each(&self, beside_others: bool) -> u64 {
        let Some(at_most) = self.at_most else { return 1 };
        let measured = self.measured.into_iter().max().filter(|&most| most > 0);
        let guessed = match self.largest_fall {
            0 => beside_others.then_some(at_most),
            fall => Some(at_most.min(fall)),
        };
        // A fall understates a cost by any leak that a rounded reset hides. A first call's does not.
        let first_call = (at_most / 2 <= self.largest_fall).then_some(at_most);
        measured.or(guessed).max(first_call).unwrap_or(1)
    }
}
