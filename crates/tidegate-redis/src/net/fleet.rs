//! The servers as one process sees them: their connections, and which of them are down.
//!
//! No call waits for a server that is down. A thread [mends](super::mend) that.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tidegate_core::lock;

use super::connection::Role;
use super::failure::Failure;
use super::health::{Health, News};
use super::layout::Layout;
use super::pool::{Lent, Pool, Shortage};
use super::{Address, Site, mend};

pub(crate) struct Fleet {
    pub(super) site: Arc<Site>,
    pub(super) state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pools: BTreeMap<Address, Arc<Pool>>,
    pub(super) health: Health,
    /// Whether the layout may have changed.
    pub(super) in_doubt: bool,
    pub(super) is_mending: bool,
}

impl Fleet {
    pub(crate) fn new(site: &Arc<Site>) -> Arc<Self> {
        Arc::new(Self { site: Arc::clone(site), state: Mutex::default() })
    }

    /// Learns the layout, and tries every primary.
    ///
    /// The error is something that will never work. Anything else is the start of an outage.
    pub(crate) fn introduce(self: &Arc<Self>, deadline: Instant) -> Result<(), Failure> {
        match self.discover(self.site.contacts(), deadline) {
            Ok(layout) => self.find_refusal(&layout, deadline).map_or(Ok(()), Err),
            Err(failure) if failure.is_refusal() => Err(failure),
            Err(failure) => {
                self.mark_down(&self.site.config.seeds[0], &failure);
                Ok(())
            }
        }
    }

    /// `None` while no server has answered.
    pub(crate) fn layout(self: &Arc<Self>, deadline: Instant) -> Option<Arc<Layout>> {
        let is_unknown = || self.site.layout.load().is_none();
        // A child whose parent never reached a server tries for itself.
        if is_unknown() && lock(&self.state).health.down.is_empty() {
            _ = self
                .introduce(deadline)
                .map_err(|it| self.mark_down(&self.site.config.seeds[0], &it));
        }
        mend::start(self, &mut lock(&self.state));
        self.site.layout.load_full()
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.site.config.timeout
    }

    pub(crate) fn fault(&self) -> Option<String> {
        lock(&self.state).health.fault()
    }

    pub(crate) fn complain(&self, complaint: impl Into<Option<String>>) {
        let mut state = lock(&self.state);
        state.health.complain(complaint.into());
        self.report(state);
    }

    /// A connection, unless the server is down, or too little time would be left to use it.
    pub(super) fn lend(self: &Arc<Self>, node: &Address, deadline: Instant) -> Option<Lent> {
        let left = deadline.checked_duration_since(Instant::now())?;
        if lock(&self.state).health.down.contains_key(node) {
            return None;
        }
        let lent = self.pool(node, Role::Server).lend(deadline - left / 4, deadline);
        lent.map_err(|shortage| match shortage {
            Shortage::Unreachable(failure) => self.mark_down(node, &failure),
            Shortage::Busy => self.complain(Failure::busy(node).to_string()),
        })
        .ok()
    }

    pub(super) fn pool(&self, node: &Address, role: Role) -> Arc<Pool> {
        let pools = &mut lock(&self.state).pools;
        let pool = pools.entry(node.clone());
        Arc::clone(pool.or_insert_with(|| Pool::new(&self.site.config, node, role)))
    }

    pub(super) fn mark_down(self: &Arc<Self>, node: &Address, failure: &Failure) {
        let mut state = lock(&self.state);
        if state.health.down.insert(node.clone(), failure.clone()).is_none() {
            state.pools.get(node).inspect(|pool| pool.clear());
        }
        mend::start(self, &mut state);
        self.report(state);
    }

    pub(super) fn mark_up(&self, node: &Address) {
        let mut state = lock(&self.state);
        state.health.keep_down(|down| down != node);
        self.report(state);
    }

    pub(super) fn doubt_layout(self: &Arc<Self>) {
        let mut state = lock(&self.state);
        state.in_doubt = true;
        mend::start(self, &mut state);
    }

    /// Takes a layout for the truth, and forgets the servers that it leaves out.
    pub(super) fn adopt(&self, layout: Layout) -> Arc<Layout> {
        let (layout, mut state) = (Arc::new(layout), lock(&self.state));
        state.pools.retain(|node, _| layout.is_primary(node) || *node == layout.contacts[0]);
        self.site.layout.store(Some(Arc::clone(&layout)));
        state.health.keep_down(|node| layout.is_primary(node));
        self.report(state);
        layout
    }

    /// It lets go of the state first, since a logger may do anything.
    fn report(&self, mut state: MutexGuard<'_, State>) {
        let (news, config) = (state.health.news(), &self.site.config);
        drop(state);
        let (seed, namespace) = (&config.seeds[0], &config.namespace);
        match news {
            Some(News::Out(fault)) => log::warn!(
                target: "tidegate",
                "the Redis store at {seed} ({namespace}) is out, so {}: {fault}",
                config.on_outage.consequence()
            ),
            Some(News::Back(after)) => log::warn!(
                target: "tidegate",
                "the Redis store at {seed} ({namespace}) is back, after {:.1} s",
                after.as_secs_f64()
            ),
            None => {}
        }
    }
}
