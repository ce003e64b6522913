//! An exact log of any size, whose hits lie in a pool that all keys share.
//!
//! A [`SlidingLog`](super::SlidingLog) keeps room in every slot for the largest limit, which a file must take from
//! its disk. This one takes a word from the [`Pool`] for each hit, and the word is free again when the hit leaves the
//! view. It is slower, since each hit that it looks at is a cache miss.
//!
//! ```text
//!         107 106                                                  0
//! lone   | 0 |                 expiry (63)              | units (44) |
//! listed | 1 | width (6) | length (25) | next number (32) | total (44) |
//! ```
//!
//! A key's only hit is in the head, and most keys never have a second. From then on hits are numbered, and the pool
//! has each one's expiry and the running total before it. A charge adds its hit to the pool, and then counts it in by
//! the CAS of the head. Calls that race add the same number and total, and the later of their expiries stands. A hit
//! that the pool has lost has expired.
//!
//! If the pool has no room, a hit is merged with the one before it, which then stays in view for longer.

use std::ops::RangeInclusive;

use rapidhash::v3::rapidhash_v3;

use super::{Account, Pool, Quota, Receipt, Scheme, SideWords, Summary, mask};
use crate::state::{POOLED_VALUE_BITS, SIDE_WORD_BITS, State};
use crate::time::{Moment, Span, Timestamp};

/// The bits of a running total, which wraps.
const TOTAL_BITS: u32 = POOLED_VALUE_BITS;
const MAX_TOTAL: u64 = mask(TOTAL_BITS) as u64;
const LENGTH_BITS: u32 = 25;
const LISTED: u128 = 1 << (SIDE_WORD_BITS - 1);

#[derive(Clone, Debug)]
pub(crate) struct PooledLog {
    pub(super) period: Span,
}

impl PooledLog {
    pub(crate) const MAX_COUNT: u64 = 10_u64.pow(13);
}

#[derive(Clone, Copy)]
enum Head {
    Lone { expiry: Timestamp, units: u64 },
    Listed(List),
}

#[derive(Clone, Copy)]
struct List {
    /// Up to and including the newest hit.
    total: u64,
    /// The number that the next hit gets.
    next: u32,
    /// The hits that were in view at the last charge.
    length: u32,
    /// The bits of the units in those hits. Totals start at random, so a word with a total that is further back than
    /// this allows is another key's.
    width: u32,
}

/// A hit, and the units in it and all later ones.
#[derive(Clone, Copy, Default)]
struct Hit {
    expiry: Timestamp,
    units_from: u64,
}

impl Head {
    fn unpack(State(bits): State) -> Self {
        let (low, high) = (bits as u64 & MAX_TOTAL, (bits >> TOTAL_BITS) as u64);
        if bits & LISTED == 0 {
            return Self::Lone { expiry: Timestamp(high), units: low };
        }
        let length = (high >> 32) as u32 & mask(LENGTH_BITS) as u32;
        let width = (high >> (32 + LENGTH_BITS)) as u32 & 63;
        Self::Listed(List { total: low, next: high as u32, length, width })
    }

    fn pack(self) -> State {
        let (flag, high, low) = match self {
            Self::Lone { expiry, units } => (0, expiry.min(Timestamp::LAST).0, units),
            Self::Listed(List { total, next, length, width }) => {
                let sizes = u64::from(width << LENGTH_BITS | length);
                (LISTED, sizes << 32 | u64::from(next), total)
            }
        };
        State(flag | u128::from(high) << TOTAL_BITS | u128::from(low & MAX_TOTAL))
    }
}

impl Scheme for PooledLog {
    const STATE_IN_HEAD: bool = true;

    #[inline(never)]
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        side: impl SideWords + 'a,
        now: Moment,
    ) -> impl Account {
        let hits = Hits { pool: side, head: Head::unpack(state) };
        let newest = hits.len().checked_sub(1).map(|index| hits.get(index)).unwrap_or_default();
        let (first, oldest) = match newest.expiry > now.at {
            true => hits.first_from(0, |hit| hit.expiry > now.at),
            false => (hits.len(), Hit::default()),
        };
        Log {
            period: self.period,
            count: quota.count(),
            hits,
            now: now.at,
            first,
            oldest,
            newest,
            spent: oldest.units_from,
            expiry: newest.expiry,
        }
    }

    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64 {
        move |entry| Summary::rounded_units(entry, now.at)
    }

    fn recovery(&self, entry: State, _: Moment) -> Timestamp {
        Summary::recovery(entry)
    }

    fn side_words(&self, _: u64) -> Option<RangeInclusive<u32>> {
        Some(1..=1)
    }
}

/// The hits that a head counts, indexed from the oldest.
#[derive(Clone, Copy)]
struct Hits<P> {
    pool: P,
    head: Head,
}

impl<P: Pool> Hits<P> {
    fn len(self) -> u32 {
        match self.head {
            Head::Lone { units, .. } => u32::from(units > 0),
            Head::Listed(list) => list.length,
        }
    }

    /// One that the pool has lost has no units, and expired long ago.
    fn get(self, index: u32) -> Hit {
        let list = match self.head {
            Head::Lone { expiry, units } => return Hit { expiry, units_from: units },
            Head::Listed(list) => list,
        };
        let found = self.pool.find(list.next.wrapping_sub(list.length).wrapping_add(index));
        let hit = |(expiry, before)| Hit {
            expiry,
            units_from: list.total.wrapping_sub(before) & MAX_TOTAL,
        };
        // A call that lost its race may have left a word with an earlier total, or a twin.
        (found.map(hit).filter(|hit| hit.units_from >> list.width == 0))
            .min_by_key(|hit| (hit.units_from, std::cmp::Reverse(hit.expiry)))
            .unwrap_or_default()
    }

