//! One process's leases: which keys are busy enough for one, and the rounds in which they are all renewed.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::mem;
use std::sync::Mutex;

use super::board::{Board, Name};
use super::tenancy::{Next, Tenancy};
use crate::remote::{Item, Job, Replies};
use crate::sync::lock;
use crate::time::{Span, Timestamp};

/// So many calls of one kind within a term make it busy.
const BUSY: u8 = 4;
/// The most kinds of call that are counted in a term, and that wait for the next round.
const MAX_COUNTED: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct Lessee {
    term: Span,
    /// It differs in a forked child, which has its parent's seeds.
    process: u32,
    hasher: RandomState,
    /// Only calls that have been to the store take this lock.
    demand: Mutex<Demand>,
    ledger: Mutex<Ledger>,
}

#[derive(Debug, Default)]
struct Demand {
    since: Timestamp,
    calls: HashMap<u64, u8>,
    wishes: Vec<Wish>,
}

/// A lease that is wanted, and its limits.
pub(super) type Wish = (Name, Vec<Item>);

#[derive(Debug, Default)]
struct Ledger {
    /// By slot.
    tenancies: BTreeMap<usize, Tenancy>,
    /// The slots of the round that is on its way.
    asked: Vec<usize>,
    made: u64,
}

/// What is due.
#[derive(Debug)]
pub struct Round {
    /// For the store. Unless there are none, their replies must be heard before the next round.
    pub jobs: Vec<Job>,
    /// When the next round is due, if no call wakes it sooner.
    pub next_at: Option<Timestamp>,
}

impl Lessee {
    pub(super) fn new(term: Span) -> Self {
        let (hasher, demand, ledger) = Default::default();
        Self { term, process: std::process::id(), hasher, demand, ledger }
    }

    /// Counts a call that needs all of these leases. If that makes it busy, it asks for them and says so.
    pub(super) fn count(
        &self,
        names: &[Name],
        wishes: impl Iterator<Item = Wish>,
        now: Timestamp,
    ) -> bool {
        let (kind, mut demand) = (self.hasher.hash_one(names), lock(&self.demand));
        if now - demand.since > self.term || demand.calls.len() >= MAX_COUNTED {
            demand.calls.clear();
            demand.since = now;
        }
        let calls = demand.calls.entry(kind).or_default();
        *calls = (*calls + 1) % BUSY;
        let is_busy = *calls == 0 && demand.wishes.len() < MAX_COUNTED;
        if is_busy {
            demand.wishes.extend(wishes);
        }
        is_busy
    }

    /// With `ends`, it settles every lease and asks for none.
    pub(super) fn begin_round(&self, board: &Board, now: Timestamp, ends: bool) -> Round {
        let (wishes, mut ledger) = (mem::take(&mut lock(&self.demand).wishes), lock(&self.ledger));
        wishes.into_iter().for_each(|wish| self.admit(&mut ledger, wish, board, now));
        let (mut round, Ledger { tenancies, asked, .. }) =
            (Round { jobs: Vec::new(), next_at: None }, &mut *ledger);
        asked.clear();
        tenancies.retain(|&number, tenancy| {
            if ends {
                tenancy.end(board.slot(number));
            }
            match tenancy.next(board.slot(number), now) {
                Next::Wait(at) => round.next_at = Some(round.next_at.map_or(at, |it| it.min(at))),
                Next::Send(job) => {
                    round.jobs.push(job);
                    asked.push(number);
                }
                Next::Forget => return false,
            }
            true
        });
        round
    }

    pub(super) fn end_round(&self, board: &Board, replies: Replies, now: Timestamp) {
        let Ledger { tenancies, asked, .. } = &mut *lock(&self.ledger);
        for (number, reply) in asked.drain(..).zip(replies) {
            let tenancy = tenancies.get_mut(&number);
            if tenancy.is_some_and(|it| !it.hear(reply, board.slot(number), now)) {
                tenancies.remove(&number);
            }
        }
    }

    /// A key whose slots are all taken goes without.
    fn admit(&self, ledger: &mut Ledger, (name, items): Wish, board: &Board, now: Timestamp) {
        let holder = |number: &usize| ledger.tenancies.get(number).map(|it| it.name);
        let own = Board::places(name.key).find(|it| holder(it) == Some(name));
        let Some(number) = own.or_else(|| Board::places(name.key).find(|it| holder(it).is_none()))
        else {
            return;
        };
        if let Some(tenancy) = ledger.tenancies.get_mut(&number) {
            return tenancy.wish(items, board.slot(number), now);
        }
        ledger.made += 1;
        let id = self.hasher.hash_one((self.process, ledger.made, now.0));
        board.slot(number).assign(name);
        ledger.tenancies.insert(number, Tenancy::new(name, items, self.term, id, now));
    }
}
