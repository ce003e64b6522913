//! A pacer's options.

use std::hash::{BuildHasher, RandomState};
use std::process;
use std::sync::Arc;
use std::time::Duration;

use tidegate_core::{Clock, Error, ErrorKind, ManualClock, error};

use super::estimate::Tuning;
use super::strict::Strict;
use super::{Pacer, Pacers};
use crate::LimiterBuilder;

const MEMORY: &str = "memory";
const MAX_MARGIN: Duration = Duration::from_secs(86_400);
const DEFAULT_KEYS: usize = 1024;
/// A file reserves each key's whole log on disk.
const DEFAULT_KEYS_IN_FILE: usize = 64;

/// The options of a [`Pacer`], or of each in a set of [`Pacers`]. Start with [`Pacer::builder`].
///
/// ```
/// use std::time::Duration;
///
/// let pacer = tidegate::Pacer::builder()
///     .limits("60/minute; 1000/day")
///     .max_retries(5)
///     .deadline(Duration::from_secs(120))
///     .build()?;
/// assert_eq!(pacer.delay(1), Some(Duration::ZERO));
/// # Ok::<(), tidegate::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct PacerBuilder {
    limits: Option<String>,
    margin: Option<Duration>,
    store: String,
    key: Vec<u8>,
    max_keys: Option<usize>,
    tuning: Tuning,
    max_retries: u32,
    deadline: Duration,
    clock: Option<ManualClock>,
}

/// What the pacers of one set share.
#[derive(Debug)]
pub(super) struct Common {
    pub(super) clock: Clock,
    pub(super) strict: Option<Strict>,
    pub(super) tuning: Tuning,
    pub(super) max_retries: u32,
    pub(super) deadline: Duration,
    reproducible: bool,
}

impl Common {
    pub(super) fn has_manual_clock(&self) -> bool {
        self.reproducible
    }

    /// A seed for jitter. On a manual clock, the same calls at the same times give the same one.
    pub(super) fn seed(&self) -> u64 {
        if self.reproducible {
            self.clock.now().at().0
        } else {
            RandomState::new().hash_one(process::id())
        }
    }
}

impl PacerBuilder {
    pub(super) fn new() -> Self {
        Self {
            limits: None,
            margin: None,
            store: MEMORY.to_owned(),
            key: Vec::new(),
            max_keys: None,
            tuning: Tuning::default(),
            max_retries: 4,
            deadline: Duration::MAX,
            clock: None,
        }
    }

    /// Limits that are known beforehand, counted in costs. No span of a period ever holds more
    /// than its count, and replies can still slow the pacer further.
    ///
    /// A count over 10,000 is kept in blocks, which gives up 1% of the rate, and at most 2% more
    /// for each process.
    pub fn limits(mut self, limits: &str) -> Self {
        self.limits = Some(limits.to_owned());
        self
    }

    /// Lengthens each period of the [`limits`](Self::limits), since calls that leave a period
    /// apart can arrive closer together. The default is 4% of the period, and at most a second.
    pub fn margin(mut self, margin: Duration) -> Self {
        self.margin = Some(margin);
        self
    }

    /// Where the [`limits`](Self::limits) are counted, as for [`LimiterBuilder::store`]. Pacers
    /// with the same store, limits, margin and key share one quota. What a pacer learns from
    /// replies stays in its process.
    pub fn store(mut self, store: &str) -> Self {
        store.clone_into(&mut self.store);
        self
    }

    /// Names the quota in the [`store`](Self::store), to keep it apart from others there. A set of
    /// pacers adds each one's own key to it.
    pub fn key(mut self, key: impl AsRef<[u8]>) -> Self {
        self.key = key.as_ref().to_vec();
        self
    }

    /// How many pacers a set keeps, and how many keys the store has room for. The default is 1,024,
    /// and 64 in a file. A new key waits while the store is full.
    pub fn max_keys(mut self, max_keys: usize) -> Self {
        self.max_keys = Some(max_keys);
        self
    }

