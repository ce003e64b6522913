//! A gate's options.

use std::path::Path;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use tidegate_core::{Algorithm, Catalog, Counters, ManualClock, StoreOptions};

use super::error::GateError;
use super::file::{self, Source};
use super::in_force::{InForce, Overrides};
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
}

impl GateBuilder {
    pub(super) fn new() -> Self {
        Self { clock: None, store: StoreName::default(), tables: StoreOptions::default() }
    }

    /// Where quotas and bans are kept: see [`LimiterBuilder::store`](crate::LimiterBuilder::store).
    /// Gates on one store share their bans, and the quotas of rules with the same name and key.
    /// [Overrides](Gate::set_override) and counters are each gate's own.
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

    /// Builds the gate from a policy file.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, and as for [`build`](Self::build).
    pub fn open(self, path: impl AsRef<Path>) -> Result<Gate, GateError> {
        self.assemble(&Source::open(path.as_ref())?)
    }

    /// Builds the gate from a policy's text, or from the bytes of its file.
    ///
    /// # Errors
    ///
    /// If the policy has a mistake or is too large, if `max_keys` is out of range or its memory
    /// cannot be reserved, if the store cannot be used, or if this CPU would need locks.
    pub fn build(self, policy: impl AsRef<[u8]>) -> Result<Gate, GateError> {
        self.assemble(&Source::unnamed(policy.as_ref())?)
    }

    fn assemble(self, source: &Source) -> Result<Gate, GateError> {
        let store = Arc::new(self.store.open(self.tables, self.clock).map_err(GateError::engine)?);
        let mut rule_counters = RuleCounters::default();
        let policy = Arc::new(file::compile(source, &store, &mut rule_counters, None)?);
        store.open_bans().map_err(GateError::engine)?;
        Ok(Gate {
            in_force: ArcSwap::from_pointee(InForce { policy, overrides: Overrides::default() }),
            counters: Counters::new().map_err(GateError::engine)?,
            changing: Mutex::new(rule_counters),
            keeper: Keeper::new(&store),
            catalogs: Algorithm::ALL.iter().copied().map(Catalog::new).collect(),
            store,
        })
    }
}
