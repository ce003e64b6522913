//! A gate's options.

use std::path::Path;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use tidegate_core::{
    Access, Algorithm, Catalog, Counters, Manner, ManualClock, Store, StoreOptions, complete,
};

use super::error::GateError;
use super::file::{self, Source};
use super::in_force::{InForce, Overrides};
use super::watch::Watch;
use super::{Gate, RuleCounters};
use crate::keeper::Keeper;
use crate::store::StoreName;

/// The options of a [`Gate`] that are no part of its policy. Start with [`Gate::builder`].
///
/// ```
/// use tidegate::{Gate, ManualClock};
///
/// let policy = "version = 1\nrule = [{ name = 'all', key = 'ip', limit = '60/minute' }]";
/// let gate = Gate::builder().max_keys(10_000).clock(ManualClock::new(0)).build(policy)?;
/// # Ok::<(), tidegate::GateError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct GateBuilder {
    clock: Option<ManualClock>,
    store: StoreName,
    tables: StoreOptions,
    watch: bool,
}

impl GateBuilder {
    pub(super) fn new() -> Self {
        Self {
            clock: None,
            store: StoreName::default(),
            tables: StoreOptions::default(),
            watch: false,
        }
    }

    /// Where quotas and bans are kept: see [`LimiterBuilder::store`](crate::LimiterBuilder::store).
    /// Gates on one store share their bans, and the quotas of rules with the same name and key.
    /// They also share [stored overrides](Gate::store_override), and in a file the
    /// [host's counters](Gate::host_stats).
    pub fn store(mut self, store: &str) -> Self {
        self.store = StoreName::new(store);
        self
    }

    /// How many keys can be live at once in each table, and how many bans, from 1 to a billion.
    /// Rules with the same algorithm and period share a table, which is sized for all of them. The default is that of
    /// [`LimiterBuilder::max_keys`](crate::LimiterBuilder::max_keys).
    pub fn max_keys(mut self, max_keys: usize) -> Self {
        self.tables.max_keys = Some(max_keys);
        self
    }

    /// Asks Linux for transparent huge pages, as
    /// [`LimiterBuilder::huge_pages`](crate::LimiterBuilder::huge_pages) does. Off by default.
    pub fn huge_pages(mut self, huge_pages: bool) -> Self {
        self.tables.huge_pages = huge_pages;
        self
    }

    /// Uses `clock` in place of the real one.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.clock = Some(clock);
        self
    }

    /// Has the gate reload the file that it is [opened](Self::open) from, when that changes. Off by default.
    ///
    /// It starts no thread. Twice a second at most, a check first looks at the file, and waits for any reload. A file
    /// that cannot be used leaves the old policy in force. It is logged once, through `log` with the target
    /// `tidegate`, and is among the [warnings](Gate::warnings) until it is mended.
    pub fn watch(mut self, watch: bool) -> Self {
        self.watch = watch;
        self
    }

    pub(crate) fn access(mut self, access: Access) -> Self {
        self.tables.access = access;
        self
    }

    /// Builds the gate from a policy file.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, and as for [`build`](Self::build).
    pub fn open(self, path: impl AsRef<Path>) -> Result<Gate, GateError> {
        let source = Source::open(path.as_ref())?;
        let watch = self.watch.then(|| Watch::new(path.as_ref(), &source)).transpose()?;
        Ok(Gate { watch: watch.map(Box::new), ..self.assemble(&source)? })
    }

    /// Builds the gate from a policy's text, or from the bytes of its file.
    ///
    /// # Errors
    ///
    /// If the policy has a mistake or is too large, if `max_keys` is out of range or its memory
    /// cannot be reserved, if the store cannot be used, or if this CPU would need locks, or if it
    /// was to be watched.
    pub fn build(self, policy: impl AsRef<[u8]>) -> Result<Gate, GateError> {
        if self.watch {
            return Err(GateError::argument(
                "only a policy that is opened from a file can be watched",
            ));
        }
        self.assemble(&Source::unnamed(policy.as_ref())?)
    }

    fn assemble(self, source: &Source) -> Result<Gate, GateError> {
        let store = Arc::new(self.store.open(self.tables, self.clock).map_err(GateError::engine)?);
        let mut rule_counters = RuleCounters::default();
        let policy = Arc::new(file::compile(source, &store, &mut rule_counters, None)?);
        store.open_bans().map_err(GateError::engine)?;
        let (totals, lacks) = (store.totals("gate"), join(&store));
        Ok(Gate {
            totals,
            lacks,
            watch: None,
            in_force: ArcSwap::from_pointee(InForce { policy, overrides: Overrides::default() }),
            counters: Counters::new().map_err(GateError::engine)?,
            changing: Mutex::new(rule_counters),
            keeper: Keeper::new(&store),
            catalogs: Algorithm::ALL.iter().copied().map(Catalog::new).collect(),
            store,
        })
    }
}

/// Takes up what the gates on a store have in common, beside their quotas and bans. A gate works without it, so what
/// cannot be had is only a warning.
fn join(store: &Store) -> Vec<String> {
    if store.overrides_are_due() {
        complete(store.refresh_overrides(Manner::Blocking));
    }
    let mut lacks = Vec::new();
    if store.is_shared() && !store.is_remote() {
        if let Err(cause) = store.open_overrides() {
            lacks.push(format!("no stored override can apply: {cause}"));
        }
        if store.total_evictions().is_none() {
            lacks.push("the state file has no room for the host's counters".into());
        }
    }
    lacks
}
