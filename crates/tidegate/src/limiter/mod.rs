//! The keyed limiter.

mod batch;
mod builder;
mod global;
mod plan;
mod remote;
mod report;
mod tasks;
mod wait;

use std::fmt;
use std::sync::{Mutex, PoisonError};

use tidegate_core::{
    Algorithm, Clock, Current, Decision, Error, Key, KeyHash, Limit, Meter, Pressure, Queues,
    Store, Tally, Verb,
};

pub use builder::LimiterBuilder;
pub use global::GlobalLimiter;
use plan::Plan;
pub use report::{Breakdown, Stats};
pub use wait::Waiter;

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
    clock: Clock,
    plan: Current<Plan>,
    /// Counts calls by whether they were allowed.
    verdicts: Tally,
    /// Counts the calls that a remote store did not answer, as `true`.
    degraded: Tally,
    algorithm: Algorithm,
    queues: Queues,
    /// What to add to the current tables' pressure for the limiter's whole life. Holding the lock
    /// is also the right to replace the plan.
    past_pressure: Mutex<Pressure>,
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

    fn assemble(
        limits: &[Limit],
        algorithm: Algorithm,
        store: Store,
        clock: Clock,
    ) -> Result<Self, Error> {
        Ok(Self {
            plan: Current::new(Plan::new(&store, limits, algorithm)?),
            verdicts: Tally::new()?,
            degraded: Tally::new()?,
            store,
            clock,
            algorithm,
            queues: Queues::default(),
            past_pressure: Mutex::default(),
        })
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
        let key = self.store.hash(&key);
        let breakdown = match self.store.link() {
            Some(link) => self.ask_now(link, Verb::Check, key, cost),
            None => Breakdown::collect(|each| {
                self.plan.with(|plan| plan.check_each(key, cost, &mut self.clock.now(), each))
            }),
        };
        self.count(breakdown.decision().allowed());
        breakdown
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
        let key = self.store.hash(&key);
        match self.store.link() {
            Some(link) => self.ask_now(link, Verb::Peek, key, cost),
            None => Breakdown::collect(|each| {
                self.plan.with(|plan| plan.peek_each(key, cost, &mut self.clock.now(), each))
            }),
        }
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
        self.settle(Verb::Charge, self.store.hash(&key), cost);
    }

    /// Gives back the `cost` most recently spent units. A key never ends up with more than full.
    pub fn refund(&self, key: impl Key, cost: u64) {
        self.settle(Verb::Refund, self.store.hash(&key), cost);
    }

    /// Forgets all that the key has spent.
    pub fn reset(&self, key: impl Key) {
        self.settle(Verb::Reset, self.store.hash(&key), 0);
    }

    /// The limits in force.
    pub fn limits(&self) -> Vec<Limit> {
        self.plan.with(|plan| plan.limits().collect())
    }

    /// Changes the limits while other calls run. What keys have spent carries over to a new limit
    /// with the same period, and a new period starts afresh.
    ///
    /// Under GCRA it visits every live key, so that each refills at the new rate from now on. On
    /// Redis a key changes rate at its next call. Other limiters on the same store keep their limits.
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
        let limits = Limit::parse_all(limits)?;
        let mut past = self.past_pressure.lock().unwrap_or_else(PoisonError::into_inner);
        let plan = Plan::new(&self.store, &limits, self.algorithm)?;
        let arriving = pressure(&plan);
        *past = *past + self.plan.with(pressure) - arriving;
        self.plan.replace(plan);
        self.for_each_meter(|meter| meter.adopt_keys(&mut self.clock.now()));
        drop(past);
        self.queues.wake(None);
        Ok(())
    }

    /// The counters. Counting the live keys reads the whole table, which takes milliseconds for a
    /// million of them, and holds up no check.
    pub fn stats(&self) -> Stats {
        let past = self.past_pressure.lock().unwrap_or_else(PoisonError::into_inner);
        let Pressure { evictions, turned_away } = *past + self.plan.with(pressure);
        drop(past);
        let now = self.clock.now();
        let live_keys =
            self.plan.with(|plan| plan.meters().map(|meter| meter.live_keys(&now)).max());
        Stats {
            allowed: self.verdicts.total(true),
            denied: self.verdicts.total(false),
            degraded: self.degraded.total(true),
            live_keys: live_keys.unwrap_or(0),
            evictions,
            turned_away,
        }
    }

    #[inline(always)]
    fn check_hash(&self, key: KeyHash, cost: u64) -> Decision {
        if let Some(meter) = self.quick_meter()
            && let Some(decision) = meter.check_quickly(key, cost, &self.clock)
        {
            return self.counted(decision);
        }
        self.check_in_full(key, cost)
    }

    #[inline(always)]
    fn allow_hash(&self, key: KeyHash, cost: u64) -> bool {
        if let Some(meter) = self.quick_meter()
            && let Some(allowed) = meter.allow_quickly(key, cost, &self.clock)
        {
            self.count(allowed);
            return allowed;
        }
        self.check_in_full(key, cost).allowed()
    }

    /// A check that assumes nothing.
    #[cold]
    #[inline(never)]
    fn check_in_full(&self, key: KeyHash, cost: u64) -> Decision {
        self.counted(match self.store.link() {
            Some(link) => self.ask_now(link, Verb::Check, key, cost).decision(),
            None => self.plan.with(|plan| plan.check(key, cost, &mut self.clock.now())),
        })
    }

    fn settle(&self, verb: Verb, key: KeyHash, cost: u64) {
        match self.store.link() {
            Some(link) => _ = self.ask_now(link, verb, key, cost),
            None => {
                let now = &mut self.clock.now();
                self.for_each_meter(|meter| meter.settle(verb, key, cost, now));
            }
        }
        self.wake_after(verb, key);
    }

    fn wake_after(&self, verb: Verb, key: KeyHash) {
        if matches!(verb, Verb::Refund | Verb::Reset) {
            self.queues.wake(Some(key));
        }
    }

    #[inline(always)]
    fn quick_meter(&self) -> Option<&Meter> {
        self.plan.unguarded()?.quick_meter()
    }

    #[inline(always)]
    fn count(&self, allowed: bool) {
        self.verdicts.add(allowed, 1);
    }

    #[inline(always)]
    fn counted(&self, decision: Decision) -> Decision {
        self.count(decision.allowed());
        decision
    }

    fn for_each_meter(&self, run: impl FnMut(&Meter)) {
        self.plan.with(|plan| plan.meters().for_each(run));
    }
}

fn pressure(plan: &Plan) -> Pressure {
    plan.meters().fold(Pressure::default(), |sum, meter| sum + meter.pressure())
}

/// Shows the settings, and never the secret seed.
impl fmt::Debug for Limiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limits: Vec<_> = self.limits().iter().map(Limit::to_string).collect();
        f.debug_struct("Limiter")
            .field("limits", &limits.join("; "))
            .field("algorithm", &self.algorithm)
            .finish_non_exhaustive()
    }
}
