//! What can be done to an account.

use crate::algorithm::{Account, Backlog, Receipt};
use crate::decision::{Decision, DecisionParts, Spending};
use crate::refunds::{Mark, Tally};
use crate::time::Span;

/// A change to one key, or a look at it, under one limit. It runs again if it loses a race.
pub(crate) trait Update: Copy {
    type Answer;

    /// Whether it needs a reading of the clock that is later than the state it works on.
    const NEEDS_FRESH_TIME: bool = false;
    /// Whether it puts the key under this limit.
    const IS_A_CHARGE: bool = false;

    /// Answers, and says whether the account must be stored.
    fn apply(self, account: &mut impl Account) -> (Self::Answer, bool);

    /// Whether it would charge a key that is `unused`, which then needs a slot.
    #[inline(always)]
    fn charges(self, _unused: &impl Account) -> bool {
        false
    }

    /// See [`DecisionParts::in_registers`].
    #[inline(always)]
    fn in_registers(answer: Self::Answer) -> Self::Answer {
        answer
    }

    /// Turns `answer` into the one for a new key that has no room until `wait` has passed.
    fn refuse(answer: Self::Answer, _wait: Span) -> Self::Answer {
        answer
    }
}

/// Spends the cost if it fits.
#[derive(Clone, Copy)]
pub(crate) struct Check(pub(crate) u64);

/// [`Check`], without working out the figures.
#[derive(Clone, Copy)]
pub(crate) struct Allow(pub(crate) u64);

/// Says whether the cost fits.
#[derive(Clone, Copy)]
pub(crate) struct Peek(pub(crate) u64);

/// Spends the cost whether it fits or not.
#[derive(Clone, Copy)]
pub(crate) struct Charge(pub(crate) u64);

#[derive(Clone, Copy)]
pub(crate) struct Refund(pub(crate) u64);

#[derive(Clone, Copy)]
pub(super) struct Undo(pub(super) Receipt);

/// [Gives back](Account::give_back) some units of a charge. They are in the tally already.
#[derive(Clone, Copy)]
pub(crate) struct GiveBack<'a> {
    pub(crate) charge: Receipt,
    pub(crate) units: u64,
    pub(crate) tally: Tally<'a>,
    pub(crate) mark: Mark,
}

/// [`Check`], which also says what it found, for a [`Receipt`].
#[derive(Clone, Copy)]
pub(super) struct CheckUndoably(pub(super) u64);

/// Gives the [backlog](Account::backlog).
#[derive(Clone, Copy)]
pub(super) struct Inspect;

/// Gives the key's [`Spending`].
#[derive(Clone, Copy)]
pub(crate) struct Spent;

/// Spends what the backlog lacks of so many units.
#[derive(Clone, Copy)]
pub(super) struct RaiseTo(pub(super) u64);

/// [Adopts](Account::adopt) the key.
#[derive(Clone, Copy)]
pub(super) struct Adopt;

impl Update for Check {
    type Answer = Decision;
    const IS_A_CHARGE: bool = true;

    #[inline(always)]
    fn apply(self, account: &mut impl Account) -> (Decision, bool) {
        match Allow(self.0).apply(account) {
            (true, changed) => (figures(account, Span::ZERO), changed),
            (false, _) => (denial(account, self.0), false),
        }
    }

    #[inline(always)]
    fn charges(self, unused: &impl Account) -> bool {
        Allow(self.0).charges(unused)
    }

    #[inline(always)]
    fn in_registers(answer: Decision) -> Decision {
        answer.in_registers()
    }

    fn refuse(answer: Decision, wait: Span) -> Decision {
        Decision { remaining: 0, reset_after: wait, ..answer }.delayed(wait)
    }
}

impl Update for Allow {
    type Answer = bool;
    const IS_A_CHARGE: bool = true;

    #[inline(always)]
    fn apply(self, account: &mut impl Account) -> (bool, bool) {
        let fits = account.fits(self.0);
        let spends = fits && self.0 > 0;
        if spends {
            account.spend(self.0);
        }
        (fits, spends)
    }