    /// Once less than this share of a quota is left, the rest is spread evenly until its reset.
    /// The default is 0.1. At 0 nothing is spread, and at 1 every call is.
    pub fn slow_below(mut self, share: f64) -> Self {
        self.tuning.slow_below = share;
        self
    }

    /// The first wait after a network error, or a refusal that names no time. It doubles with each
    /// one in a row, up to a minute, and jitter adds up to a quarter. The default is a second.
    pub fn backoff(mut self, base: Duration) -> Self {
        self.tuning.backoff = base.into();
        self
    }

    /// The longest that any reply can hold calls back. The default is 24 hours.
    pub fn max_wait(mut self, max_wait: Duration) -> Self {
        self.tuning.max_wait = max_wait.into();
        self
    }

    /// How many more tries a [`Call`](super::Call) gets after its first. The default is 4.
    pub fn max_retries(mut self, max_retries: u32) -> Self {
        self.max_retries = max_retries;
        self
    }

    /// How long after its start a [`Call`](super::Call) stops waiting and retrying. It does not
    /// cut a try short. By default there is none.
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.deadline = deadline;
        self
    }

    /// Uses `clock` in place of the real one, which also makes jitter reproducible.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.clock = Some(clock);
        self
    }

    /// Builds one pacer.
    ///
    /// # Errors
    ///
    /// If the limits cannot be read or have a burst, if an option is out of range, or if there is a
    /// store that cannot be used or has no limits to count.
    pub fn build(self) -> Result<Pacer, Error> {
        let keys = if self.is_in_memory() { 1 } else { self.keys() };
        let strict = self.check(keys)?;
        Ok(Pacer::within(self.common(strict), &self.key, b""))
    }

    /// Builds a set of pacers, one for each host or key.
    ///
    /// # Errors
    ///
    /// As for [`build`](Self::build).
    pub fn build_set(self) -> Result<Pacers, Error> {
        let strict = self.check(self.keys())?;
        Ok(self.set(strict))
    }

    pub(super) fn set(self, strict: Option<Strict>) -> Pacers {
        Pacers::around(self.common(strict), self.keys(), self.key)
    }

    pub(super) fn common(&self, strict: Option<Strict>) -> Arc<Common> {
        let Self { tuning, max_retries, deadline, .. } = *self;
        let clock = self.clock.clone().map_or_else(Clock::system, Clock::manual);
        let reproducible = self.clock.is_some();
        Arc::new(Common { clock, strict, tuning, max_retries, deadline, reproducible })
    }

    fn is_in_memory(&self) -> bool {
        self.store.strip_suffix("://").unwrap_or(&self.store) == MEMORY
    }

    fn keys(&self) -> usize {
        let in_file = self.store.starts_with("file:");
        self.max_keys.unwrap_or(if in_file { DEFAULT_KEYS_IN_FILE } else { DEFAULT_KEYS })
    }

    /// Checks the options, and opens the logs of any limits.
    fn check(&self, keys: usize) -> Result<Option<Strict>, Error> {
        let invalid = |message: &str| Err(error(ErrorKind::InvalidOption, message));
        let share = self.tuning.slow_below;
        if !(0.0..=1.0).contains(&share) {
            return invalid(&format!("slow_below is {share}, but must be a share from 0 to 1"));
        }
        if self.margin > Some(MAX_MARGIN) {
            return invalid("margin is too long: it must be at most a day");
        }
        if self.max_keys == Some(0) {
            return invalid("max_keys is 0, but must be at least 1");
        }
        if self.limits.is_none() && !self.is_in_memory() {
            return invalid("a pacer's store counts only the limits that it is told; give it some");
        }
        let place = |builder: LimiterBuilder| {
            let builder = builder.store(&self.store).max_keys(keys);
            self.clock.iter().cloned().fold(builder, LimiterBuilder::clock)
        };
        self.limits.as_deref().map(|limits| Strict::new(limits, self.margin, place)).transpose()
    }
}

/// Shows neither the store nor the key, which may hold secrets.
impl std::fmt::Debug for PacerBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PacerBuilder").field("limits", &self.limits).finish_non_exhaustive()
    }
}
