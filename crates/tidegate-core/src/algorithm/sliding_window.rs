//! This window's count, plus the share of the previous one that is still in view.
//!
//! ```text
//! narrow | window's number | 0 | previous | current |
//! wide   | window's number | 1 | aside |  current   |
//! ```
//!
//! The narrow form holds millions for any period of a second or more. In the wide form, a previous
//! count other than zero is in one of two side words, chosen by the window's parity, so that the word
//! for the next window is never the one in use.

use std::ops::RangeInclusive;

use super::divisor::{divide_wide, product};
use super::windows::{Periods, Windows};
use super::{Account, Quota, Receipt, Scheme, SideWords};
use crate::state::{STATE_BITS, State};
use crate::time::{Moment, Span, Timestamp};

const PREVIOUS_WORDS: RangeInclusive<u32> = 2..=3;

#[derive(Clone, Debug)]
pub(crate) struct SlidingWindow {
    windows: Periods,
    /// The bits of each count in the narrow form: from 17 to 31.
    half: u32,
    /// The flag of the wide form, and the bits below it.
    wide_flag: u64,
    counts_bits: u32,
    /// The most that a count can be in each form.
    narrow_max: u64,
    wide_max: u64,
}

/// A state, unpacked.
#[derive(Clone, Copy)]
struct Counts {
    window: u64,
    /// `None` when it is in a side word.
    previous: Option<u64>,
    current: u64,
}

impl SlidingWindow {
    pub(crate) fn new(windows: Periods) -> Self {
        let half = ((STATE_BITS - 1 - windows.number_bits()) / 2).min(31);
        let (narrow_max, wide_max) = ((1 << half) - 1, (1 << (2 * half - 1)) - 1);
        Self {
            windows,
            half,
            wide_flag: 1 << (2 * half),
            counts_bits: 2 * half,
            narrow_max,
            wide_max,
        }
    }

    #[inline(always)]
    fn is_wide(&self, state: State) -> bool {
        state.0 as u64 & self.wide_flag != 0
    }

    #[inline(always)]
    fn unpack(&self, state: State) -> Counts {
        let window = (state.0 >> ((self.counts_bits + 1) % 64)) as u64;
        let counts = state.0 as u64;
        let (previous, current) = match self.is_wide(state) {
            false => (Some(counts >> self.half & self.narrow_max), counts & self.narrow_max),
            true => ((counts & (self.wide_max + 1) == 0).then_some(0), counts & self.wide_max),
        };
        Counts { window, previous, current }
    }

    #[inline(always)]
    fn pack(&self, Counts { window, previous, current }: Counts) -> State {
        let (wide, counts) = match previous {
            Some(previous) => (current > self.narrow_max, previous << self.half | current),
            None => (true, (self.wide_max + 1) | current),
        };
        let head = window << 1 | u64::from(wide);
        State(u128::from(head) << (self.counts_bits % 64) | u128::from(counts))
    }

    /// What a previous window's count weighs, when the current one has `left` to run.
    #[inline(always)]
    fn weigh(&self, previous: u64, left: Span) -> u64 {
        self.windows.0.divide_wide(product(previous, left.0)) as u64
    }

    /// How long before the end of the window after its own `previous` comes to weigh at most `room`.
    #[inline(always)]
    fn fades(&self, previous: u64, room: u64) -> u64 {
        divide_wide(product(room + 1, self.windows.length().0) - 1, previous.max(1)) as u64
    }
}

#[inline(always)]
fn word_for(window: u64) -> u32 {
    PREVIOUS_WORDS.start() + (window % 2) as u32
}

#[cold]
#[inline(never)]
fn read_previous(side: impl SideWords, window: u64) -> u64 {
    side.read(word_for(window)) as u64
}

impl Scheme for SlidingWindow {
    const FOLLOWS_WALL_CLOCK: bool = true;

