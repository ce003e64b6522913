//! The time and cost of every hit that is still in view.
//!
//! The newest hit is in the [`Head`], so one swap of the head records a hit. Older hits are
//! [`Hit`]s in a ring of side words. Before a hit replaces the newest, it copies that one to the ring.
//! A ring starts with four words and moves to a larger one when it fills, so a key touches only as much
//! memory as its traffic needs.
//!
//! The entry has only what the table needs: when the key recovers, and what it had spent.

use std::ops::RangeInclusive;

use super::{Account, Quota, Receipt, Scheme, SideWords, Summary};
use crate::state::{SIDE_WORD_BITS, State};
use crate::time::{Moment, Span, Timestamp};

const SMALLEST_RING: u32 = 4;
/// The most that one hit is recorded with. That is more than any limit, and two such hits stay
/// within the 16 bits of a running total.
const MAX_HIT: u16 = 30_000;

#[derive(Clone, Debug)]
pub(crate) struct SlidingLog {
    pub(super) period: Span,
}

impl SlidingLog {
    pub(crate) const MAX_COUNT: u64 = 10_000;

    /// The side words that a key may come to use under a limit of `count`.
    pub(crate) fn words(count: u64) -> RangeInclusive<u32> {
        1..=2 * (count.min(Self::MAX_COUNT) as u32).next_power_of_two().max(SMALLEST_RING) - 1
    }

    /// Whether the head names a ring that is there. In a damaged file one may not, and no write to its
    /// words could ever succeed.
    #[inline(always)]
    fn can_follow(head: Head, count: u64, side: impl SideWords) -> bool {
        let is_mapped = u64::from(head.ring()) <= count || side.has(head.next);
        head.next >= SMALLEST_RING && head.len < head.ring() && is_mapped
    }
}

/// Rings grow fourfold, which saves most of the copying. One step is twofold if that is what it takes to end
/// at the ring that `count` needs.
fn larger_ring(ring: u32, count: u64) -> u32 {
    let doublings =
        (count.min(SlidingLog::MAX_COUNT).next_power_of_two() / u64::from(ring)).checked_ilog2();
    if doublings.is_some_and(|it| it > 0 && it % 2 == 0) { 4 * ring } else { 2 * ring }
}

#[derive(Clone, Copy, Debug, Default)]
struct Head {
    newest: Timestamp,
    /// The running total of units, which wraps, up to and including the newest hit.
    total: u16,
    /// The word that the newest hit goes to. The ring of size `n` is words `n..2n`, so this also
    /// tells the size. Zero for a log with no hits.
    next: u32,
    /// The hits before `next`. Fewer than the ring's size, so `next` is never in use.
    len: u32,
}

impl Head {
    #[inline(always)]
    fn unpack(State(bits): State) -> Self {
        let (next, len) = ((bits >> 79) as u32 & 0x7fff, (bits >> 94) as u32 & 0x3fff);
        let newest = Timestamp(bits as u64 & Timestamp::LAST.0);
        Self { newest, total: (bits >> 63) as u16, next, len }
    }

    #[inline(always)]
    fn pack(self) -> State {
        const { assert!(94 + 14 <= SIDE_WORD_BITS) };
        let ring = u128::from(self.len) << 94 | u128::from(self.next) << 79;
        State(ring | u128::from(self.total) << 63 | u128::from(self.newest.0))
    }

    #[inline(always)]
    fn hits(self) -> u32 {
        if self.next == 0 { 0 } else { self.len + 1 }
    }

    #[inline(always)]
    fn ring(self) -> u32 {
        1 << self.next.max(1).ilog2()
    }

    /// The word of the `index`th hit, counting from the oldest.
    #[inline(always)]
    fn word(self, index: u32) -> u32 {
        self.ring() | self.next.wrapping_sub(self.len).wrapping_add(index) & (self.ring() - 1)
    }
}

/// One hit, with the running total before and after it.
#[derive(Clone, Copy, Debug)]
struct Hit {
    at: Timestamp,
    before: u16,
    after: u16,
}

impl Hit {
    #[inline(always)]
    fn unpack(bits: u128) -> Self {
        Self { at: Timestamp(bits as u64), before: (bits >> 64) as u16, after: (bits >> 80) as u16 }
    }

