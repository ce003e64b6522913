//! Decides busy keys in this process, from units that a remote store has set aside for it.
//!
//! Calls spend from the [`board`], without a lock. Those that find nothing there go to the store as ever, and the
//! [`lessee`] counts them. For a key that repeats it starts a [`tenancy`], whose requests the [`agent`] carries.
//!
//! Nothing is admitted that one exact limiter would have denied, because:
//!
//! - the store counts a unit against its key from before this process can spend it;
//! - it stops counting one only when told that it will not be spent, or after the lease has ended here;
//! - under GCRA a unit starts to drain only once it is reported, and to charge later never lowers a later debt.

mod agent;
pub(crate) mod board;
mod lessee;
mod tenancy;

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrayvec::ArrayVec;

use self::agent::Agent;
use self::board::{Board, Name, Offer};
use self::lessee::Lessee;
pub use self::lessee::Round;
use super::job::items;
use super::{Remote, Replies, Reply};
use crate::algorithm::Algorithm;
use crate::clock::Clock;
use crate::decision::{Decision, DecisionParts};
use crate::error::{Error, ErrorKind, error};
use crate::key::KeyHash;
use crate::limit::MAX_LIMITS;
use crate::operation::{Answer, Ask, Binding, Operation, Reading, Verb};
use crate::sync::{Owned, PerProcess, cold, count_forks};
use crate::time::{Span, Timestamp};

/// The most leases that one call can draw on: one for each rule, and for each key that could be banned.
const MAX_CLAIMS: usize = 8;
/// The terms of a lease that only says that its key is not banned.
const NOT_BANNED: u64 = 0;

/// A store's leases.
#[derive(Debug)]
pub struct Leases {
    shared: Arc<Shared>,
    agent: PerProcess<Agent>,
}

/// What the agent's thread needs too.
#[derive(Debug)]
struct Shared {
    board: Board,
    clock: Clock,
    remote: Arc<dyn Remote>,
    term: Span,
}

impl Leases {
    pub(crate) fn new(remote: Arc<dyn Remote>, term: Span, clock: Clock) -> Result<Self, Error> {
        let board = count_forks().and_then(|()| Board::new()).map_err(|cause| {
            error(ErrorKind::OutOfMemory, format!("cannot make room for leases: {cause}"))
        })?;
        Ok(Self {
            shared: Arc::new(Shared { board, clock, remote, term }),
            agent: PerProcess::new(),
        })
    }

    /// Checks one key under limits with these [`terms`]. `None` means that the store must be asked.
    #[inline(always)]
    pub(crate) fn check(&self, ask: Ask<'_>, terms: u64) -> Option<Decision> {
        let now = self.shared.clock.now().at();
        let mut offer = self.shared.board.find(Name { key: ask.key, terms }, now)?;
        let (left, low) = (offer.left(), offer.low());
        let passes = left >= ask.cost;
        let each = |place| reading(offer, ask, place, passes, now).decision;
        let decision = (1..ask.limits.len()).map(each).fold(each(0), Decision::and);
        if !passes {
            cold();
            return (is_denied(offer, ask, now) && offer.deny()).then_some(decision);
        }
        offer.take(ask.cost).then(|| {
            self.wake_if_low(offer, ask.cost, low);
            decision
        })
    }

    /// Answers an operation, if it is a check and all of its keys have leases. Otherwise it does nothing.
    pub(crate) fn spend(&self, operation: &Operation<'_>, hear: &mut dyn FnMut(Answer)) -> bool {
        let Some((asks, names)) = claims(operation) else { return false };
        let (board, now) = (&self.shared.board, self.shared.clock.now().at());
        let offers = names.iter().map(|&name| board.find(name, now));
        let Some(mut offers) = offers.collect::<Option<ArrayVec<_, MAX_CLAIMS>>>() else {
            return false;
        };
        let cost = |index: usize| asks.get(index).map_or(1, |ask| ask.cost);
        let short = (0..offers.len()).find(|&index| offers[index].left() < cost(index));
        let mut answers = ArrayVec::<_, { MAX_CLAIMS * MAX_LIMITS }>::new();
        for (index, (&ask, &offer)) in asks.iter().zip(&offers).enumerate() {
            let reading = |place| reading(offer, ask, place, short.is_none(), now);
            answers.extend((0..ask.limits.len()).map(|place| (index, place, reading(place))));
        }
        let is_answered = match short {
            Some(index) => {
                asks.get(index).is_some_and(|&ask| is_denied(offers[index], ask, now))
                    && offers.iter().all(|offer| offer.deny())
            }
            None => self.take_all(&mut offers, cost),
        };
        for &(ask, place, reading) in answers.iter().filter(|_| is_answered) {
            hear(Answer::Reading { ask, place, reading });
        }
        is_answered
    }