    #[inline(always)]
    fn charges(self, unused: &impl Account) -> bool {
        self.0 > 0 && unused.fits(self.0)
    }

    fn refuse(_: bool, _: Span) -> bool {
        false
    }
}

impl Update for Peek {
    type Answer = Decision;

    #[inline(always)]
    fn apply(self, account: &mut impl Account) -> (Decision, bool) {
        match account.fits(self.0) {
            true => (figures(account, Span::ZERO), false),
            false => (denial(account, self.0), false),
        }
    }
}

impl Update for Charge {
    type Answer = ();
    const IS_A_CHARGE: bool = true;

    fn apply(self, account: &mut impl Account) -> ((), bool) {
        if self.0 > 0 {
            account.overdraw(self.0);
        }
        ((), self.0 > 0)
    }

    fn charges(self, _: &impl Account) -> bool {
        self.0 > 0
    }
}

impl Update for Refund {
    type Answer = ();

    fn apply(self, account: &mut impl Account) -> ((), bool) {
        (account.refund(self.0), true)
    }
}

impl Update for Undo {
    type Answer = ();
    const NEEDS_FRESH_TIME: bool = true;

    fn apply(self, account: &mut impl Account) -> ((), bool) {
        (account.undo(&self.0), true)
    }
}

impl Update for GiveBack<'_> {
    type Answer = ();
    const NEEDS_FRESH_TIME: bool = true;

    fn apply(self, account: &mut impl Account) -> ((), bool) {
        // The tally is read after the state, so it has all that has been done to that.
        let Some(refunds) = self.tally.since(self.mark) else { return ((), false) };
        (account.give_back(&self.charge, self.units, refunds.wrapping_sub(self.units)), true)
    }
}

impl Update for CheckUndoably {
    type Answer = (Decision, Option<Backlog>);
    const IS_A_CHARGE: bool = true;

    #[inline(always)]
    fn apply(self, account: &mut impl Account) -> (Self::Answer, bool) {
        let found = account.backlog();
        let (decision, changed) = Check(self.0).apply(account);
        ((decision, found), changed)
    }

    #[inline(always)]
    fn charges(self, unused: &impl Account) -> bool {
        Allow(self.0).charges(unused)
    }

    fn refuse((decision, found): Self::Answer, wait: Span) -> Self::Answer {
        (Check::refuse(decision, wait), found)
    }
}

impl Update for Inspect {
    type Answer = Option<Backlog>;

    fn apply(self, account: &mut impl Account) -> (Self::Answer, bool) {
        (account.backlog(), false)
    }
}

impl Update for Spent {
    type Answer = Spending;

    fn apply(self, account: &mut impl Account) -> (Spending, bool) {
        let (current, previous) = account.spent();
        (Spending { current, previous, next_change: account.next_change() }, false)
    }
}

impl Update for RaiseTo {
    type Answer = ();
    const IS_A_CHARGE: bool = true;

    fn apply(self, account: &mut impl Account) -> ((), bool) {
        Charge(self.0.saturating_sub(account.backlog().map_or(0, |it| it.units))).apply(account)
    }

    fn charges(self, _: &impl Account) -> bool {
        self.0 > 0
    }
}

impl Update for Adopt {
    type Answer = ();

    fn apply(self, account: &mut impl Account) -> ((), bool) {
        ((), account.adopt())
    }
}

#[inline(always)]
fn denial(account: &impl Account, cost: u64) -> Decision {
    let wait = match cost > account.capacity() {
        true => Span::NEVER,
        false => account.retry_after(cost).max(Span(1)),
    };
    // Where one unit does not fit, none is left, and there is nothing to divide.
    let remaining = if cost <= 1 { 0 } else { account.remaining() };
    Decision { remaining, ..figures(account, wait) }
}

#[inline(always)]
pub(super) fn figures(account: &impl Account, retry_after: Span) -> Decision {
    Decision {
        limit: account.capacity(),
        remaining: account.remaining(),
        retry_after,
        reset_after: account.reset_after(),
    }
}
