//! A gate's counters, as a struct and as Prometheus text.

use std::fmt::{self, Display, Formatter};

use tidegate_core::{TableUsage, Totals};

use super::Gate;
use super::policy::Rule;
use super::verdict::Outcome;

/// What a gate counts, after one counter for each [`Outcome`].
#[derive(Clone, Copy)]
pub(super) enum Event {
    BanStarted = Outcome::ALL.len() as isize,
    BanDropped,
    Degraded,
    Reload,
    FailedReload,
}

impl Event {
    pub(super) const COUNT: usize = Self::FailedReload as usize + 1;
}

/// What a rule counts.
#[derive(Clone, Copy)]
pub(super) enum RuleEvent {
    Allowed,
    Denied,
    WouldDeny,
    MissingKey,
}

impl RuleEvent {
    pub(super) const COUNT: usize = Self::MissingKey as usize + 1;
}

/// A gate's counters. Checks that run while they are read may or may not be in them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GateStats {
    outcomes: [u64; Outcome::ALL.len()],
    /// Each rule in force, in the file's order.
    pub rules: Vec<RuleStats>,
    /// Bans that denials started.
    pub bans_started: u64,
    /// Denials that should have started a ban, and found no room for it.
    pub bans_dropped: u64,
    /// Bans that are running, those made by hand included. On Redis, those that this gate has met.
    pub bans_running: u64,
    /// Verdicts that were [degraded](super::Verdict::degraded).
    pub degraded: u64,
    /// Live keys dropped from full tables.
    pub evictions: u64,
    /// Policies that took the place of another.
    pub reloads: u64,
    /// Reloads that left the old policy in force.
    pub failed_reloads: u64,
    /// The live keys that the smallest table has room for, with none lost, or 0 if there is no rule. On
    /// Redis, those that can be counted during an outage.
    pub capacity: u64,
    /// The most memory that the tables and bans can come to take, or the size of the state file.
    pub bytes: u64,
    /// Whether a table has less room than the docs promise. [`Gate::warnings`] says which of the file's.
    pub undersized: bool,
}

/// One rule's counters. They last through reloads for as long as a rule has that name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RuleStats {
    /// The rule's name.
    pub name: String,
    /// Whether it is in shadow mode.
    pub shadow: bool,
    /// Requests that passed under it.
    pub allowed: u64,
    /// Requests that it denied. One that only another rule denied is not counted here at all.
    pub denied: u64,
    /// Requests that it would have denied, and let pass in shadow mode.
    pub would_deny: u64,
    /// Requests that had neither its key nor its fallback.
    pub missing_key: u64,
}

impl RuleStats {
    fn of(rule: &Rule, counts: [u64; RuleEvent::COUNT]) -> Self {
        let [allowed, denied, would_deny, missing_key] = counts;
        Self {
            name: rule.name.clone(),
            shadow: rule.shadow,
            allowed,
            denied,
            would_deny,
            missing_key,
        }
    }
}

impl Gate {
    /// This gate's own counters. While there are bans, counting them reads their table, which can take
    /// milliseconds and holds up no check.
    ///
    /// ```
    /// use tidegate::{Gate, Outcome, Request};
    ///
    /// let gate = Gate::new("version = 1\nrule = [{ name = 'all', key = [], limit = '0/day' }]")?;
    /// assert!(!gate.check(&Request::new("GET", "/")).allowed());
    ///
    /// let stats = gate.stats();
    /// assert_eq!((stats.requests(Outcome::Denied), stats.rules[0].denied), (1, 1));
    /// let line = r#"tidegate_rule_requests_total{rule="all",result="denied"} 1"#;
    /// assert!(stats.prometheus().to_string().contains(line));
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    pub fn stats(&self) -> GateStats {
        self.gather(self.counters.totals(), self.store.pressure().evictions, |it| {
            it.counters.totals()
        })
    }