    /// The first hit from `start` on that passes `test`, with its index; or else the number of hits. That is nearly
    /// always near the start, so the search strides out from there before it bisects.
    fn first_from(self, start: u32, test: impl Fn(Hit) -> bool) -> (u32, Hit) {
        let (mut low, mut high, mut found) = (start, self.len(), Hit::default());
        while low < high {
            let probe = (2 * low - start).min(low.midpoint(high));
            match self.get(probe) {
                hit if test(hit) => (high, found) = (probe, hit),
                _ => low = probe + 1,
            }
        }
        (high, found)
    }
}

struct Log<P> {
    period: Span,
    count: u64,
    hits: Hits<P>,
    now: Timestamp,
    /// The index of the oldest hit in view.
    first: u32,
    oldest: Hit,
    newest: Hit,
    /// The units in view and the last of their expiries, after any change.
    spent: u64,
    expiry: Timestamp,
}

impl<P: Pool> Log<P> {
    /// The head for a second hit. `None` if the pool has no room.
    fn start_list(&self, cost: u64) -> Option<List> {
        let Hit { expiry, units_from: units } = self.newest;
        let seed = u128::from(self.hits.pool.version()) << 64 | u128::from(expiry.0);
        let random = rapidhash_v3(&seed.to_le_bytes());
        let empty = List { total: random >> 20, next: random as u32, length: 0, width: 0 };
        self.append(self.append(empty, units, expiry)?, cost, self.expiry)
    }

    fn append(&self, list: List, cost: u64, expiry: Timestamp) -> Option<List> {
        let is_kept = list.length < mask(LENGTH_BITS) as u32
            && self.hits.pool.keep(list.next, list.total, expiry, self.now);
        let (next, length) = (list.next.wrapping_add(1), list.length + 1);
        is_kept.then(|| self.add(List { next, length, ..list }, cost))
    }

    /// `None` if the newest hit has expired meanwhile, and its word has gone to another.
    fn merge_with_newest(&self, list: List, cost: u64) -> Option<List> {
        let before = list.total.wrapping_sub(self.newest.units_from) & MAX_TOTAL;
        let is_kept = self.hits.pool.keep(list.next.wrapping_sub(1), before, self.expiry, self.now);
        is_kept.then(|| self.add(list, cost))
    }

    fn add(&self, list: List, cost: u64) -> List {
        let width = u64::BITS - self.spent.leading_zeros();
        List { total: (list.total + cost) & MAX_TOTAL, width, ..list }
    }
}

impl<P: Pool> Account for Log<P> {
    fn capacity(&self) -> u64 {
        self.count
    }

    fn remaining(&self) -> u64 {
        self.count.saturating_sub(self.spent)
    }

    fn fits(&self, cost: u64) -> bool {
        self.spent.saturating_add(cost) <= self.count
    }

    fn retry_after(&self, cost: u64) -> Span {
        let may_stay = |hit: Hit| hit.expiry > self.now && hit.units_from <= self.count - cost;
        let last_to_go = match self.hits.first_from(self.first + 1, may_stay).0.saturating_sub(1) {
            index if index == self.first => self.oldest,
            index => self.hits.get(index),
        };
        last_to_go.expiry - self.now
    }

    fn reset_after(&self) -> Span {
        if self.spent == 0 { Span::ZERO } else { self.expiry - self.now }
    }

    fn next_change(&self) -> Span {
        self.oldest.expiry - self.now
    }

    fn overdraw(&mut self, cost: u64) {
        // A hit that was not found may have expired only after this call read the clock.
        let at = self.now.max(self.hits.pool.horizon());
        // The pool keeps whole microseconds.
        self.expiry = self.expiry.max(Timestamp((at + self.period).0 / 1000 * 1000));
        self.spent = self.spent.saturating_add(cost).min(MAX_TOTAL);
    }

    /// The pool's words cannot be taken back, so what is left becomes one hit, at the time of the newest.
    fn refund(&mut self, cost: u64) {
        self.spent = self.spent.saturating_sub(cost);
    }

    fn undo(&mut self, charge: &Receipt) {
        if charge.at + self.period > self.now {
            self.refund(charge.cost);
        }
    }

    fn needs_fresh_time(&self) -> bool {
        self.newest.expiry > self.now + self.period
    }

    fn save(&self) -> Option<State> {
        let lone = Head::Lone { expiry: self.expiry, units: self.spent };
        let (found, is_later) = (self.oldest.units_from, self.expiry > self.newest.expiry);
        let head = match (self.hits.head, self.spent.checked_sub(found)) {
            (Head::Lone { .. }, Some(cost)) if found > 0 && is_later => {
                self.start_list(cost).map_or(lone, Head::Listed)
            }
            (Head::Listed(list), Some(cost)) if found > 0 => {
                let list = List { length: list.length - self.first, ..list };
                let appended = is_later.then(|| self.append(list, cost, self.expiry)).flatten();
                Head::Listed(appended.or_else(|| self.merge_with_newest(list, cost))?)
            }
            _ => lone,
        };
        Some(head.pack())
    }

    fn summary(&self, entry: State) -> Summary {
        Summary::rounding(entry, self.spent, self.now + self.reset_after())
    }
}
