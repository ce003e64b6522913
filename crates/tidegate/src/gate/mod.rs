//! HTTP requests under a policy file.
//!
//! [`file`] compiles the text to a [`policy`]. A check reads a [`request`] into [`facts`], then
//! [`decide`] gives a [`verdict`], which [`response`] renders. A [`tab`] follows it to its end. Start reading at [`decide`].

mod address;
mod ban;
mod bounds;
mod builder;
mod claim;
mod control;
mod decide;
mod error;
mod explain;
mod facts;
mod file;
mod in_force;
#[cfg(feature = "tower")]
mod layer;
mod notices;
mod path;
mod policy;
mod request;
mod response;
mod stats;
mod stored;
mod subject;
mod tab;
mod task;
mod text;
pub mod usage;
mod usual;
mod verdict;
mod watch;

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use tidegate_core::{Algorithm, Catalog, CounterPool, Counters, Store, Totals};

pub use builder::GateBuilder;
use decide::Purpose;
pub use error::{GateError, GateErrorKind};
use facts::{Facts, Value};
use in_force::InForce;
#[cfg(feature = "tower")]
pub use layer::{Caller, GateBody, GateFuture, GateLayer, GateService};
pub use request::{Fields, Request};
use stats::{Event, RuleEvent};
pub use stats::{GateStats, RuleStats};
use verdict::Findings;
pub use verdict::{Outcome, Verdict};
use watch::Watch;

use crate::keeper::Keeper;

/// Enforces a policy file on HTTP requests. `docs/policy.md` is the reference for the format.
///
/// On the memory and file stores, checks take no lock and allocate nothing, but for a small block on a
/// thread's first call and on its first denial. The exceptions are a verdict that [is open](Verdict::is_open), and a
/// path or value of over 512 bytes that has to be rewritten.
///
/// Share a gate by reference or in an `Arc`; it can be changed while checks run.
///
/// ```
/// use tidegate::{Gate, Request};
///
/// let gate = Gate::new(r#"
///     version = 1
///
///     [[rule]]
///     name = "writes"
///     methods = ["POST", "PUT"]
///     key = "token"
///     limit = "60/minute"
///
///     [attributes]
///     token = { header = "Authorization", prefix = "Bearer " }
/// "#)?;
///
/// let headers = [("Authorization", "Bearer k-123")];
/// let verdict = gate.check(&Request::new("POST", "/orders").headers(&headers));
/// assert!(verdict.allowed());
/// assert_eq!(verdict.remaining(), Some(59));
/// # Ok::<(), tidegate::GateError>(())
/// ```
pub struct Gate {
    in_force: ArcSwap<InForce>,
    store: Arc<Store>,
    keeper: Arc<Keeper>,
    /// For each of [`Algorithm::ALL`], the tables of the limits that requests have carried.
    catalogs: Vec<Catalog>,
    counters: Counters<{ Event::COUNT }>,
    /// The same for all gates on a state file.
    totals: Option<Totals<{ Event::COUNT }>>,
    watch: Option<Box<Watch>>,
    /// What it could not have of its store.
    lacks: Vec<String>,
    /// Holding it is the right to replace `in_force`. No check waits for it, but one that reloads a watched file.
    changing: Mutex<RuleCounters>,
}

/// Where the counters of new rules come from.
type RuleCounters = CounterPool<{ RuleEvent::COUNT }>;

impl Gate {
    /// A gate with the default options, from a policy's text or the bytes of its file.
    ///
    /// # Errors
    ///
    /// As for [`GateBuilder::build`].
    pub fn new(policy: impl AsRef<[u8]>) -> Result<Self, GateError> {
        Self::builder().build(policy)
    }

