//! The servers: their layout, their idle connections, and which of them are down.
//!
//! No call waits for a server that is down. A thread tries it until it is back, and meanwhile asks the
//! others whether it has been replaced.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};
use std::{iter, thread};

use redis::{Value, cmd};

use super::Address;
use super::connection::Connection;
use super::failure::{Cause, Failure};
use super::layout::Layout;
use crate::config::Config;
use crate::lock::lock;
use crate::script::Script;

/// The most idle connections to one server.
const MAX_IDLE: usize = 64;
/// The pause between tries doubles from the first of these to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(500)];
/// How long one try may take.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) struct Fleet {
    config: Arc<Config>,
    pub(super) script: Script,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// `None` until a server has answered.
    layout: Option<Arc<Layout>>,
    idle: BTreeMap<Address, Vec<Connection>>,
    down: BTreeMap<Address, Failure>,
    /// What went wrong in the last exchange, short of a server being down.
    complaint: Option<String>,
    /// Whether the layout may have changed.
    in_doubt: bool,
    is_mending: bool,
}

impl Fleet {
    pub(crate) fn new(config: Arc<Config>) -> Self {
        Self { script: Script::new(&config.namespace), config, state: Mutex::default() }
    }

    /// Learns the layout from the server that the URL names.
    pub(crate) fn introduce(self: &Arc<Self>, deadline: Instant) -> Result<Arc<Layout>, Failure> {
        let seed = &self.config.seed;
        self.survey(seed, deadline).inspect_err(|failure| self.mark_down(seed, failure))
    }

    pub(crate) fn layout(self: &Arc<Self>, deadline: Instant) -> Option<Arc<Layout>> {
        let mut state = lock(&self.state);
        if state.layout.is_some() || !state.down.is_empty() {
            self.mend(&mut state);
            return state.layout.clone();
        }
        drop(state);
        self.introduce(deadline).ok()
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.config.timeout
    }

    pub(crate) fn fault(&self) -> Option<String> {
        let state = lock(&self.state);
        state.down.values().next().map(Failure::to_string).or_else(|| state.complaint.clone())
    }

    pub(crate) fn complain(&self, complaint: impl Into<Option<String>>) {
        lock(&self.state).complaint = complaint.into();
    }

    /// A connection, unless the server is down or the time is up.
    pub(super) fn lend(self: &Arc<Self>, node: &Address, deadline: Instant) -> Option<Connection> {
        if lock(&self.state).down.contains_key(node) || Instant::now() >= deadline {
            return None;
        }
        self.connection(node, deadline).inspect_err(|failure| self.mark_down(node, failure)).ok()
    }

    /// Takes back a connection on which every reply has been read.
    pub(super) fn take_back(&self, connection: Connection) {
        let mut state = lock(&self.state);
        let idle = state.idle.entry(connection.address.clone()).or_default();
        if idle.len() < MAX_IDLE {
            idle.push(connection);
        }
    }

    pub(super) fn mark_down(self: &Arc<Self>, node: &Address, failure: &Failure) {
        let mut state = lock(&self.state);
        state.idle.remove(node);
        state.down.insert(node.clone(), failure.clone());
        self.mend(&mut state);
    }

    pub(super) fn doubt_layout(self: &Arc<Self>) {
        let mut state = lock(&self.state);
        state.in_doubt = true;
        self.mend(&mut state);
    }

    fn connection(&self, node: &Address, deadline: Instant) -> Result<Connection, Failure> {
        let idle = iter::from_fn(|| lock(&self.state).idle.get_mut(node)?.pop());
        let open = { idle }.find_map(|connection| connection.reuse(deadline));
        open.map_or_else(|| Connection::open(&self.config, node, deadline), Ok)
    }

    /// Sees that the server runs the script, and takes its word for the layout.
    fn survey(&self, node: &Address, deadline: Instant) -> Result<Arc<Layout>, Failure> {
        let mut connection = self.connection(node, deadline)?;
        if let Value::BulkString(response) =
            connection.insist(&self.script.call(iter::empty(), true))?
        {
            self.script.learn_time(&response);
        }
        let layout = Layout::read(node, &connection.ask(cmd("CLUSTER").arg("SLOTS"))?);
        let no_slots = || Failure::new(Cause::Other, node, "its cluster serves no slots");
        let layout = Arc::new(layout.ok_or_else(no_slots)?);
        self.take_back(connection);
        let (nodes, mut state) = (layout.nodes(), lock(&self.state));
        state.down.retain(|down, _| down != node && nodes.contains(down));
        state.idle.retain(|idle, _| nodes.contains(idle));
        state.layout = Some(Arc::clone(&layout));
        Ok(layout)
    }

    /// Starts the thread, if there is work for it. If it cannot start, the next call tries again.
    fn mend(self: &Arc<Self>, state: &mut State) {
        if state.needs_mending() && !state.is_mending {
            let (fleet, thread) = (Arc::downgrade(self), thread::Builder::new());
            let started = thread.name("tidegate-mend".into()).spawn(move || keep_mending(&fleet));
            state.is_mending = started.is_ok();
        }
    }

    /// Asks one server that is up for the layout, and tries each that is down. False once all is well.
    fn mend_once(&self) -> bool {
        let mut state = lock(&self.state);
        state.is_mending = state.needs_mending();
        if !state.is_mending {
            return false;
        }
        state.in_doubt = false;
        let mut up = state.layout.as_ref().map(|layout| layout.nodes()).unwrap_or_default();
        up.push(self.config.seed.clone());
        up.retain(|node| !state.down.contains_key(node));
        drop(state);
        let survey = |node: &Address| self.survey(node, Instant::now() + PATIENCE);
        _ = up.iter().find(|node| survey(node).is_ok());
        let down: Vec<_> = lock(&self.state).down.keys().cloned().collect();
        for node in down {
            if let Err(failure) = survey(&node) {
                lock(&self.state).down.entry(node).and_modify(|old| *old = failure);
            }
        }
        true
    }
}

impl State {
    fn needs_mending(&self) -> bool {
        self.in_doubt || !self.down.is_empty()
    }
}

fn keep_mending(fleet: &Weak<Fleet>) {
    let [mut pause, longest] = PAUSES;
    while fleet.upgrade().is_some_and(|fleet| fleet.mend_once()) {
        thread::sleep(pause);
        pause = longest.min(2 * pause);
    }
}
