//! A key's state under one limit, and the figures that follow from it. Times are microseconds.

use tidegate_core::{Algorithm, Decision, DecisionParts, Item, Reading, Span, Spending};

/// Rounds up.
pub(crate) fn micros(span: Span) -> u64 {
    span.0.div_ceil(1000)
}

pub(crate) fn span(micros: u128) -> Span {
    Span(micros.saturating_mul(1000).try_into().unwrap_or(u64::MAX))
}

/// A limit as the script counts it.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    pub(crate) algorithm: Algorithm,
    pub(crate) period: u64,
    pub(crate) capacity: u64,
}

impl Terms {
    pub(crate) fn of(Item { limit, keyspace, .. }: &Item) -> Self {
        Self {
            algorithm: keyspace.algorithm,
            period: micros(limit.period().into()),
            capacity: limit.burst(),
        }
    }

    /// Under `gcra`, units are multiplied by the period, and the count of those return each microsecond.
    pub(crate) fn scaled(self, units: u64) -> u128 {
        let scale = if self.algorithm == Algorithm::Gcra { self.period } else { 1 };
        u128::from(units) * u128::from(scale)
    }
}

/// Where a key stands at one instant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standing {
    /// The time to the record's own: the window's end, or the moment that a log is empty. Under `gcra` it
    /// is when the record was written, which is ahead only if the clock has stepped back.
    pub(crate) ahead: u64,
    /// The [scaled](Terms::scaled) units that count against the key, without a previous window's.
    pub(crate) used: u128,
    pub(crate) detail: Detail,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Detail {
    /// The count at whose rate the key recovers, and what that was before this step. Then the units that
    /// are out on lease, which do not drain.
    Gcra { count: u64, found: u64, leased: u64 },
    /// Under `fixed-window`, nothing is carried over.
    Window { previous: u64 },
    /// The times until the cost that was asked about fits, and until the oldest hit or slice leaves.
    Log { wait: u64, steady: u64 },
}

impl Standing {
    /// The answer to `item`, whose cost is already in this standing if it was `spent`.
    pub(crate) fn reading(&self, item: &Item, spent: bool) -> Reading {
        let terms = Terms::of(item);
        let (ahead, capacity) = (u128::from(self.ahead), terms.scaled(terms.capacity));
        let used = self.used + self.carried(terms);
        let next = match capacity.checked_sub(terms.scaled(item.cost)) {
            None => Span::NEVER,
            Some(may_stay) if used <= may_stay => Span::ZERO,
            Some(may_stay) => span(self.until(may_stay, terms).max(1)),
        };
        let reset = match self.detail {
            Detail::Gcra { .. } if used == 0 => 0,
            Detail::Gcra { .. } => self.until(0, terms),
            _ => ahead,
        };
        let remaining = (capacity.saturating_sub(used) / terms.scaled(1)) as u64;
        let wait = if spent { Span::ZERO } else { next };
        Reading { decision: Decision::new(terms.capacity, remaining, wait, span(reset)), next }
    }

    /// For the algorithms that count whole units, which are all but `gcra`.
    pub(crate) fn spending(&self) -> Spending {
        let (previous, next_change) = match self.detail {
            Detail::Window { previous } => (previous, self.ahead),
            Detail::Log { steady, .. } => (0, steady),
            Detail::Gcra { .. } => (0, 0),
        };
        let current = self.used.try_into().unwrap_or(u64::MAX);
        Spending { current, previous, next_change: span(next_change.into()) }
    }

    /// The same standing a little later, if that can be told without the record.
    pub(crate) fn after(self, elapsed: u64) -> Option<Self> {
        let ahead = self.ahead.saturating_sub(elapsed);
        match self.detail {
            Detail::Gcra { count, .. } => {
                let back = u128::from(elapsed.saturating_sub(self.ahead)) * u128::from(count);
                Some(Self { ahead, used: self.used.saturating_sub(back), ..self })
            }
            Detail::Window { .. } => (ahead > 0).then_some(Self { ahead, ..self }),
            Detail::Log { .. } if self.used == 0 => Some(self),
            Detail::Log { wait, steady } => (elapsed < steady).then(|| {
                let (wait, steady) = (wait.saturating_sub(elapsed), steady - elapsed);
                Self { ahead, detail: Detail::Log { wait, steady }, ..self }
            }),
        }
    }

    /// What counts beside `used`: leases, or the part of the previous window that is still in view.
    fn carried(&self, terms: Terms) -> u128 {
        match self.detail {
            Detail::Gcra { leased, .. } => terms.scaled(leased),
            Detail::Window { previous: previous @ 1.. } => {
                let in_view = u128::from(self.ahead.min(terms.period));
                u128::from(previous) * in_view / u128::from(terms.period)
            }
            _ => 0,
        }
    }

    /// The time until no more than `may_stay` counts against the key.
    fn until(&self, may_stay: u128, terms: Terms) -> u128 {
        let (ahead, period) = (u128::from(self.ahead), u128::from(terms.period));
        match self.detail {
            Detail::Gcra { count, .. } => {
                ahead + (self.used + self.carried(terms) - may_stay).div_ceil(count.into())
            }
            Detail::Window { previous } if terms.algorithm == Algorithm::SlidingWindow => {
                let (end, fading, room) = match may_stay.checked_sub(self.used) {
                    Some(room) => (ahead, previous.into(), room),
                    None => (ahead + period, self.used, may_stay),
                };
                end.saturating_sub(((room + 1) * period - 1) / fading.max(1))
            }
            Detail::Window { .. } => ahead,
            Detail::Log { wait, .. } => wait.into(),
        }
    }
}
