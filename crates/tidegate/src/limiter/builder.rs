//! A limiter's options.

use tidegate_core::{Algorithm, Error, Limits, ManualClock, StoreOptions, WhenFull};

use super::{GlobalLimiter, Limiter};
use crate::store::StoreName;

/// The options of a [`Limiter`]. Start with [`Limiter::builder`].
///
/// ```
/// use tidegate::{Algorithm, Limiter, WhenFull};
///
/// let limiter = Limiter::builder("60/minute")
///     .algorithm(Algorithm::SlidingWindow)
///     .max_keys(10_000)
///     .when_full(WhenFull::Deny)
///     .build()?;
/// assert!(limiter.allow("user-42"));
/// # Ok::<(), tidegate::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct LimiterBuilder {
    limits: Result<Limits, Error>,
    algorithm: Algorithm,
    clock: Option<ManualClock>,
    store: StoreName,
    tables: StoreOptions,
}

impl LimiterBuilder {
    pub(super) fn new(limits: &str) -> Self {
        let limits = Limits::new(limits);
        Self {
            limits,
            algorithm: Algorithm::default(),
            clock: None,
            store: StoreName::default(),
            tables: StoreOptions::default(),
        }
    }

    /// How the limits are enforced. The default is [`Algorithm::Gcra`].
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.algorithm = algorithm;
        self
    }

    /// Where the state is kept. `docs/stores.md` helps to choose.
    ///
    /// | Store | Is shared by |
    /// |---|---|
    /// | `memory`, the default | the threads that use this limiter |
    /// | `file://PATH` | every process on the host, and across restarts. Linux only |
    /// | `redis://HOST`, `rediss://HOST` | a fleet. It needs the `redis` feature |
    ///
    /// Limiters on one store share a key's spent units wherever their algorithm and period are the same.
    /// So give each purpose a file of its own, or in Redis a `?namespace=`.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let store = &format!("file://{}/logins", folder.path().display());
    /// let worker = || tidegate::Limiter::builder("5/hour").store(store).max_keys(1000).build();
    /// assert!(worker()?.allow_n("ada", 5));
    /// assert!(!worker()?.allow("ada"));
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    pub fn store(mut self, store: &str) -> Self {
        self.store = StoreName::new(store);
        self
    }

    /// How many keys can be live at once with none lost, from 1 to a billion. A key is live until
    /// it has fully recovered.
    ///
    /// The default is a million. Under [`Algorithm::SlidingLog`], where a key's size grows with the
    /// limit, it is as many as fit in 1 GiB of address space or 256 MiB of a file, if that is fewer. That
    /// number stays when [`set_limits`](Limiter::set_limits) changes the count, so set it if counts vary.
    /// [`Algorithm::RollingWindow`] has the same 256 MiB in a file. [`Limiter::stats`] gives the real number.
    ///
    /// It is a floor: a table takes about a fifth more before it counts as full. A file keeps the
    /// number that it was made with. On Redis it bounds only what is counted during an outage.
    pub fn max_keys(mut self, max_keys: usize) -> Self {
        self.tables.max_keys = Some(max_keys);
        self
    }

    /// What to do with a new key when the table is full. The default is [`WhenFull::Evict`].
    pub fn when_full(mut self, when_full: WhenFull) -> Self {
        self.tables.when_full = when_full;
        self
    }

    /// Asks Linux for transparent huge pages from the first key on, which takes memory 2 MiB at a time. Off
    /// by default, and seldom of use: a table in memory takes them by itself once it has keys enough.
    pub fn huge_pages(mut self, huge_pages: bool) -> Self {
        self.tables.huge_pages = huge_pages;
        self
    }

    /// Lets checks that pass share one reading of the clock for a millisecond, which spares them the slowest
    /// step that they have left. Off by default.
    ///
    /// Such a check is dated early, and never late, by less than a *beat*: 1 ms, and however late the system
    /// wakes a thread that sleeps for that long. So a key can get its units back that much too soon, and
    /// `remaining` and `reset_after` can be that much out of date. Denials and all other verbs go by the exact
    /// clock.
    ///
    /// The process has one thread for this while any such limiter lives. If it is starved, each calling thread
    /// makes at most 63 checks on a reading that is over 2 ms old, and the clock is then exact until the
    /// thread runs again. A forked child never uses its parent's reading, and its first check starts a thread
    /// of its own.
    ///
    /// It does nothing on Redis, or with a [manual clock](Self::clock).
    ///
    /// ```
    /// let limiter = tidegate::Limiter::builder("1/hour").coarse_clock(true).build()?;
    /// assert!(limiter.allow("ada") && !limiter.allow("ada"));
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    pub fn coarse_clock(mut self, coarse_clock: bool) -> Self {
        self.tables.coarse_clock = coarse_clock;
        self
    }

    /// Uses `clock` in place of the real one.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.clock = Some(clock);
        self
    }

    /// Builds the limiter.
    ///
    /// # Errors
    ///
    /// If the limits cannot be read or do not suit the algorithm, if `max_keys` is out of range or
    /// its memory cannot be reserved, if the store cannot be used, or if this CPU would need locks.
    pub fn build(self) -> Result<Limiter, Error> {
        let (limits, store) = (self.limits?, self.store.open(self.tables, self.clock)?);
        Limiter::assemble(limits, self.algorithm, store)
    }

    /// Builds a limiter that takes no keys. The options for keys do not apply to it.
    ///
    /// # Errors
    ///
    /// As for [`build`](Self::build).
    pub fn build_global(self) -> Result<GlobalLimiter, Error> {
        self.max_keys(1).huge_pages(false).build().map(GlobalLimiter::around)
    }
}
