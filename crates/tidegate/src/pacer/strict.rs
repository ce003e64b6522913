//! The limits that a pacer was told: never more than N in any span of the period.
//!
//! Each is a sliding log over the period and a margin. A log counts to [`MAX_COUNT`], so a larger
//! limit is logged in blocks. A pacer spends a block's units as credit, which lapses after a
//! hundredth of the period, and the log's period is that much longer again. So every unit is still
//! in the log one whole period after it was spent.
//!
//! `rolling-window` would be simpler. But pacers of every release must count in the same records to share a
//! quota, and it would give up a thirtieth of the rate where this gives up a hundredth.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tidegate_core::{
    Algorithm, Clock, Decision, Error, ErrorKind, Limit, MAX_LIMITS, Span, Timestamp, error,
    names_start, parse_limits,
};

use crate::__private::Stored;
use crate::{Limiter, LimiterBuilder, WhenFull};

const MAX_COUNT: u64 = 10_000;

/// The logs, which all the pacers of a set share.
#[derive(Debug)]
pub(super) struct Strict {
    /// Those in blocks come first: their credit keeps if a later log says to wait.
    logs: Vec<Log>,
    /// Of each limit, as it was told.
    pub(super) periods: Vec<Span>,
}

#[derive(Debug)]
struct Log {
    limiter: Limiter,
    /// The largest cost that fits.
    count: u64,
    /// The units in a block.
    block: u64,
    credit_lasts: Span,
}

/// One pacer's share of the logs.
#[derive(Debug)]
pub(super) struct Account {
    name: Box<[u8]>,
    key: Box<[u8]>,
    credits: Mutex<[Credit; MAX_LIMITS]>,
}

/// Units that are in a log and have not been spent.
#[derive(Clone, Copy, Debug, Default)]
struct Credit {
    units: u64,
    lapses: Timestamp,
}

impl Strict {
    /// `place` gives each log its store and its clock.
    pub(super) fn new(
        limits: &str,
        margin: Option<Duration>,
        place: impl Fn(LimiterBuilder) -> LimiterBuilder,
    ) -> Result<Self, Error> {
        let limits = parse_limits(limits)?;
        if let Some(limit) = limits.iter().find(|limit| limit.burst() != limit.count()) {
            let message = format!(
                "a pacer's limit takes no burst, but \"{limit}\" has one; \
                 add a shorter limit instead, as in \"10/second; 60/minute\""
            );
            return Err(error(ErrorKind::InvalidLimit, message));
        }
        if let Some(limit) = limits.iter().find(|it| names_start(it)) {
            let message = format!(
                "a pacer keeps to its limit in every span of the period, so \"{limit}\" cannot say when \
                 it resets; drop that part"
            );
            return Err(error(ErrorKind::InvalidLimit, message));
        }
        let log = |limits: &[Limit], block: u64, credit_lasts: Duration| {
            let stretch = |limit: &Limit| {
                let margin = margin.unwrap_or((limit.period() / 25).min(Duration::from_secs(1)));
                let period = limit.period() + credit_lasts + margin;
                format!("{}/{} ms", limit.count() / block, period.as_nanos().div_ceil(1_000_000))
            };
            let text = limits.iter().map(stretch).collect::<Vec<_>>().join("; ");
            let builder = Limiter::builder(&text).algorithm(Algorithm::SlidingLog);
            Ok(Log {
                limiter: place(builder.when_full(WhenFull::Deny)).build()?,
                count: limits.iter().map(Limit::count).min().unwrap_or(0),
                block,
                credit_lasts: credit_lasts.into(),
            })
        };
        let periods = limits.iter().map(|limit| limit.period().into()).collect();
        let (large, small): (Vec<_>, Vec<_>) =
            limits.into_iter().partition(|limit| limit.count() > MAX_COUNT);
        let in_blocks =
            |&limit: &Limit| log(&[limit], limit.count().div_ceil(MAX_COUNT), limit.period() / 100);
        let exact = (!small.is_empty()).then(|| log(&small, 1, Duration::ZERO));
        let logs = large.iter().map(in_blocks).chain(exact).collect::<Result<_, Error>>()?;
        Ok(Self { logs, periods })
    }

    pub(super) fn is_remote(&self) -> bool {
        self.logs.iter().any(|log| log.limiter.is_remote())
    }

    pub(super) fn fits(&self, cost: u64) -> bool {
        self.logs.iter().all(|log| cost <= log.count)
    }

    /// How long until `cost` can be spent.
    pub(super) async fn peek(&self, account: &Account, cost: u64, clock: &Clock) -> Span {
        let mut longest = Span::ZERO;
        for (place, log) in self.logs.iter().enumerate() {
            let blocks = log.blocks(cost, account.credit(place, clock.now().at()));
            if blocks > 0 {
                longest = longest.max(wait(log.limiter.peek_async(account.key(log), blocks).await));
            }
        }
        longest
    }

    /// Spends `cost` and returns zero, or returns how long to wait. An account has one such call
    /// at a time.
    pub(super) async fn spend(&self, account: &Account, cost: u64, clock: &Clock) -> Span {
        if self.logs.len() > 1 {
            // Otherwise credit with one log could lapse, time after time, in the wait for another.
            let wait = self.peek(account, cost, clock).await;
            if wait > Span::ZERO {
                return wait;
            }
        }
        let mut unspent = [0; MAX_LIMITS];
        for (place, log) in self.logs.iter().enumerate() {
            let now = clock.now().at();
            let credit = account.credit(place, now);
            let blocks = log.blocks(cost, credit);
            let units = blocks * log.block;
            if blocks > 0 {
                let decision = log.limiter.check_async(account.key(log), blocks).await;
                if !decision.allowed() {
                    return wait(decision);
                }
                // The old credit is spent by this call or lost, and never gets a longer life.
                account.credits()[place] = Credit { units, lapses: now + log.credit_lasts };
            }
            unspent[place] = credit.saturating_add(units).saturating_sub(cost);
        }
        for (credit, units) in account.credits().iter_mut().zip(unspent) {
            credit.units = units;
        }
        Span::ZERO
    }
}

impl Log {
    /// The blocks to log for `cost`. One that is over the last whole block takes the whole log.
    fn blocks(&self, cost: u64, credit: u64) -> u64 {
        cost.saturating_sub(credit).div_ceil(self.block).min(self.count / self.block)
    }
}

impl Account {
    pub(super) fn new(name: &[u8], key: &[u8]) -> Self {
        Self { name: name.into(), key: key.into(), credits: Mutex::default() }
    }

    /// The child of a `fork` must not spend what its parent will.
    pub(super) fn forfeit(&self) {
        *self.credits() = Default::default();
    }

    fn key(&self, log: &Log) -> (&'static str, u64, &[u8], &[u8]) {
        ("pacer", log.block, &self.name, &self.key)
    }

    fn credit(&self, place: usize, now: Timestamp) -> u64 {
        let Credit { units, lapses } = self.credits()[place];
        if now < lapses { units } else { 0 }
    }

    fn credits(&self) -> MutexGuard<'_, [Credit; MAX_LIMITS]> {
        self.credits.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The cost is known to fit, so "never" is a store that is full or down, and may recover.
fn wait(decision: Decision) -> Span {
    decision.retry_after().unwrap_or(Duration::from_secs(1)).into()
}
