//! This window's count, plus the share of the previous one that is still in view.
//!
//! ```text
//! narrow | window's number | 0 | previous | current |
//! wide   | window's number | 1 | noted |  current   |
//! ```
//!
//! The narrow form holds millions for any period of a second or more. In the wide form, a previous
//! count other than zero is in one of two notes, chosen by the window's parity, so that the note
//! for the next window is never the one in use.

use std::ops::RangeInclusive;

use super::divisor::{divide_wide, product};
use super::windows::{Periods, Windows};
use super::{Account, Notes, Receipt, Scheme};

use crate::table::{STATE_BITS, State};
use crate::time::{Span, Timestamp};

#[derive(Clone, Debug)]
pub(crate) struct SlidingWindow {
    count: u64,
    windows: Periods,
    /// The bits of each count in the narrow form: from 17 to 31.
    half: u32,
    /// The most that a count can be in each form.
    narrow_max: u64,
    wide_max: u64,
}

/// A state, unpacked.
#[derive(Clone, Copy)]
struct Counts {
    window: u64,
    /// `None` when it is in a note.
    previous: Option<u64>,
    current: u64,
}

impl SlidingWindow {
    pub(crate) const NOTES: RangeInclusive<u32> = 2..=3;

    pub(crate) fn new(count: u64, windows: Periods) -> Self {
        let half = ((STATE_BITS - 1 - windows.number_bits()) / 2).min(31);
        let (narrow_max, wide_max) = ((1 << half) - 1, (1 << (2 * half - 1)) - 1);
        Self { count, windows, half, narrow_max, wide_max }
    }

    /// The bits below the form's flag. The remainder changes nothing, but shortens the shifts.
    #[inline(always)]
    fn counts_bits(&self) -> u32 {
        2 * self.half % 64
    }

    #[inline(always)]
    fn is_wide(&self, state: State) -> bool {
        state.0 as u64 >> self.counts_bits() & 1 != 0
    }

    #[inline(always)]
    fn unpack(&self, state: State) -> Counts {
        let window = (state.0 >> (self.counts_bits() | 1)) as u64;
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
        State(u128::from(head) << self.counts_bits() | u128::from(counts))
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
fn note_for(window: u64) -> u32 {
    SlidingWindow::NOTES.start() + (window % 2) as u32
}

impl Scheme for SlidingWindow {
    #[inline(always)]
    fn open<'a>(&'a self, state: State, notes: impl Notes + 'a, now: Timestamp) -> impl Account {
        let stored = self.unpack(state);
        let (window, left) = self.windows.catch_up(stored.window, now);
        let (previous, current, kept) = if window == stored.window {
            let from_note = || notes.read(note_for(window)) as u64 & self.wide_max;
            let rest = State(state.0 ^ u128::from(stored.current));
            let kept = Kept {
                rest,
                room: if self.is_wide(state) { self.wide_max } else { self.narrow_max },
            };
            (stored.previous.unwrap_or_else(from_note), stored.current, Some(kept))
        } else {
            (if window == stored.window + 1 { stored.current } else { 0 }, 0, None)
        };
        let carried = self.weigh(previous, left.min(self.windows.length()));
        View { scheme: self, notes, now, window, left, previous, carried, current, kept }
    }

    #[inline]
    fn burden(&self, now: Timestamp) -> impl Fn(State) -> u64 {
        let window_now = self.windows.at(now);
        let left = self.windows.end(window_now) - now;
        move |cell| {
            let Counts { window, previous, current } = self.unpack(cell);
            match window_now.saturating_sub(window) {
                0 => current + previous.map_or(self.narrow_max, |count| self.weigh(count, left)),
                1 => self.weigh(current, left),
                _ => 0,
            }
        }
    }

    fn recovery(&self, cell: State) -> Timestamp {
        let gone = |count, window| {
            Timestamp(self.windows.end(window).0.wrapping_sub(self.fades(count, 0)))
        };
        match self.unpack(cell) {
            Counts { window, current: current @ 1.., .. } => gone(current, window + 1),
            Counts { window, previous: None, .. } => self.windows.end(window),
            Counts { previous: Some(0), .. } => Timestamp(0),
            Counts { window, previous: Some(previous), .. } => gone(previous, window),
        }
    }
}

struct View<'a, N> {
    scheme: &'a SlidingWindow,
    notes: N,
    now: Timestamp,
    window: u64,
    /// The time to the window's end.
    left: Span,
    previous: u64,
    /// The part of `previous` that is still in view.
    carried: u64,
    current: u64,
    /// `None` once the window or `previous` differs from what was stored.
    kept: Option<Kept>,
}

/// A stored state without its current count, which is all that most calls change.
#[derive(Clone, Copy)]
struct Kept {
    rest: State,
    /// The most that the count can be in this form.
    room: u64,
}

impl<N> View<'_, N> {
    #[inline(always)]
    fn fits_in_cell(&self, previous: u64) -> bool {
        (previous | self.current) <= self.scheme.narrow_max || previous == 0
    }

    /// A note must not change while it is in use, so a count that needs one stays as it is.
    fn refund_previous(&mut self, cost: u64) {
        let previous = self.previous.saturating_sub(cost);
        if self.fits_in_cell(previous) {
            (self.previous, self.carried) = (previous, self.scheme.weigh(previous, self.left));
            self.kept = None;
        }
    }
}

impl<N: Notes> Account for View<'_, N> {
    #[inline(always)]
    fn capacity(&self) -> u64 {
        self.scheme.count
    }

    #[inline(always)]
    fn remaining(&self) -> u64 {
        self.scheme.count.saturating_sub(self.carried + self.current)
    }

    #[inline(always)]
    fn fits(&self, cost: u64) -> bool {
        self.scheme.count.checked_sub(self.carried + self.current).is_some_and(|room| cost <= room)
    }

    #[inline(always)]
    fn retry_after(&self, cost: u64) -> Span {
        let room = self.scheme.count - cost;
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
    fn may_be_ahead(&self) -> bool {
        !self.scheme.windows.has_begun(self.window, self.left, self.now)
    }

    #[inline(always)]
    fn save(&self) -> Option<State> {
        match self.kept {
            Some(Kept { rest, room }) if self.current <= room => {
                Some(State(rest.0 | u128::from(self.current)))
            }
            _ => {
                let in_cell = self.fits_in_cell(self.previous);
                if !in_cell {
                    self.notes.write(note_for(self.window), self.previous.into())?;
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
