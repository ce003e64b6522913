//! All that a pacer keeps under its lock, and how a call or a reply reaches each part.

use std::process;

use tidegate_core::{Now, Span, Timestamp};

use super::ReplyFacts;
use super::buckets::{BucketId, Buckets, Clues, Queue};
use super::builder::Common;
use super::estimate::{Due, Estimate, Ticket};
use super::line::Line;
use super::reply::Reply;
use super::route::Route;

pub(super) struct State {
    /// Every call goes through this one. It has the quotas that are in no bucket, and the pauses
    /// that are for everyone.
    pub(super) main: Queue,
    pub(super) buckets: Buckets,
    pub(super) last_reply: Option<ReplyFacts>,
    last_ticket: Ticket,
    /// The process that the waiters belong to.
    pub(super) process: u32,
}

impl State {
    pub(super) fn new(common: &Common) -> Self {
        let seed = common.seed();
        let estimate = Estimate::new(common.tuning, common.strict.is_none(), seed);
        Self {
            main: Queue { estimate, line: Line::default() },
            buckets: Buckets::new(common.tuning, seed),
            last_reply: None,
            last_ticket: Ticket::UNISSUED,
            process: process::id(),
        }
    }

    pub(super) fn next_ticket(&mut self) -> Ticket {
        self.last_ticket.0 += 1;
        self.last_ticket
    }

    /// The queue of a bucket, or else the main one.
    pub(super) fn queue(&mut self, bucket: Option<BucketId>) -> &mut Queue {
        bucket.map_or(&mut self.main, |id| self.buckets.queue(id))
    }

    /// When both its bucket and the main estimate let a call go.
    pub(super) fn due(&mut self, clues: Clues, cost: u64, now: Timestamp) -> Due {
        let main = self.main.estimate.due(cost, now);
        let Some(id) = self.buckets.choose(clues, cost, now) else { return main };
        main.no_sooner_than(self.buckets.queue(id).estimate.due(cost, now))
    }

    pub(super) fn holds_back(&mut self, now: Timestamp) -> bool {
        self.buckets.all().chain([&mut self.main]).any(|queue| queue.estimate.due(1, now).at > now)
    }

    /// The length of each window that bears on a call, and when the one that held `moment` has ended.
    pub(super) fn windows_at(&mut self, clues: Clues, moment: Timestamp) -> Vec<(Span, Timestamp)> {
        let mut windows: Vec<_> = self.main.estimate.windows_at(moment).collect();
        if let Some(id) = self.buckets.choose(clues, 1, moment) {
            windows.extend(self.buckets.queue(id).estimate.windows_at(moment));
        }
        windows
    }

    pub(super) fn depart(
        &mut self,
        ticket: Option<Ticket>,
        bucket: Option<BucketId>,
        cost: u64,
        now: Timestamp,
    ) {
        self.main.estimate.depart(ticket, cost, now);
        if let Some(id) = bucket {
            self.buckets.queue(id).estimate.depart(ticket, cost, now);
        }
    }

    /// Ends a call that will have no reply. If it was `sent`, the server may have charged it.
    pub(super) fn abandon(&mut self, ticket: Option<Ticket>, sent: bool) {
        self.main.estimate.abandon(ticket, sent);
        if let Some(id) = self.buckets.holding(ticket, None) {
            self.buckets.change(id).abandon(ticket, sent);
        }
    }

    /// Ends a call with its reply. Returns what that said, and the bucket that it named.
    pub(super) fn observe(
        &mut self,
        ticket: Option<Ticket>,
        route: Option<Route>,
        reply: &Reply,
        now: Now<'_>,
    ) -> (ReplyFacts, Option<BucketId>) {
        let show = |estimate: &mut Estimate, reply: &Reply| {
            estimate.set_own_clocks(now);
            estimate.observe(ticket, reply, now.at())
        };
        let refused = reply.refusal.is_some();
        let named = reply.bucket.as_ref().map(|bucket| self.buckets.learn(route, bucket, refused));
        let expected = self.buckets.holding(ticket, named);
        let facts = match named {
            Some(named) => {
                if expected != Some(named) {
                    if let Some(id) = expected {
                        self.buckets.change(id).abandon(ticket, false);
                    }
                    self.buckets.change(named).adopt(ticket, &self.main.estimate);
                }
                show(&mut self.main.estimate, &reply.for_others());
                show(self.buckets.change(named), reply)
            }
            None => {
                if let Some(id) = expected {
                    show(self.buckets.change(id), &reply.for_others());
                }
                show(&mut self.main.estimate, reply)
            }
        };
        self.last_reply = Some(facts);
        (facts, named)
    }
}
