//! Runs steps on the servers that hold their keys.
//!
//! Steps are put in lines, so that two with a key in common are in the same one. In each round every
//! line sends one call of the script, and all of them are in flight together. A call is sent again only
//! after an error which proves that it did not run. Since its line waits for it, that upsets no order.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use redis::{ServerError, Value, cmd};

use super::connection::{Connection, Role};
use super::failure::{Cause, Failure};
use super::layout::{Kind, Layout};
use super::{Address, Fleet};
use crate::script::{results, slot};
use crate::step::{Action, Step, StepResult};

/// The most steps in one call, during which the server does nothing else.
const MAX_STEPS: usize = 256;
/// A single server gets a line for every so many steps, up to a most.
const STEPS_PER_LINE: usize = 128;
const MAX_LINES: usize = 32;
const MAX_RESENDS: u8 = 8;
/// How long to leave a slot whose records are half moved.
const MIGRATION_PAUSE: Duration = Duration::from_millis(2);

/// What came of each step, where the store said so by the deadline. In a cluster, each has one key.
pub(crate) fn exchange(
    fleet: &Arc<Fleet>,
    layout: &Layout,
    steps: &[&Step<'_>],
    deadline: Instant,
) -> Vec<Option<StepResult>> {
    if steps.is_empty() {
        return Vec::new();
    }
    let places = places(layout, steps);
    let lines = places.chunk_by(|a, b| a.0 == b.0);
    let mut lines: Vec<_> = lines.map(|it| Line::new(it, layout.owner(it[0].0))).collect();
    let results = steps.iter().map(|_| None).collect();
    let mut run =
        Run { fleet, layout, steps, deadline, results, complaint: None, must_pause: false };
    while !lines.is_empty() {
        run.round(&mut lines);
        lines.retain(|line| !line.rest.is_empty());
    }
    match run.complaint {
        // That the overrides can be read, or cannot, says nothing of whether checks work.
        _ if steps.iter().all(|step| matches!(step.action, Action::ReadOverrides(_))) => {}
        _ if run.results.iter().all(Option::is_some) => fleet.complain(None),
        Some(failure) => fleet.complain(failure.to_string()),
        None => {}
    }
    run.results
}

/// Each step's line and index, in order. In a cluster the line is the slot.
fn places(layout: &Layout, steps: &[&Step<'_>]) -> Vec<(u16, usize)> {
    let lines = match steps.iter().all(|step| step.has_one_key()) {
        true => steps.len().div_ceil(STEPS_PER_LINE).min(MAX_LINES),
        false => 1,
    };
    let line = |step: &&Step<'_>| match layout.is_sharded() {
        true => slot(step.first_key()),
        false => step.first_key().to_bits() as u16 % lines as u16,
    };
    let mut places: Vec<_> = steps.iter().map(line).zip(0..).collect();
    places.sort_unstable();
    places
}

struct Line<'a> {
    /// The steps that have yet to run.
    rest: &'a [(u16, usize)],
    owner: Address,
    /// The server that is importing the slot, if the next call is to go there.
    importer: Option<Address>,
    needs_source: bool,
    resends: u8,
}

impl<'a> Line<'a> {
    fn new(rest: &'a [(u16, usize)], owner: &Address) -> Self {
        Self { rest, owner: owner.clone(), importer: None, needs_source: false, resends: 0 }
    }

    fn target(&self) -> &Address {
        self.importer.as_ref().unwrap_or(&self.owner)
    }

    fn next_call(&self) -> impl Iterator<Item = usize> + Clone + use<'a> {
        self.rest.iter().take(MAX_STEPS).map(|&(_, index)| index)
    }

    fn give_up(&mut self) {
        self.rest = &[];
    }
}

struct Run<'a> {
    fleet: &'a Arc<Fleet>,
    layout: &'a Layout,
    steps: &'a [&'a Step<'a>],
    deadline: Instant,
    results: Vec<Option<StepResult>>,
    complaint: Option<Failure>,
    must_pause: bool,
}