    /// Takes note of an operation that went to the store. A check may make its keys busy. Anything that changes a
    /// key in another way ends this process's leases of it.
    pub(crate) fn observe(&self, operation: &Operation<'_>, reply: Option<&Reply>) {
        let (board, bans) = (&self.shared.board, reply.map_or(&[][..], |it| &it.bans));
        let banned = operation.suspects().iter().zip(bans).filter(|(_, ban)| ban.is_some());
        banned.for_each(|(&key, _)| board.void(key));
        match operation {
            Operation::Apply { verb: Verb::Charge | Verb::Refund | Verb::Reset, asks, .. } => {
                asks.iter().for_each(|ask| board.void(ask.key));
            }
            _ if reply.is_some() && bans.iter().all(Option::is_none) => self.count(operation),
            _ => {}
        }
    }

    pub(crate) fn void_all(&self) {
        self.shared.board.void_all();
    }

    /// Starts a round by hand, for a store whose [`Remote::runs_rounds`].
    pub fn begin_round(&self) -> Round {
        let Shared { board, clock, .. } = &*self.shared;
        self.agent().value.lessee.begin_round(board, clock.now().at(), false)
    }

    /// Ends a round that was started by hand.
    pub fn end_round(&self, replies: Replies) {
        let Shared { board, clock, .. } = &*self.shared;
        self.agent().value.lessee.end_round(board, replies, clock.now().at());
    }

    fn count(&self, operation: &Operation<'_>) {
        let Some((asks, names)) = claims(operation).filter(|it| it.0.iter().all(can_lease)) else {
            return;
        };
        let limits = |index: usize| asks.get(index).into_iter().flat_map(items).collect();
        let wishes = names.iter().enumerate().map(|(index, &name)| (name, limits(index)));
        let Owned { value: agent, .. } = &*self.agent();
        if agent.lessee.count(&names, wishes, self.shared.clock.now().at())
            && !self.shared.remote.runs_rounds()
        {
            agent.start(&self.shared);
            agent.wake();
        }
    }

    fn take_all(&self, offers: &mut [Offer<'_>], cost: impl Fn(usize) -> u64) -> bool {
        for index in 0..offers.len() {
            let low = offers[index].low();
            if !offers[index].take(cost(index)) {
                (0..index).for_each(|taken| offers[taken].put_back(cost(taken)));
                return false;
            }
            self.wake_if_low(offers[index], cost(index), low);
        }
        true
    }

    /// Only the call that crosses the mark wakes the agent.
    #[inline(always)]
    fn wake_if_low(&self, offer: Offer<'_>, cost: u64, low: u64) {
        if offer.left() <= low && offer.left() + cost > low {
            self.wake();
        }
    }

    #[cold]
    #[inline(never)]
    fn wake(&self) {
        self.agent().value.wake();
    }

    fn agent(&self) -> Arc<Owned<Agent>> {
        self.agent.get(|| Agent::new(Lessee::new(self.shared.term)))
    }
}

/// The asks of a check, and the leases that it needs: one for each of those, and then for each suspect.
fn claims<'a>(operation: &Operation<'a>) -> Option<(&'a [Ask<'a>], ArrayVec<Name, MAX_CLAIMS>)> {
    let Operation::Apply { verb: Verb::Check, asks, unless_banned, .. } = *operation else {
        return None;
    };
    let name = |ask: &Ask<'_>| Name { key: ask.key, terms: terms(ask.limits) };
    let suspects = unless_banned.iter().map(|&key: &KeyHash| Name { key, terms: NOT_BANNED });
    let fits = (1..=MAX_CLAIMS).contains(&(asks.len() + unless_banned.len()));
    fits.then(|| (asks, asks.iter().map(name).chain(suspects).collect()))
}

/// Two calls must fit in the eighth of a burst that can be out on lease.
fn can_lease(ask: &Ask<'_>) -> bool {
    use Algorithm::{FixedWindow, Gcra, SlidingWindow};

    !ask.limits.is_empty()
        && ask.limits.iter().all(|(quota, keyspace)| {
            matches!(keyspace.id.algorithm, Gcra | FixedWindow | SlidingWindow)
                && keyspace.id.rank == 0
                && quota.count() > 0
                && (1..=quota.burst / 16).contains(&ask.cost)
        })
}

#[inline(always)]
fn is_denied(offer: Offer<'_>, ask: Ask<'_>, now: Timestamp) -> bool {
    offer.is_dry(now) && can_lease(&ask)
}

/// One limit's figures, as far as this process knows them: after the cost is taken if the call `passes`.
#[inline(always)]
fn reading(offer: Offer<'_>, ask: Ask<'_>, place: usize, passes: bool, now: Timestamp) -> Reading {
    let (figures, burst) = (offer.figures(place), ask.limits.terms(place).2);
    let left = offer.left() - if passes { ask.cost } else { 0 };
    let next = if left < ask.cost { figures.retry_at - now } else { Span::ZERO };
    let (remaining, wait) =
        (figures.room.saturating_add(left), if passes { Span::ZERO } else { next });
    Reading {
        decision: Decision::new(burst, remaining.min(burst), wait, figures.reset_at - now),
        next,
    }
}

/// Tells one set of limits from any other that the same key is checked under.
pub(crate) fn terms(limits: Binding<'_>) -> u64 {
    let mut hasher = rapidhash::quality::RapidHasher::default();
    limits
        .iter()
        .for_each(|(quota, keyspace)| (quota.limit, keyspace.id.algorithm).hash(&mut hasher));
    hasher.finish().max(NOT_BANNED + 1)
}