    #[inline(always)]
    fn pack(self) -> u128 {
        u128::from(self.after) << 80 | u128::from(self.before) << 64 | u128::from(self.at.0)
    }
}

impl Scheme for SlidingLog {
    const STATE_IN_HEAD: bool = true;

    #[inline(always)]
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        side: impl SideWords + 'a,
        now: Moment,
    ) -> impl Account {
        let (count, now) = (quota.count(), now.at);
        let stored = Head::unpack(state);
        let stored = if Self::can_follow(stored, count, side) { stored } else { Head::default() };
        side.prefetch(stored.next);
        let (ahead, now) = (stored.newest > now, now.max(stored.newest));
        let mut log = Log {
            scheme: self,
            count,
            side,
            now,
            stored,
            oldest: 0,
            head: stored,
            spent: 0,
            pushed: false,
            ahead,
        };
        // As a rule, hits leave the view one at a time.
        let is_in_view = move |hit: Hit| hit.at + self.period > now;
        while log.oldest < stored.hits() {
            let hit = log.hit(log.oldest);
            if is_in_view(hit) {
                log.spent = log.units_since(hit.before);
                break;
            }
            log.oldest = if log.oldest < 3 {
                log.oldest + 1
            } else {
                log.first_hit(log.oldest + 1, is_in_view)
            };
        }
        log
    }

    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64 {
        move |entry| {
            if Summary::recovery(entry) > now.at { Summary::weight(entry).into() } else { 0 }
        }
    }

    fn recovery(&self, entry: State, _: Moment) -> Timestamp {
        Summary::recovery(entry)
    }

    fn side_words(&self, count: u64) -> Option<RangeInclusive<u32>> {
        Some(Self::words(count))
    }
}

/// What is rarely called takes a copy, so that the usual check can keep this in registers.
#[derive(Clone, Copy)]
struct Log<'a, N> {
    scheme: &'a SlidingLog,
    count: u64,
    side: N,
    now: Timestamp,
    /// The head as it was read. Hits are numbered by it.
    stored: Head,
    /// The oldest stored hit that is in view.
    oldest: u32,
    /// The head to store.
    head: Head,
    /// The units in view, under `head`.
    spent: u16,
    /// Whether `head` has a new hit, so that the stored newest must go to the ring.
    pushed: bool,
    ahead: bool,
}

impl<N: SideWords> Log<'_, N> {
    #[inline(always)]
    fn hit(&self, index: u32) -> Hit {
        let Head { newest, total, len, .. } = self.stored;
        if len == 0 {
            return Hit { at: newest, before: 0, after: total };
        }
        let hit = Hit::unpack(self.side.read(self.stored.word(index.min(len - 1))));
        if index < len { hit } else { Hit { at: newest, before: hit.after, after: total } }
    }

    /// The first hit from `start` on that passes `test`, by bisection, or else the number of hits.
    #[inline(never)]
    fn first_hit(self, start: u32, test: impl Fn(Hit) -> bool) -> u32 {
        let (mut low, mut high) = (start, self.stored.hits());
        // The first probe is at `start`, which is the likeliest answer.
        let mut probe = start;
        while low < high {
            (low, high) = if test(self.hit(probe)) { (low, probe) } else { (probe + 1, high) };
            probe = low.midpoint(high);
        }
        low
    }

    /// The units in the `index`th hit and all later ones.
    #[inline(always)]
    fn units_from(&self, index: u32) -> u16 {
        if index < self.stored.hits() { self.units_since(self.hit(index).before) } else { 0 }
    }

    #[inline(always)]
    fn units_since(&self, total: u16) -> u16 {
        self.stored.total.wrapping_sub(total)
    }

    #[inline(always)]
    fn push(&mut self, cost: u16) {
        let (stored, mut ring) = (self.stored, self.stored.ring());
        // Only debt drops hits that are in view, and then the newer ones are a full limit alone.
        let (mut oldest, most) = (self.oldest, 2 * MAX_HIT - cost);
        if self.spent > most {
            let total = stored.total;
            oldest = self.first_hit(oldest, move |hit| total.wrapping_sub(hit.before) <= most);
        }
        let mut next = stored.word(stored.hits());
        if stored.hits().saturating_sub(oldest) >= ring {
            // A higher limit that shares the key may have made room for a larger ring.
            if u64::from(ring) < self.count || self.side.has(2 * ring) {
                ring = larger_ring(ring, self.count);
                next = ring + stored.hits() % ring;
            } else {
                oldest += 1;
            }
        }
        let len = stored.hits().saturating_sub(oldest) & (ring - 1);
        self.head = Head { newest: self.now, total: stored.total.wrapping_add(cost), next, len };
        let kept = if oldest == self.oldest { self.spent } else { self.units_from(oldest) };
        self.spent = kept.saturating_add(cost);
        self.pushed = true;
    }

    /// Copies all of the hits, in view or not: what a side word gets must not depend on the time.
    #[inline(never)]
    fn move_to(self, ring: u32) -> Option<()> {
        self.side.touch(ring);
        self.side.touch(2 * ring - 1);
        (0..self.stored.hits()).try_for_each(|it| self.side.write(ring + it, self.hit(it).pack()))
    }

    /// Makes the `index`th hit the newest, at the time `at`, with `cost` fewer units in all.
    fn fold_into(&mut self, index: u32, at: Timestamp, cost: u16) {
        let mut total = self.stored.total.wrapping_sub(cost);
        if index == 0 {
            total = total.wrapping_sub(self.hit(0).before); // A lone hit's total starts from zero.
        }
        self.head = Head { newest: at, total, next: self.stored.word(index), len: index };
        self.spent = self.spent.saturating_sub(cost);
    }
}