    #[inline(always)]
    fn open<'a>(
        &'a self,
        quota: &'a Quota,
        state: State,
        side: impl SideWords + 'a,
        now: Moment,
    ) -> impl Account {
        let (_, now) = self.windows.aligned(now);
        let stored = self.unpack(state);
        let (window, left) = self.windows.catch_up(stored.window, now);
        let (previous, current, kept) = if window == stored.window {
            let from_side = || read_previous(side, window) & self.wide_max;
            let rest = State(state.0 ^ u128::from(stored.current));
            let kept = Kept {
                rest,
                room: 1 + if self.is_wide(state) { self.wide_max } else { self.narrow_max },
            };
            (stored.previous.unwrap_or_else(from_side), stored.current, kept)
        } else {
            (if window == stored.window + 1 { stored.current } else { 0 }, 0, Kept::NOTHING)
        };
        let carried = self.weigh(previous, left.min(self.windows.length()));
        View {
            scheme: self,
            count: quota.count(),
            side,
            now,
            window,
            left,
            previous,
            carried,
            current,
            kept,
        }
    }

    #[inline]
    fn weigher(&self, now: Moment) -> impl Fn(State) -> u64 {
        let (_, now) = self.windows.aligned(now);
        let window_now = self.windows.at(now);
        let left = self.windows.end(window_now) - now;
        move |entry| {
            let Counts { window, previous, current } = self.unpack(entry);
            match window_now.saturating_sub(window) {
                0 => current + previous.map_or(self.narrow_max, |count| self.weigh(count, left)),
                1 => self.weigh(current, left),
                _ => 0,
            }
        }
    }

    fn recovery(&self, entry: State, now: Moment) -> Timestamp {
        let gone = |count, window| {
            Timestamp(self.windows.end(window).0.wrapping_sub(self.fades(count, 0)))
        };
        let aligned_recovery = match self.unpack(entry) {
            Counts { window, current: current @ 1.., .. } => gone(current, window + 1),
            Counts { window, previous: None, .. } => self.windows.end(window),
            Counts { previous: Some(0), .. } => Timestamp(0),
            Counts { window, previous: Some(previous), .. } => gone(previous, window),
        };
        now.at + (aligned_recovery - self.windows.aligned(now).1)
    }

    fn side_words(&self, _: u64) -> Option<RangeInclusive<u32>> {
        Some(PREVIOUS_WORDS)
    }
}

struct View<'a, N> {
    scheme: &'a SlidingWindow,
    count: u64,
    side: N,
    now: Timestamp,
    window: u64,
    /// The time to the window's end.
    left: Span,
    previous: u64,
    /// The part of `previous` that is still in view.
    carried: u64,
    current: u64,
    kept: Kept,
}

/// A stored state without its current count, which is all that most calls change.
#[derive(Clone, Copy)]
struct Kept {
    rest: State,
    /// The count must be below this, for this form.
    room: u64,
}

impl Kept {
    /// Once the window or `previous` differs from what was stored.
    const NOTHING: Self = Self { rest: State(0), room: 0 };
}

impl<N> View<'_, N> {
    #[inline(always)]
    fn fits_in_cell(&self, previous: u64) -> bool {
        (previous | self.current) <= self.scheme.narrow_max || previous == 0
    }

    /// A side word must not change while it is in use, so a count that needs one stays as it is.
    fn refund_previous(&mut self, cost: u64) {
        let previous = self.previous.saturating_sub(cost);
        if self.fits_in_cell(previous) {
            (self.previous, self.carried) = (previous, self.scheme.weigh(previous, self.left));
            self.kept = Kept::NOTHING;
        }
    }
}

impl<N: SideWords> Account for View<'_, N> {
    #[inline(always)]
    fn capacity(&self) -> u64 {
        self.count
    }

    #[inline(always)]
    fn remaining(&self) -> u64 {
        self.count.saturating_sub(self.carried + self.current)
    }

    #[inline(always)]
    fn fits(&self, cost: u64) -> bool {
        self.count.checked_sub(self.carried + self.current).is_some_and(|room| cost <= room)
    }

    #[inline(always)]
    fn retry_after(&self, cost: u64) -> Span {
        let room = self.count - cost;
        let (end, fading, room) = match room.checked_sub(self.current) {
            Some(room) => (self.left.0, self.previous, room),
            None => (self.left.0.wrapping_add(self.scheme.windows.length().0), self.current, room),
        };
        Span(end.wrapping_sub(self.scheme.fades(fading, room)))
    }

    #[inline(always)]
    fn reset_after(&self) -> Span {
        self.left
    }

    fn spent(&self) -> (u64, u64) {
        (self.current, self.previous)
    }

    #[inline(always)]
    fn spend(&mut self, cost: u64) {
        self.current += cost;
    }

    fn overdraw(&mut self, cost: u64) {
        self.current = self.current.saturating_add(cost).min(self.scheme.wide_max);
    }

    fn refund(&mut self, cost: u64) {
        let from_current = cost.min(self.current);
        self.current -= from_current;
        self.refund_previous(cost - from_current);
    }

    fn undo(&mut self, charge: &Receipt) {
        match self.window.checked_sub(self.scheme.unpack(charge.stored).window) {
            Some(0) => self.current = self.current.saturating_sub(charge.cost),
            Some(1) => self.refund_previous(charge.cost),
            _ => {}
        }
    }

    #[inline(always)]
    fn needs_fresh_time(&self) -> bool {
        !self.scheme.windows.has_begun(self.window, self.left, self.now)
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        match self.kept {
            Kept { rest, room } if self.current < room => {
                Some(State(rest.0 | u128::from(self.current)))
            }
            _ => {
                let in_cell = self.fits_in_cell(self.previous);
                if !in_cell {
                    self.side.write_rarely(word_for(self.window), self.previous.into())?;
                }
                let previous = in_cell.then_some(self.previous);
                Some(self.scheme.pack(Counts {
                    window: self.window,
                    previous,
                    current: self.current,
                }))
            }
        }
    }
}
