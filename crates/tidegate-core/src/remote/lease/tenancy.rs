//! One lease from its first request to its last: when to ask, for how much, and what to make of the reply.
//!
//! It has no clock, thread or socket, so a simulation can run it.

use super::board::{Figures, MAX_UNITS, Name, Notice, Slot};
use crate::algorithm::Algorithm;
use crate::operation::Verb;
use crate::remote::{Item, Job, LeaseAsk, Reply};
use crate::time::{Span, Timestamp};

/// A store keeps a lease for at least this much longer than its node spends it, to wait for the report.
const GRACE: Span = Span::SECOND;
/// A lease ends before its window by this and a hundredth of its length, in case the node's clock is slow.
const MARGIN: Span = Span(100_000);
/// A lease that has spent this much is ended, so that the store's totals stay exact.
const MOST_SPENT: u64 = 1 << 50;

#[derive(Debug)]
pub(super) struct Tenancy {
    pub(super) name: Name,
    /// With the cost of a recent call. With none, it is the word that the key is not banned.
    items: Vec<Item>,
    /// The length of each lease.
    term: Span,
    id: u64,
    serial: u64,
    wants: u64,
    granted: u64,
    /// Whether calls have gone to the store for want of units.
    is_wished: bool,
    /// The total that calls have taken, as of when the slot had `counted` left.
    spent: u64,
    counted: u64,
    /// The last request, and the last that was answered.
    asked: Request,
    answered: Request,
    notice: Notice,
    /// When it is next renewed if it is in use, and how soon it may be if it runs low.
    renew_at: Timestamp,
    not_before: Timestamp,
}

#[derive(Clone, Copy, Debug, Default)]
struct Request {
    at: Timestamp,
    spent: u64,
    edition: u64,
    /// Whether it only settles.
    is_last: bool,
}

/// What is to be done about a lease.
pub(super) enum Next {
    Wait(Timestamp),
    Send(Job),
    Forget,
}

impl Tenancy {
    pub(super) fn new(name: Name, items: Vec<Item>, term: Span, id: u64, now: Timestamp) -> Self {
        Self {
            name,
            items,
            term,
            id: id % MOST_SPENT,
            serial: 0,
            wants: 0,
            granted: 0,
            is_wished: true,
            spent: 0,
            counted: 0,
            asked: Request { at: now, ..Request::default() },
            answered: Request::default(),
            notice: Notice::default(),
            renew_at: now,
            not_before: now,
        }
    }

    /// Takes note that calls like this have been going to the store.
    pub(super) fn wish(&mut self, items: Vec<Item>, slot: Slot<'_>, now: Timestamp) {
        self.items = items;
        self.is_wished |= self.has_lapsed(slot, now) || slot.left() < self.cost();
    }

    pub(super) fn next(&mut self, slot: Slot<'_>, now: Timestamp) -> Next {
        let used = self.spent + self.counted.saturating_sub(slot.left()) - self.asked.spent;
        let is_low = self.is_wished || used > 0 && slot.left() <= self.notice.low;
        let (has_lapsed, is_void) = (self.has_lapsed(slot, now), self.is_void(slot));
        let is_early = is_void && self.counted > 0 || is_low && (is_void || now >= self.not_before);
        if now < self.renew_at && !is_early {
            return Next::Wait(if is_low {
                self.not_before.min(self.renew_at)
            } else {
                self.renew_at
            });
        }
        let is_hungry = is_low || slot.has_denied();
        let is_busy = (is_hungry || used >= 2 * self.cost()) && self.spent < MOST_SPENT;
        if !is_busy && !has_lapsed {
            self.renew_at = self.notice.ends;
            return Next::Wait(self.renew_at);
        }
        let keeps = self.count(slot, has_lapsed);
        // By now the store has charged what it was not told of.
        let is_forgotten = now - self.answered.at > self.kept_for();
        if !is_busy && (is_forgotten || self.items.is_empty()) {
            return Next::Forget;
        }
        self.wants = if is_busy { self.size(is_hungry, used, now) } else { 0 };
        self.asked =
            Request { at: now, spent: self.spent, edition: slot.edition(), is_last: !is_busy };
        (self.is_wished, self.serial) = (false, self.serial + 1);
        if self.items.is_empty() {
            let unless_banned = vec![self.name.key];
            return Next::Send(Job::Apply { verb: Verb::Peek, items: Vec::new(), unless_banned });
        }
        let Self { id, serial, spent, wants, .. } = *self;
        let settled = if is_forgotten { spent } else { self.answered.spent };
        let ask = LeaseAsk { id, serial, settled, spent, keeps, wants, kept_for: self.kept_for() };
        Next::Send(Job::Lease { items: self.items.clone(), ask })
    }

