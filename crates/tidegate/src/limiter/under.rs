//! The verbs, each written once: for the limiter's own limits, and for those that a call carries.

use arrayvec::ArrayVec;
use tidegate_core::{
    Answer, Ask, Binding, CurrentRef, Decision, Error, Key, KeyHash, MAX_ASKS, Manner, Operation,
    Timestamp, Verb, complete,
};

use super::{Breakdown, Event, Limiter, Plan};

/// A [`Limiter`] under other limits than its own, for a call or a few. Get one from [`Limiter::under`].
///
/// It has the limiter's verbs, keys, store and counters. What a key spends under one count is spent under
/// every other with the same period.
#[derive(Clone, Copy, Debug)]
pub struct UnderLimits<'a> {
    pub(super) limiter: &'a Limiter,
    /// `None` for the limiter's own, whichever those are when a call is decided.
    pub(super) carried: Option<Binding<'a>>,
}

/// The limits of one call.
pub(super) enum InForce<'a> {
    Own(CurrentRef<'a, Plan>),
    Carried(Binding<'a>),
}

impl InForce<'_> {
    #[inline(always)]
    pub(super) fn binding(&self) -> Binding<'_> {
        match self {
            Self::Own(plan) => plan.binding(),
            Self::Carried(limits) => *limits,
        }
    }
}

impl<'a> UnderLimits<'a> {
    /// See [`Limiter::check`].
    #[inline]
    pub fn check(self, key: impl Key) -> Decision {
        self.check_n(key, 1)
    }

    /// See [`Limiter::check_n`].
    #[inline]
    pub fn check_n(self, key: impl Key, cost: u64) -> Decision {
        match self.carried {
            Some(limits) => self.limiter.check_carried(limits, self.hash(key), cost),
            None => self.limiter.check_guarded(self.hash(key), cost),
        }
    }

    /// See [`Limiter::allow`].
    #[inline]
    #[must_use = "a denial has no effect unless the caller acts on it"]
    pub fn allow(self, key: impl Key) -> bool {
        self.allow_n(key, 1)
    }

    /// See [`Limiter::allow_n`].
    #[inline]
    #[must_use = "a denial has no effect unless the caller acts on it"]
    pub fn allow_n(self, key: impl Key, cost: u64) -> bool {
        self.check_n(key, cost).allowed()
    }

    /// See [`Limiter::check_each`].
    pub fn check_each(self, key: impl Key, cost: u64) -> Breakdown {
        complete(self.check_in_manner(self.hash(key), cost, Manner::Blocking))
    }

    /// See [`Limiter::peek`].
    pub fn peek(self, key: impl Key) -> Decision {
        self.peek_n(key, 1)
    }

    /// See [`Limiter::peek_n`].
    pub fn peek_n(self, key: impl Key, cost: u64) -> Decision {
        self.peek_each(key, cost).decision()
    }

    /// See [`Limiter::peek_each`].
    pub fn peek_each(self, key: impl Key, cost: u64) -> Breakdown {
        complete(self.ask(Verb::Peek, self.hash(key), cost, Manner::Blocking)).0
    }

    /// See [`Limiter::charge`].
    pub fn charge(self, key: impl Key, cost: u64) {
        complete(self.settle(Verb::Charge, self.hash(key), cost, Manner::Blocking));
    }

    /// See [`Limiter::refund`].
    pub fn refund(self, key: impl Key, cost: u64) {
        complete(self.settle(Verb::Refund, self.hash(key), cost, Manner::Blocking));
    }

    /// Forgets what the key has spent in the periods of these limits.
    pub fn reset(self, key: impl Key) {
        complete(self.forget(self.hash(key), Manner::Blocking));
    }

    /// Forgets what every key has spent in the periods of these limits. See [`Limiter::clear`].
    ///
    /// # Errors
    ///
    /// If a Redis store does not answer. Some keys may then be gone.
    pub fn clear(self) -> Result<(), Error> {
        let in_force = self.in_force();
        let cleared = self.limiter.store.clear(&self.all_used(&in_force).collect::<Vec<_>>());
        self.limiter.queues.wake(None);
        cleared
    }

    #[inline(always)]
    pub(super) fn hash(self, key: impl Key) -> KeyHash {
        self.limiter.store.hash(&key)
    }

    #[inline(always)]
    pub(super) fn in_force(self) -> InForce<'a> {
        self.carried.map_or_else(|| InForce::Own(self.limiter.plan.load()), InForce::Carried)
    }

    /// Applies `verb` under all of the limits. Only a check or a peek has figures, whose waits count from
    /// the time beside them.
    pub(super) async fn ask(
        self,
        verb: Verb,
        key: KeyHash,
        cost: u64,
        manner: Manner,
    ) -> (Breakdown, Timestamp) {
        let (in_force, mut breakdown) = (self.in_force(), Breakdown::empty());
        let (asks, mut session) =
            ([Ask { limits: in_force.binding(), key, cost }], self.limiter.store.session(manner));
        let hear = |answer| {
            if let Answer::Reading { reading, .. } = answer {
                breakdown.add(reading.decision);
            }
        };
        session.run(Operation::apply(verb, &asks), hear).await;
        self.limiter.count_unanswered(&session);
        (breakdown, session.at())
    }

    pub(super) async fn check_in_manner(
        self,
        key: KeyHash,
        cost: u64,
        manner: Manner,
    ) -> Breakdown {
        let (breakdown, _) = self.ask(Verb::Check, key, cost, manner).await;
        self.limiter.counters.add(Event::verdict(breakdown.decision().allowed()), 1);
        breakdown
    }

    pub(super) async fn settle(self, verb: Verb, key: KeyHash, cost: u64, manner: Manner) {
        _ = self.ask(verb, key, cost, manner).await;
        if verb == Verb::Refund {
            self.limiter.queues.wake(Some(key));
        }
    }

    pub(super) async fn forget(self, key: KeyHash, manner: Manner) {
        let (in_force, mut session) = (self.in_force(), self.limiter.store.session(manner));
        for page in 0.. {
            let asks = self.resets(&in_force, key, page);
            session.run(Operation::apply(Verb::Reset, &asks), |_| ()).await;
            if !asks.is_full() || session.unanswered() > 0 {
                break;
            }
        }
        self.limiter.count_unanswered(&session);
        self.limiter.queues.wake(Some(key));
    }

    fn resets<'b>(
        self,
        in_force: &'b InForce<'a>,
        key: KeyHash,
        page: usize,
    ) -> ArrayVec<Ask<'b>, MAX_ASKS> {
        let limits = self.all_used(in_force).skip(page * MAX_ASKS).take(MAX_ASKS);
        limits.map(|limits| Ask { limits, key, cost: 0 }).collect()
    }

    /// The limits in force. For the limiter's own, also all others that it has been under.
    fn all_used<'b>(self, in_force: &'b InForce<'a>) -> impl Iterator<Item = Binding<'b>> {
        let catalog = self.carried.is_none().then_some(&self.limiter.catalog).into_iter();
        let others = catalog.flat_map(|catalog| catalog.own().chain(catalog.carried()));
        let limits = in_force.binding();
        std::iter::once(limits).chain(others.filter(move |other| !limits.covers(*other)))
    }
}
