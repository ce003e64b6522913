//! The limits in force.

use arrayvec::ArrayVec;
use tidegate_core::{
    Algorithm, Decision, Demand, Error, KeyHash, Limit, MAX_LIMITS, Meter, Now, Store,
    check_together,
};

/// One or more limits that are charged together.
#[derive(Debug)]
pub(super) struct Plan {
    first: Meter,
    rest: Vec<Meter>,
    /// Whether `first` decides alone: it is the only limit, and the store is not remote.
    quick: bool,
}

impl Plan {
    /// The parser yields at least one limit, and at most [`MAX_LIMITS`].
    pub(super) fn new(
        store: &Store,
        limits: &[Limit],
        algorithm: Algorithm,
    ) -> Result<Self, Error> {
        let mut meters = store.meters(limits, algorithm)?;
        let quick = meters.len() == 1 && store.link().is_none();
        Ok(Self { first: meters.remove(0), rest: meters, quick })
    }

    pub(super) fn meters(&self) -> impl Iterator<Item = &Meter> {
        std::iter::once(&self.first).chain(&self.rest)
    }

    pub(super) fn limits(&self) -> impl Iterator<Item = Limit> {
        self.meters().map(Meter::limit)
    }

    #[inline(always)]
    pub(super) fn check(&self, key: KeyHash, cost: u64, now: &mut Now<'_>) -> Decision {
        match self.quick_meter() {
            Some(meter) => meter.check(key, cost, now),
            None => self.check_each(key, cost, now, |_| ()),
        }
    }

    #[inline(always)]
    pub(super) fn quick_meter(&self) -> Option<&Meter> {
        self.quick.then_some(&self.first)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, key: KeyHash) {
        self.meters().for_each(|meter| meter.prefetch(key));
    }

    pub(super) fn check_batch(
        &self,
        requests: &[(KeyHash, u64)],
        now: &mut Now<'_>,
        decisions: &mut [Decision],
    ) {
        if let Some(meter) = self.quick_meter() {
            return meter.check_batch(requests, now, decisions);
        }
        for (&(key, cost), decision) in requests.iter().zip(decisions) {
            *decision = self.check(key, cost, now);
        }
    }

    /// Checks, and hands each limit's own decision to `each`.
    #[inline(never)]
    pub(super) fn check_each(
        &self,
        key: KeyHash,
        cost: u64,
        now: &mut Now<'_>,
        mut each: impl FnMut(Decision),
    ) -> Decision {
        let mut demands = ArrayVec::<_, MAX_LIMITS>::new();
        self.meters().for_each(|meter| demands.push(Demand::new(meter, key, cost)));
        check_together(&mut demands, now);
        let decisions = demands.iter().map(Demand::decision).inspect(|&decision| each(decision));
        decisions.fold(demands[0].decision(), Decision::and)
    }

    /// Peeks, and hands each limit's own decision to `each`.
    pub(super) fn peek_each(
        &self,
        key: KeyHash,
        cost: u64,
        now: &mut Now<'_>,
        mut each: impl FnMut(Decision),
    ) -> Decision {
        let mut peek = |meter: &Meter| {
            let decision = meter.peek(key, cost, now);
            each(decision);
            decision
        };
        let first = peek(&self.first);
        self.rest.iter().map(peek).fold(first, Decision::and)
    }
}

/// Within one limiter, equal limits have the same tables.
impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.limits().eq(other.limits())
    }
}