    /// Takes the reply to the last request. False if that was the end of the lease.
    pub(super) fn hear(&mut self, reply: Option<Reply>, slot: Slot<'_>, now: Timestamp) -> bool {
        let Some(reply) = reply else {
            // What it has goes on until it ends.
            self.notice.edition =
                if self.counted == 0 { self.asked.edition } else { self.notice.edition };
            self.renew_at = now + Span(self.term.0 / 2);
            self.not_before = self.renew_at;
            return true;
        };
        self.answered = self.asked;
        self.count(slot, true);
        let granted = match self.items[..] {
            [] if reply.bans.iter().all(Option::is_none) => MAX_UNITS,
            _ => reply.granted.min(MAX_UNITS),
        };
        // What calls took while the request was on its way comes out of the new units.
        self.counted = granted.saturating_sub(self.spent - self.asked.spent);
        self.granted = granted;
        self.plan(&reply, now);
        if !self.asked.is_last {
            slot.open(self.counted, &self.notice);
        }
        !self.asked.is_last
    }

    /// Has the next request be the last.
    pub(super) fn end(&mut self, slot: Slot<'_>) {
        self.count(slot, true);
        slot.count();
        (self.is_wished, self.asked.spent) = (false, self.spent);
        (self.notice.ends, self.renew_at) = Default::default();
    }

    /// Works out when the lease ends and when it is renewed. Its end counts from before it was asked for.
    fn plan(&mut self, reply: &Reply, now: Timestamp) {
        let (asked_at, term) = (self.asked.at, self.term.0);
        let (mut ends, mut renew_at) = (asked_at + self.term, asked_at + Span(term / 4 * 3));
        let readings = || self.items.iter().zip(&reply.readings);
        for (_, reading) in readings().filter(|it| it.0.keyspace.algorithm != Algorithm::Gcra) {
            let Span(left) = reading.decision.reset_after;
            ends = ends.min(asked_at + Span((left - left / 100).saturating_sub(MARGIN.0)));
            renew_at = renew_at.min(asked_at + Span(left.saturating_add(MARGIN.0)));
        }
        let mut dry_until = Timestamp::default();
        self.not_before = if self.granted == 0 { now + Span(term / 2) } else { now };
        if readings().any(|(_, reading)| !reading.decision.allowed()) {
            let Span(pause) = self.pause(now);
            renew_at = renew_at.min(now + Span(pause));
            (dry_until, self.not_before) = (ends.min(now + Span(pause + pause / 2)), renew_at);
        }
        let figures = readings().map(|(_, reading)| Figures {
            room: reading.decision.remaining,
            reset_at: now + reading.decision.reset_after,
            retry_at: match reading.decision.retry_after {
                Span::ZERO => Timestamp::default(),
                wait => dry_until.max(now + wait),
            },
        });
        let (low, edition) = (self.granted / 4, self.asked.edition);
        self.notice = Notice { ends, low, edition, dry_until, figures: figures.collect() };
        self.renew_at = renew_at;
    }

    /// How long to leave a key that has run dry: too short for more than an eighth of its burst to come back.
    /// It varies, or a node that came just after another would always find little.
    fn pause(&self, now: Timestamp) -> Span {
        let refill = |Item { limit, .. }: &Item| {
            limit.period().as_nanos() * u128::from(limit.burst()) / u128::from(limit.count().max(1))
        };
        let longest =
            self.items.iter().map(|it| refill(it) / 8).fold((self.term.0 / 2).into(), u128::min);
        let chance = now.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56;
        Span((longest * u128::from(768 + chance) / 1024) as u64)
    }

    /// Twice the last grant if that ran short, and otherwise half as much again as a term would use.
    fn size(&self, is_hungry: bool, used: u64, now: Timestamp) -> u64 {
        let most = self.items.iter().map(|it| it.limit.burst() / 8).fold(MAX_UNITS, u64::min);
        let elapsed = u128::from((now - self.asked.at).0.max(1));
        let paced = u128::from(used) * u128::from(self.term.0) * 3 / 2 / elapsed;
        let doubled = self.wants.max(2 * self.granted);
        let wants = if is_hungry { doubled } else { paced.min(doubled.into()) as u64 };
        wants.max(2 * self.cost()).min(most)
    }

    /// Brings `spent` up to date, and gives the units that calls can still take.
    fn count(&mut self, slot: Slot<'_>, closes: bool) -> u64 {
        let left = slot.count();
        let left = if closes { slot.close() } else { left };
        self.spent += self.counted.saturating_sub(left);
        self.counted = if closes { 0 } else { left };
        self.counted
    }

    fn is_void(&self, slot: Slot<'_>) -> bool {
        slot.edition() != self.notice.edition
    }

    fn has_lapsed(&self, slot: Slot<'_>, now: Timestamp) -> bool {
        now >= self.notice.ends || self.is_void(slot)
    }

    fn cost(&self) -> u64 {
        self.items.first().map_or(1, |item| item.cost)
    }

    fn kept_for(&self) -> Span {
        Span(self.term.0 + self.term.max(GRACE).0)
    }
}
