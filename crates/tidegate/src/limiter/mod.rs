//! The keyed limiter.

mod batch;
mod builder;
mod check;
mod global;
mod report;
mod tasks;
mod under;
mod wait;

use std::fmt;
use std::sync::{Mutex, PoisonError};

use tidegate_core::{
    Algorithm, Binding, Catalog, Counters, Current, Decision, Error, Key, Limit, Limits, Queues,
    Session, Shortcut, Store,
};

pub use builder::LimiterBuilder;
pub use global::GlobalLimiter;
pub use report::{Breakdown, Stats};
pub use under::UnderLimits;
pub use wait::Waiter;

use crate::__private::Stored;

/// Limits each [`Key`] on its own.
///
/// On the memory and file [stores](LimiterBuilder::store), checks take no lock, allocate nothing and make
/// no system call. Memory is fixed by
/// [`max_keys`](LimiterBuilder::max_keys), and a key that has recovered gives up its slot by
/// itself.
///
/// ```
/// use std::time::Duration;
/// use tidegate::{Limiter, ManualClock};
///
/// let clock = ManualClock::new(0);
/// let limiter = Limiter::builder("2/minute").clock(clock.clone()).build()?;
///
/// assert!(limiter.allow("ada") && limiter.allow("ada"));
/// assert_eq!(limiter.check("ada").retry_after(), Some(Duration::from_secs(30)));
///
/// clock.advance(Duration::from_secs(30));
/// assert!(limiter.allow("ada"));
/// # Ok::<(), tidegate::Error>(())
/// ```
pub struct Limiter {
    store: Store,
    plan: Current<Plan>,
    catalog: Catalog,
    counters: Counters<3>,
    algorithm: Algorithm,
    queues: Queues,
    /// Holding it is the right to replace the plan. No check takes it.
    changing: Mutex<()>,
}

/// The limiter's own limits.
#[derive(Debug)]
struct Plan(Shortcut);

impl Plan {
    fn new(limits: Limits, catalog: &Catalog, store: &Store) -> Result<Self, Error> {
        Ok(Self(store.shortcut(catalog.bind(store, limits)?)))
    }

    fn limits(&self) -> &Limits {
        self.0.bound().limits()
    }

    #[inline(always)]
    fn binding(&self) -> Binding<'_> {
        self.0.bound().binding()
    }
}

/// Within one limiter, equal limits have the same tables.
impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.limits() == other.limits()
    }
}

/// What a limiter counts, by the numbers of its counters.
struct Event;

impl Event {
    const UNANSWERED: usize = 2;

    #[inline(always)]
    fn verdict(allowed: bool) -> usize {
        allowed.into()
    }
}

impl Limiter {
    /// A limiter with the default options: GCRA, and room for a million keys.
    ///
    /// # Errors
    ///
    /// As for [`LimiterBuilder::build`].
    pub fn new(limits: &str) -> Result<Self, Error> {
        Self::builder(limits).build()
    }

    /// Starts a limiter with other options.
    pub fn builder(limits: &str) -> LimiterBuilder {
        LimiterBuilder::new(limits)
    }

    fn assemble(limits: Limits, algorithm: Algorithm, store: Store) -> Result<Self, Error> {
        let catalog = Catalog::new(algorithm);
        Ok(Self {
            plan: Current::new(Plan::new(limits, &catalog, &store)?),
            counters: Counters::new()?,
            store,
            catalog,
            algorithm,
            queues: Queues::default(),
            changing: Mutex::default(),
        })
    }

    /// The limiter under other limits than its own, such as those of a customer's plan.
    ///
    /// Any number of different counts can be in use at once, and each is exact. What a key has spent follows
    /// it to another count with the same period.
    ///
    /// ```
    /// use tidegate::{Limiter, Limits, ManualClock};
    ///
    /// let limiter = Limiter::builder("60/minute").clock(ManualClock::new(0)).build()?;
    /// let premium = Limits::new("500/minute")?; // Parse it once, and keep it with the customer.
    ///
    /// assert!(limiter.allow_n("ada", 60));
    /// assert_eq!(limiter.under(&premium)?.check("ada").remaining(), 439);
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    ///
    /// It is lock-free, but for the first call with each set of periods, which makes their tables. To have
    /// that done and any error seen at the start, call it then for one plan of each kind.
    ///
    /// # Errors
    ///
    /// If the limits do not suit the algorithm, if there is no room for their tables, or if calls have
    /// carried 256 different sets of periods.
    #[inline]
    pub fn under<'a>(&'a self, limits: &'a Limits) -> Result<UnderLimits<'a>, Error> {
        Ok(UnderLimits { limiter: self, carried: Some(self.catalog.carry(&self.store, limits)?) })
    }

    /// Spends one unit if the key has one.
    #[inline]
    pub fn check(&self, key: impl Key) -> Decision {
        self.check_hash(self.store.hash(&key), 1)
    }

    /// Spends `cost` units if the key has that many, and otherwise nothing.
    ///
    /// ```
    /// let bytes = tidegate::Limiter::new("1_000_000/hour")?;
    /// assert!(bytes.check_n(("upload", 42), 700_000).allowed());
    /// assert!(!bytes.check_n(("upload", 42), 700_000).allowed());
    /// assert_eq!(bytes.check_n(("upload", 42), 2_000_000).retry_after(), None); // Never fits.
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    #[inline]
    pub fn check_n(&self, key: impl Key, cost: u64) -> Decision {
        self.check_hash(self.store.hash(&key), cost)
    }

