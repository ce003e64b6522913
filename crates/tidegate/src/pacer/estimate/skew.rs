//! How far the server's clock is ahead of ours.
//!
//! A `Date` is rounded down to the second and was written before the reply arrived, so it proves
//! only that the server is at least so far ahead. The best such proof converges on the truth from
//! the safe side: a server's time is never taken to come sooner than it does.

use tidegate_core::{Span, Timestamp};

use super::SECOND;
use crate::pacer::reply::Moment;

/// Two clocks are taken to drift apart by at most one part in this many.
const DRIFT: u64 = 10_000;

#[derive(Debug, Default)]
pub(super) struct Skew {
    /// The least lead in nanoseconds, and when it was last revised.
    lead: Option<(i128, Timestamp)>,
    /// That of this host's wall clock, which stands in until a reply has a `Date`.
    pub(super) own_lead: i128,
}

impl Skew {
    /// Takes in the `Date` of a reply to a call that went at `sent`.
    pub(super) fn learn(&mut self, date: Timestamp, sent: Timestamp, now: Timestamp) {
        let least = i128::from(date.0) - i128::from(now.0);
        let most = i128::from((date + SECOND).0) - i128::from(sent.0);
        let known = self.lead.map(|(lead, at)| lead - i128::from((now - at).0 / DRIFT));
        // A lead that this reply rules out dates from before one of the clocks was set.
        let lead = known.filter(|&known| known <= most).map_or(least, |known| known.max(least));
        self.lead = Some((lead, now));
    }

    /// The time from `now` to `moment`.
    pub(super) fn until(&self, moment: Moment, now: Timestamp) -> Span {
        match moment {
            Moment::After(delay) => delay,
            Moment::At(theirs) => {
                let lead = self.lead.map_or(self.own_lead, |(lead, _)| lead);
                let delay = i128::from(theirs.0) - lead - i128::from(now.0);
                Span(delay.clamp(0, u64::MAX.into()) as u64)
            }
        }
    }
}