impl Run<'_> {
    fn round(&mut self, lines: &mut [Line<'_>]) {
        if std::mem::take(&mut self.must_pause) {
            thread::sleep(MIGRATION_PAUSE);
        }
        lines.sort_by(|a, b| a.target().cmp(b.target()));
        let mut in_flight = Vec::new();
        for lines in lines.chunk_by_mut(|a, b| a.target() == b.target()) {
            let Some(mut connection) = self.fleet.lend(lines[0].target(), self.deadline) else {
                lines.iter_mut().for_each(Line::give_up);
                continue;
            };
            let sent_at = Instant::now();
            match self.send(&mut connection, lines) {
                Ok(()) => in_flight.push((connection, sent_at, lines)),
                Err(failure) => self.fail(&connection.address, sent_at, failure, lines),
            }
        }
        for (mut connection, sent_at, lines) in in_flight {
            match lines.iter_mut().try_for_each(|line| self.receive(&mut connection, line)) {
                Ok(()) => connection.give_back(),
                Err(failure) => self.fail(&connection.address, sent_at, failure, lines),
            }
        }
    }

    fn send(&self, connection: &mut Connection, lines: &mut [Line<'_>]) -> Result<(), Failure> {
        let mut has_source = false;
        for line in lines {
            if line.importer.is_some() {
                connection.send(&cmd("ASKING"))?;
            }
            let with_source = std::mem::take(&mut line.needs_source) && !has_source;
            has_source |= with_source;
            let steps = line.next_call().map(|index| self.steps[index]);
            connection.send(&self.fleet.site.script.call(steps, with_source))?;
        }
        connection.flush()
    }

    fn receive(&mut self, connection: &mut Connection, line: &mut Line<'_>) -> Result<(), Failure> {
        if line.importer.is_some() {
            connection.receive()?;
        }
        let (reply, node) = (connection.receive()?, &connection.address);
        let response = match &reply {
            Value::ServerError(error) if error.to_string().contains("READONLY") => {
                return Err(Failure::new(Cause::Demotion, node, error));
            }
            Value::BulkString(response) => response.as_slice(),
            Value::ServerError(error) => {
                self.divert(line, node, error);
                return Ok(());
            }
            _ => &[],
        };
        self.fleet.site.script.learn_time(response);
        let steps = line.next_call().map(|index| self.steps[index]);
        for (index, result) in line.next_call().zip(results(steps, response)) {
            match result {
                Ok(result) => self.results[index] = Some(result),
                Err(text) if text.contains("READONLY") => {
                    return Err(Failure::new(Cause::Demotion, node, text));
                }
                Err(text) => self.complaint = Some(Failure::new(Cause::Other, node, text)),
            }
        }
        *line = Line::new(line.rest.get(MAX_STEPS..).unwrap_or_default(), &line.owner);
        Ok(())
    }

    /// Has the call sent again if the error proves that it did not run, and otherwise ends the line.
    fn divert(&mut self, line: &mut Line<'_>, node: &Address, error: &ServerError) {
        match (error.code(), error.details().and_then(|details| node.redirect(details))) {
            ("TRYAGAIN", _) => {
                (line.importer, line.resends, self.must_pause) = (None, 0, true);
                self.complaint = Some(Failure::from_reply(node, error));
            }
            _ if line.resends == MAX_RESENDS => self.abandon(line, node, error),
            ("NOSCRIPT", _) => line.needs_source = true,
            ("ASK", importer @ Some(_)) => line.importer = importer,
            ("MOVED", Some(owner)) => {
                (line.owner, line.importer) = (owner, None);
                // A server that hides its slots has no better layout to give.
                if self.layout.kind != Kind::Proxy {
                    self.fleet.doubt_layout();
                }
            }
            _ => self.abandon(line, node, error),
        }
        line.resends += 1;
    }

    fn abandon(&mut self, line: &mut Line<'_>, node: &Address, error: &ServerError) {
        line.give_up();
        self.complaint = Some(Failure::from_reply(node, error));
        self.fleet.doubt_layout();
    }

    /// A lost connection costs the next call no wait, so that does not mark a server down. Nor does a short
    /// silence, or one while other calls are answered.
    fn fail(&mut self, node: &Address, sent_at: Instant, failure: Failure, lines: &mut [Line<'_>]) {
        lines.iter_mut().for_each(Line::give_up);
        let was_patient = self.deadline > sent_at + self.fleet.timeout() * 3 / 4;
        let is_heard = || {
            self.fleet
                .pool(node, Role::Server)
                .has_answered_since(sent_at + (self.deadline - sent_at) / 2)
        };
        match failure.cause {
            Cause::Demotion => self.fleet.mark_down(node, &failure),
            Cause::Silence if was_patient && !is_heard() => self.fleet.mark_down(node, &failure),
            _ => self.complaint = Some(failure),
        }
    }
}