    /// [`check`](Self::check), without working out the figures.
    #[inline]
    #[must_use = "a denial has no effect unless the caller acts on it"]
    pub fn allow(&self, key: impl Key) -> bool {
        self.allow_hash(self.store.hash(&key), 1)
    }

    /// [`check_n`](Self::check_n), without working out the figures.
    #[inline]
    #[must_use = "a denial has no effect unless the caller acts on it"]
    pub fn allow_n(&self, key: impl Key, cost: u64) -> bool {
        self.allow_hash(self.store.hash(&key), cost)
    }

    /// [`check_n`](Self::check_n), with each limit's own figures.
    ///
    /// ```
    /// let limiter = tidegate::Limiter::new("60/minute; 1000/day")?;
    /// let breakdown = limiter.check_each("ada", 5);
    /// let remaining: Vec<_> = breakdown.each().iter().map(|limit| limit.remaining()).collect();
    /// assert_eq!(remaining, [55, 995]);
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    pub fn check_each(&self, key: impl Key, cost: u64) -> Breakdown {
        self.own().check_each(key, cost)
    }

    /// Says whether one unit fits, and spends nothing. The figures are the key's as they stand.
    pub fn peek(&self, key: impl Key) -> Decision {
        self.peek_n(key, 1)
    }

    /// Says whether `cost` units fit, and spends nothing. The figures are the key's as they stand.
    pub fn peek_n(&self, key: impl Key, cost: u64) -> Decision {
        self.peek_each(key, cost).decision()
    }

    /// [`peek_n`](Self::peek_n), with each limit's own figures.
    pub fn peek_each(&self, key: impl Key, cost: u64) -> Breakdown {
        self.own().peek_each(key, cost)
    }

    /// Settles a cost that was only known afterwards, into debt if need be. A key in debt is
    /// denied until the debt has drained, or has left the window.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let clock = tidegate::ManualClock::new(0);
    /// let tokens = tidegate::Limiter::builder("100/second").clock(clock).build()?;
    /// tokens.charge("ada", 299);
    /// assert_eq!(tokens.check("ada").retry_after(), Some(Duration::from_secs(2)));
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    pub fn charge(&self, key: impl Key, cost: u64) {
        self.own().charge(key, cost);
    }

    /// Gives back the `cost` most recently spent units. A key never ends up with more than full.
    pub fn refund(&self, key: impl Key, cost: u64) {
        self.own().refund(key, cost);
    }

    /// Forgets all that the key has spent, under the limits in force, those that calls have carried, and
    /// the last 32 kinds that were set.
    pub fn reset(&self, key: impl Key) {
        self.own().reset(key);
    }

    /// [`reset`](Self::reset) for every key. It reads the whole table, or on Redis scans every server, and
    /// a key that is charged meanwhile may keep that charge.
    ///
    /// A shared store does not know whose a key is. So this also forgets the keys of other limiters and of
    /// gates there, if they have the same algorithm and period.
    ///
    /// ```
    /// let limiter = tidegate::Limiter::new("1/hour")?;
    /// assert!(limiter.allow("ada") && limiter.allow("bob"));
    /// limiter.clear()?;
    /// assert!(limiter.allow("ada") && limiter.allow("bob"));
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a Redis store does not answer. Some keys may then be gone.
    pub fn clear(&self) -> Result<(), Error> {
        self.own().clear()
    }

    /// The limits in force.
    pub fn limits(&self) -> Vec<Limit> {
        self.plan.load().limits().iter().collect()
    }

    /// Changes the limits while other calls run. What keys have spent carries over to a new limit
    /// with the same period, and a new period starts afresh.
    ///
    /// Under GCRA in memory it visits every live key, so that each refills at the new rate from now on. In a
    /// file or on Redis, where the keys may be another limiter's, each does from its next charge.
    ///
    /// ```
    /// # let clock = tidegate::ManualClock::new(0);
    /// let limiter = tidegate::Limiter::builder("2/minute").clock(clock).build()?;
    /// assert!(limiter.allow_n("ada", 2));
    /// limiter.set_limits("10/minute")?;
    /// assert_eq!(limiter.peek("ada").remaining(), 8);
    /// # Ok::<(), tidegate::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the limits cannot be read or do not suit the algorithm, or if their memory cannot be
    /// reserved. The old limits then stay in force.
    pub fn set_limits(&self, limits: &str) -> Result<(), Error> {
        let limits = Limits::new(limits)?;
        let changing = self.changing.lock().unwrap_or_else(PoisonError::into_inner);
        let plan = Plan::new(limits, &self.catalog, &self.store)?;
        let is_light = self.catalog.keeps(plan.binding());
        self.plan.replace(plan, is_light);
        self.store.adopt_keys(self.plan.load().binding());
        drop(changing);
        self.queues.wake(None);
        Ok(())
    }

    /// Why the store is not answering, while it is not. Decisions are then
    /// [degraded](Decision::degraded).
    pub fn store_fault(&self) -> Option<String> {
        self.store.fault()
    }

    #[inline(always)]
    pub(crate) fn own(&self) -> UnderLimits<'_> {
        UnderLimits { limiter: self, carried: None }
    }

    #[inline]
    fn count_unanswered(&self, session: &Session<'_>) {
        if session.unanswered() > 0 {
            self.counters.add(Event::UNANSWERED, session.unanswered());
        }
    }
}

impl Stored for Limiter {
    fn is_remote(&self) -> bool {
        self.store.is_remote()
    }
}

/// Shows the settings, and never the secret seed.
impl fmt::Debug for Limiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Limiter")
            .field("limits", &self.plan.load().limits().to_string())
            .field("algorithm", &self.algorithm)
            .finish_non_exhaustive()
    }
}