    /// [`stats`](Self::stats) for all gates that have ever used this state file, in any process. Rules with one name
    /// count together. `None` on the other stores, which keep no counters.
    ///
    /// ```
    /// # use tidegate::{Gate, Outcome, Request};
    /// # if cfg!(not(target_os = "linux")) { return Ok(()) }
    /// # let folder = tempfile::tempdir()?;
    /// # let store = format!("file://{}/state", folder.path().display());
    /// let worker = || Gate::builder().store(&store).max_keys(100).build("version = 1");
    /// assert!(worker()?.check(&Request::new("GET", "/")).allowed());
    /// assert_eq!(worker()?.host_stats().unwrap().requests(Outcome::Unlimited), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn host_stats(&self) -> Option<GateStats> {
        let of_rule = |rule: &Rule| rule.totals.as_ref().map(Totals::read).unwrap_or_default();
        Some(self.gather(self.totals.as_ref()?.read(), self.store.total_evictions()?, of_rule))
    }

    fn gather(
        &self,
        counts: [u64; Event::COUNT],
        evictions: u64,
        of_rule: impl Fn(&Rule) -> [u64; RuleEvent::COUNT],
    ) -> GateStats {
        let [outcomes @ .., bans_started, bans_dropped, degraded, reloads, failed_reloads] = counts;
        let in_force = self.in_force.load();
        let tables = self.store.usage(&in_force.bindings());
        GateStats {
            outcomes,
            rules: in_force.policy.rules.iter().map(|it| RuleStats::of(it, of_rule(it))).collect(),
            bans_started,
            bans_dropped,
            bans_running: self.store.running_bans(),
            degraded,
            evictions,
            reloads,
            failed_reloads,
            capacity: tables.iter().map(|table| table.capacity as u64).min().unwrap_or(0),
            bytes: self.store.bytes(),
            undersized: tables.iter().any(|table| table.shortfall().is_some()),
        }
    }

    /// The tables of the limits in force: as they are, and as they would be in a new state file.
    pub(crate) fn tables(&self) -> (Vec<TableUsage>, Result<Vec<TableUsage>, String>) {
        let in_force = self.in_force.load();
        let limits = in_force.bindings();
        (self.store.usage(&limits), self.store.usage_in_new_file(&limits))
    }

    pub(super) fn count(&self, event: Event) {
        self.count_at(event as usize);
    }

    /// Counts an outcome or an event.
    #[inline(always)]
    pub(super) fn count_at(&self, place: usize) {
        self.counters.add(place, 1);
        if let Some(totals) = &self.totals {
            totals.count(place);
        }
    }
}

impl GateStats {
    /// The requests that had this outcome.
    pub fn requests(&self, outcome: Outcome) -> u64 {
        self.outcomes[outcome as usize]
    }

    /// The counters in Prometheus's text format. Serve it as `text/plain; version=0.0.4`.
    pub fn prometheus(&self) -> impl Display {
        Prometheus(self)
    }
}

struct Prometheus<'a>(&'a GateStats);

impl Display for Prometheus<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let stats = self.0;
        let outcomes =
            Outcome::ALL.map(|it| (format!("{{outcome=\"{}\"}}", it.name()), stats.requests(it)));
        family(f, "requests_total", "Requests, by outcome.", outcomes)?;

        // A rule's name has nothing in it to escape.
        let rules = stats.rules.iter();
        let results = rules.clone().flat_map(|rule| {
            [("allowed", rule.allowed), ("denied", rule.denied), ("would_deny", rule.would_deny)]
                .map(|(result, n)| (format!("{{rule=\"{}\",result=\"{result}\"}}", rule.name), n))
        });
        family(f, "rule_requests_total", "Requests, by rule and its result.", results)?;
        let keyless = rules.map(|rule| (format!("{{rule=\"{}\"}}", rule.name), rule.missing_key));
        family(f, "rule_missing_key_total", "Requests that lacked a rule's key.", keyless)?;

        [
            ("bans_started_total", "Bans that denials started.", stats.bans_started),
            ("bans_dropped_total", "Bans that there was no room for.", stats.bans_dropped),
            ("bans_running", "Bans that are running.", stats.bans_running),
            ("degraded_total", "Verdicts given while the store was out.", stats.degraded),
            ("evictions_total", "Live keys dropped from a full table.", stats.evictions),
            ("reloads_total", "Policies that took the place of another.", stats.reloads),
            (
                "failed_reloads_total",
                "Reloads that left the old policy in force.",
                stats.failed_reloads,
            ),
        ]
        .into_iter()
        .try_for_each(|(name, help, value)| family(f, name, help, [(String::new(), value)]))
    }
}

/// Each sample is its labels and its value.
fn family(
    f: &mut Formatter<'_>,
    name: &str,
    help: &str,
    samples: impl IntoIterator<Item = (String, u64)>,
) -> fmt::Result {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    writeln!(f, "# HELP tidegate_{name} {help}\n# TYPE tidegate_{name} {kind}")?;
    samples
        .into_iter()
        .try_for_each(|(labels, value)| writeln!(f, "tidegate_{name}{labels} {value}"))
}
