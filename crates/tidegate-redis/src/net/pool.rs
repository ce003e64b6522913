//! The connections to one server, of which there are at most `max_connections`.
//!
//! A call never opens one itself. It queues for whichever comes first: one that another call has finished
//! with, or a new one, which a thread opens at its own pace. So a server that is slow to take clients, or takes
//! no more, is still used through the connections that it has.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tidegate_core::lock;

use super::connection::{Connection, Role};
use super::failure::{Cause, Failure};
use super::{Address, PATIENCE};
use crate::config::Config;
use crate::threads::spawn;

/// The most connections that are being opened at once.
const MAX_OPENING: usize = 4;
/// For how long a server that has refused one more connection is not asked for another.
const RESPITE: Duration = Duration::from_secs(1);

pub(super) struct Pool {
    config: Arc<Config>,
    address: Address,
    role: Role,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    idle: Vec<Connection>,
    /// Idle or lent.
    open: usize,
    opening: usize,
    /// The longest waiting first, each after its ticket.
    queue: VecDeque<(u64, SyncSender<Result<Connection, Failure>>)>,
    tickets: u64,
    refused_at: Option<Instant>,
    /// When a call last ended well.
    heard_at: Option<Instant>,
    /// Connections from before this are closed when they come back.
    cleared_at: Option<Instant>,
}

/// Why there is no connection.
pub(super) enum Shortage {
    /// Other calls had all of them.
    Busy,
    /// There are none, and none can be opened.
    Unreachable(Failure),
}

/// A connection in use. Unless it is [given back](Self::give_back), it is closed.
pub(super) struct Lent {
    connection: Connection,
    place: Place,
}

/// A connection's part of the bound.
struct Place(Option<Arc<Pool>>);

impl Pool {
    pub(super) fn new(config: &Arc<Config>, address: &Address, role: Role) -> Arc<Self> {
        let (config, address) = (Arc::clone(config), address.clone());
        Arc::new(Self { config, address, role, state: Mutex::default() })
    }

    /// Waits no longer than `until`, for a connection on which everything ends by `deadline`.
    pub(super) fn lend(
        self: &Arc<Self>,
        until: Instant,
        deadline: Instant,
    ) -> Result<Lent, Shortage> {
        loop {
            let (connection, place) = (self.next(until)?, Place(Some(Arc::clone(self))));
            if let Some(connection) = connection.reuse(deadline) {
                return Ok(Lent { connection, place });
            }
        }
    }

    /// Whether any call has ended well since then.
    pub(super) fn has_answered_since(&self, then: Instant) -> bool {
        lock(&self.state).heard_at.is_some_and(|it| it > then)
    }

    /// Closes every connection, so that the next one looks the server's name up again.
    pub(super) fn clear(&self) {
        let mut state = lock(&self.state);
        state.open -= std::mem::take(&mut state.idle).len();
        state.cleared_at = Some(Instant::now());
    }

    fn next(self: &Arc<Self>, until: Instant) -> Result<Connection, Shortage> {
        let mut state = lock(&self.state);
        if let Some(connection) = state.idle.pop() {
            return Ok(connection);
        }
        state.tickets += 1;
        let (ticket, (sender, receiver)) = (state.tickets, mpsc::sync_channel(1));
        state.queue.push_back((ticket, sender));
        self.grow(state);
        let sent = receiver.recv_timeout(until.saturating_duration_since(Instant::now()));
        let sent = sent.or_else(|_| {
            let mut state = lock(&self.state);
            state.queue.retain(|waiter| waiter.0 != ticket);
            receiver.try_recv().map_err(|_| match state.open {
                0 => Shortage::Unreachable(Failure::silence(&self.address)),
                _ => Shortage::Busy,
            })
        });
        sent?.map_err(Shortage::Unreachable)
    }

    /// Starts to open a connection, if one is wanted and there is room for it.
    fn grow(self: &Arc<Self>, mut state: MutexGuard<'_, State>) {
        let is_resting =
            state.open > 0 && state.refused_at.is_some_and(|it| it.elapsed() < RESPITE);
        let room = self.config.max_connections.saturating_sub(state.open);
        if is_resting || state.opening >= state.queue.len().min(room).min(MAX_OPENING) {
            return;
        }
        state.opening += 1;
        drop(state);
        let pool = Arc::clone(self);
        if let Err(cause) = spawn("tidegate-connect", move || pool.opened(pool.open())) {
            self.opened(Err(Failure::new(Cause::Other, &self.address, cause)));
        }
    }

    fn open(&self) -> Result<Connection, Failure> {
        let deadline = Instant::now() + PATIENCE.max(self.config.timeout);
        Connection::open(&self.config, &self.address, self.role, deadline)
    }

    fn opened(self: &Arc<Self>, result: Result<Connection, Failure>) {
        let mut state = lock(&self.state);
        state.opening -= 1;
        match result {
            Ok(connection) => {
                state.open += 1;
                state.pass_on(connection);
                self.grow(state);
            }
            Err(failure) if state.open + state.opening == 0 => {
                state.queue.drain(..).for_each(|(_, waiter)| _ = waiter.send(Err(failure.clone())));
            }
            Err(_) => state.refused_at = Some(Instant::now()),
        }
    }
}

impl State {
    /// A waiter leaves the queue before it stops listening, so nothing that is sent is lost.
    fn pass_on(&mut self, connection: Connection) {
        match self.queue.pop_front() {
            Some((_, waiter)) => _ = waiter.send(Ok(connection)),
            None => self.idle.push(connection),
        }
    }
}

impl Lent {
    /// Every reply must have been read.
    pub(super) fn give_back(self) {
        let Self { connection, mut place } = self;
        let Some(pool) = place.0.take() else { return };
        let mut state = lock(&pool.state);
        if state.cleared_at.is_some_and(|it| it > connection.opened_at) {
            state.open -= 1;
            return pool.grow(state);
        }
        state.heard_at = Some(Instant::now());
        state.pass_on(connection);
    }
}

impl Deref for Lent {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl DerefMut for Lent {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        if let Some(pool) = self.0.take() {
            let mut state = lock(&pool.state);
            state.open -= 1;
            pool.grow(state);
        }
    }
}