impl<N: SideWords> Account for Log<'_, N> {
    #[inline(always)]
    fn capacity(&self) -> u64 {
        self.count
    }

    #[inline(always)]
    fn remaining(&self) -> u64 {
        self.count.saturating_sub(self.spent.into())
    }

    #[inline(always)]
    fn fits(&self, cost: u64) -> bool {
        cost.saturating_add(self.spent.into()) <= self.count
    }

    #[inline(always)]
    fn retry_after(&self, cost: u64) -> Span {
        let may_stay = self.count - cost;
        let total = self.stored.total;
        let leaves_room = move |hit: Hit| u64::from(total.wrapping_sub(hit.after)) <= may_stay;
        self.hit(self.first_hit(self.oldest, leaves_room)).at + self.scheme.period - self.now
    }

    #[inline(always)]
    fn reset_after(&self) -> Span {
        if self.spent == 0 { Span::ZERO } else { self.head.newest + self.scheme.period - self.now }
    }

    #[inline(always)]
    fn overdraw(&mut self, cost: u64) {
        let cost = cost.min(MAX_HIT.into()) as u16;
        if self.spent == 0 {
            self.head = Head { newest: self.now, total: cost, next: SMALLEST_RING, len: 0 };
            self.spent = cost;
        } else {
            self.push(cost);
        }
    }

    fn refund(&mut self, cost: u64) {
        match u16::try_from(cost) {
            Ok(cost) if cost < self.spent => {
                let last_kept =
                    self.first_hit(self.oldest, |hit| self.units_since(hit.after) <= cost);
                self.fold_into(last_kept, self.hit(last_kept).at, cost);
            }
            _ => (self.head, self.spent) = (Head::default(), 0),
        }
    }

    fn undo(&mut self, charge: &Receipt) {
        let at = Head::unpack(charge.stored).newest;
        let index = self.first_hit(self.oldest, |hit| hit.at >= at);
        let since = self.units_from(index);
        if at + self.scheme.period <= self.now || since == 0 {
            return;
        }
        // The ring cannot be edited, so the hits made since the charge take the newest one's time.
        // That keeps them in view for longer, by no more than the time since the charge.
        match u16::try_from(charge.cost) {
            Ok(cost) if cost < since => self.fold_into(index, self.stored.newest, cost),
            _ => self.refund(since.into()),
        }
    }

    #[inline(always)]
    fn needs_fresh_time(&self) -> bool {
        self.ahead
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        let (stored, ring) = (self.stored, self.head.ring());
        if self.pushed && ring == stored.ring() {
            self.side.write(stored.next, self.hit(stored.len).pack())?;
        } else if self.pushed {
            self.move_to(ring)?;
        }
        Some(self.head.pack())
    }

    #[inline(always)]
    fn summary(&self, entry: State) -> Summary {
        Summary::new(entry, self.spent, self.now + self.reset_after())
    }
}