    /// A gate with the default options, from a policy file.
    ///
    /// ```no_run
    /// let gate = tidegate::Gate::open("policy.toml")?;
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`GateBuilder::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, GateError> {
        Self::builder().open(path)
    }

    /// Starts a gate with other options.
    pub fn builder() -> GateBuilder {
        GateBuilder::new()
    }

    /// Decides a request, and charges it under all of the rules that apply or under none.
    pub fn check(&self, request: &Request<'_>) -> Verdict {
        self.decide(request, Purpose::Check)
    }

    /// The verdict that [`check`](Self::check) would give now, with the figures as they stand. It charges nothing,
    /// takes no permit, and is in no counter. It blocks on a Redis store.
    #[inline(never)]
    pub fn peek(&self, request: &Request<'_>) -> Verdict {
        self.decide(request, Purpose::Peek)
    }

    /// [`check`](Self::check) for a task, under any executor: it does not block on a Redis store.
    ///
    /// The request is read at once, and the future does not borrow it. On the other stores it is also
    /// charged at once. Once polled, a future that is dropped may still charge it.
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let gate = tidegate::Gate::new("version = 1\nrule = [{ name = 'a', key = [], limit = '5/s' }]")?;
    /// let verdict = gate.check_async(&tidegate::Request::new("GET", "/"));
    /// assert_eq!(verdict.await.remaining(), Some(4));
    /// # Ok::<(), tidegate::GateError>(())
    /// # }).unwrap();
    /// ```
    pub fn check_async<'a>(
        &'a self,
        request: &Request<'_>,
    ) -> impl Future<Output = Verdict> + Send + use<'a> {
        self.finish(self.begin(request))
    }

    /// Why the store is not answering, while it is not. Verdicts are then
    /// [degraded](Verdict::degraded).
    pub fn store_fault(&self) -> Option<String> {
        self.store.fault()
    }

    /// An attribute of the request as the policy reads it, in the form that [`ban`](Self::ban)
    /// takes. `None` if the request lacks it or would be refused, or if the policy does not name it.
    ///
    /// ```
    /// let gate = tidegate::Gate::new("version = 1")?;
    /// let request = tidegate::Request::new("GET", "/a/../b").peer("2001:db8::7".parse()?);
    /// assert_eq!(gate.attribute(&request, "ip").as_deref(), Some("2001:db8::/64"));
    /// assert_eq!(gate.attribute(&request, "path").as_deref(), Some("/b"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn attribute(&self, request: &Request<'_>, name: &str) -> Option<String> {
        let policy = &self.in_force.load().policy;
        let attribute = policy.attributes.find(name)?;
        let find = |facts: &Facts<'_>| {
            let mut value = facts.value(attribute).map(Value::to_text);
            if value.is_none() && policy.rules.iter().any(|rule| rule.has_parameters) {
                let mut look = |_, facts: &Facts<'_>| {
                    value = value.take().or_else(|| facts.value(attribute).map(Value::to_text));
                };
                policy.each_rule(facts, &mut look).ok()?;
            }
            value
        };
        Facts::read(policy, request, find).ok()?
    }

    /// What is likely to be a mistake in the policy in force, such as a rule that can never match, and
    /// any table that has less room than the docs promise. Then the first of each kind of mistake that requests
    /// have made under it: an attribute named `method` or `path`, and limits that could not be used. Last, why a
    /// [watched](GateBuilder::watch) file is not in force.
    ///
    /// ```
    /// let gate = tidegate::Gate::new("version = 1")?;
    /// assert_eq!(gate.warnings(), ["policy:1:1: there is no [[rule]], so nothing is limited"]);
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    pub fn warnings(&self) -> Vec<String> {
        let policy = &self.in_force.load().policy;
        let warnings = policy.warnings.iter().chain(&self.lacks).chain(policy.notices.iter());
        warnings.cloned().chain(self.watch.as_ref().and_then(|watch| watch.fault())).collect()
    }

    #[inline(always)]
    fn decide(&self, request: &Request<'_>, purpose: Purpose) -> Verdict {
        self.look_at_file();
        let (in_force, mut values) = (self.in_force.load(), Default::default());
        let facts = Facts::plain(&in_force.policy, request, &mut values);
        if let (Some(facts), Purpose::Check) = (&facts, purpose)
            && let Some((at, figures)) = self.try_usual(&in_force, facts)
        {
            if figures.denies {
                let found = self.deny_usual(facts, Findings::of_one(at, figures));
                return Verdict { in_force, outcome: Outcome::Denied, found };
            }
            self.count_at(Outcome::Allowed as usize);
            let found = Findings::of_one(at, figures);
            return Verdict { in_force, outcome: Outcome::Allowed, found };
        }
        let mut found = Findings::default();
        let mut judge = |facts: &Facts<'_>| self.judge(&in_force, facts, purpose, &mut found);
        let outcome = match &facts {
            Some(facts) => judge(facts),
            None => {
                Facts::read(&in_force.policy, request, judge).unwrap_or_else(|it| found.refuse(it))
            }
        };
        if purpose == Purpose::Check {
            self.count_verdict(outcome, &found);
        }
        Verdict { in_force, outcome, found }
    }

    fn catalog(&self, algorithm: Algorithm) -> Option<&Catalog> {
        self.catalogs.get(Algorithm::ALL.iter().position(|&it| it == algorithm)?)
    }

    #[inline(always)]
    fn count_verdict(&self, outcome: Outcome, found: &Findings) {
        self.count_at(outcome as usize);
        if found.degraded {
            self.count(Event::Degraded);
        }
    }
}

impl crate::__private::Stored for Gate {
    fn is_remote(&self) -> bool {
        self.store.is_remote()
    }
}

/// Shows the rules' names, and never a key or the secret seed.
impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let in_force = self.in_force.load();
        let rules: Vec<_> = in_force.policy.rules.iter().map(|rule| &rule.name).collect();
        f.debug_struct("Gate").field("rules", &rules).finish_non_exhaustive()
    }
}
