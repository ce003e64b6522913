//! The answer to one HTTP request.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::Guard;
use arrayvec::ArrayVec;
use tidegate_core::{DecisionParts, MAX_LIMITS, Reading, Span, Tightness, Timestamp, binding};

use super::ban::Ban;
use super::bounds::BAN_KEYS;
use super::facts::Refusal;
use super::in_force::InForce;
use super::policy::{Id, Policy};
use super::response::{Body, Echoes};
use super::tab::Tab;

/// Why a request passed, or did not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// It fitted its limits, and was charged.
    Allowed,
    /// No limit applies to it.
    Unlimited,
    /// The policy exempts it.
    Exempt,
    /// It did not fit a limit, and nothing was charged.
    Denied,
    /// Its sender is banned.
    Banned,
    /// It cannot be judged: its path is too long or has too many readings, or an attribute is too long, has two
    /// values or is not of its kind.
    Refused,
}

impl Outcome {
    pub(super) const ALL: [Self; 6] =
        [Self::Allowed, Self::Unlimited, Self::Exempt, Self::Denied, Self::Banned, Self::Refused];

    /// The name in lower case, as metrics have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Unlimited => "unlimited",
            Self::Exempt => "exempt",
            Self::Denied => "denied",
            Self::Banned => "banned",
            Self::Refused => "refused",
        }
    }
}

/// Whether a request may pass, and the status, headers and body that say so.
///
/// It borrows neither the request nor the gate. Nothing is rendered until it is asked for, and it
/// renders the same every time, under the policy that made it, whatever has been reloaded since.
///
/// ```
/// use tidegate::{Gate, ManualClock, Request};
///
/// let policy = "version = 1\nrule = [{ name = 'all', key = 'ip', limit = '1/minute' }]";
/// let gate = Gate::builder().clock(ManualClock::new(0)).build(policy)?;
/// let request = Request::new("GET", "/").peer([192, 0, 2, 1].into());
/// assert!(gate.check(&request).allowed());
///
/// let verdict = gate.check(&request);
/// let mut headers = Vec::new();
/// verdict.headers(|name, value| headers.push(format!("{name}: {value}")));
/// assert_eq!((verdict.status(), verdict.rule()), (429, Some("all")));
/// assert_eq!(headers, [
///     r#"RateLimit-Policy: "all";q=1;w=60"#,
///     r#"RateLimit: "all";r=0;t=60"#,
///     "Retry-After: 60",
///     "Content-Type: application/problem+json",
/// ]);
/// assert!(verdict.body().to_string().contains(r#""violated-policies":["all"]"#));
/// # Ok::<(), tidegate::GateError>(())
/// ```
#[must_use = "a denial has no effect unless the caller acts on it"]
pub struct Verdict {
    /// A guard, since counting references would have all threads write to one cache line.
    pub(super) in_force: Guard<Arc<InForce>>,
    pub(super) outcome: Outcome,
    pub(super) found: Findings,
}

/// All that a verdict is rendered from.
#[derive(Clone, Default)]
pub(super) struct Findings {
    /// The Unix time.
    pub(super) at: Timestamp,
    /// In the file's order. Of more than there is room for, the tightest.
    pub(super) limits: ArrayVec<Figures, MAX_LIMITS>,
    pub(super) ban: Option<Ban>,
    pub(super) new_bans: ArrayVec<Ban, BAN_KEYS>,
    pub(super) refusal: Option<Refusal>,
    pub(super) degraded: bool,
    pub(super) echoes: Echoes,
    pub(super) tab: Option<Arc<Tab>>,
}

/// Which limit some figures are of.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub(super) rule: Id,
    pub(super) keying: u8,
    /// From 1 among the rule's limits, or 0 if it is the only one.
    pub(super) number: u8,
}

impl Origin {
    /// The number of a rule's `in_flight`.
    pub(super) const PERMITS: u8 = u8::MAX;
}

/// One limit's part in a verdict.
#[derive(Clone, Copy)]
pub(super) struct Figures {
    pub(super) origin: Origin,
    pub(super) denies: bool,
    pub(super) count: u64,
    pub(super) period: Span,
    pub(super) capacity: u64,
    pub(super) remaining: u64,
    pub(super) reset: Span,
    /// Until this limit would pass the same request.
    pub(super) wait: Span,
}

impl Figures {
    /// Those of a limit with this count, period and capacity.
    #[inline(always)]
    pub(super) fn new(
        origin: Origin,
        (count, period, capacity): (u64, Span, u64),
        reading: Reading,
    ) -> Self {
        let Reading { decision, next } = reading;
        let (denies, remaining, reset) =
            (!decision.allowed(), decision.remaining(), decision.spans().1);
        // A reset is safe to wait for only if it is no sooner than the next request passes.
        Self { origin, denies, count, period, capacity, remaining, reset, wait: next }
    }

    pub(super) fn is_of_permits(&self) -> bool {
        self.origin.number == Origin::PERMITS
    }

    pub(super) fn tightness(&self) -> Tightness {
        Tightness::new(self.wait, self.remaining, self.reset)
    }
}

impl Findings {
    #[inline(always)]
    pub(super) fn of_one(at: Timestamp, figures: Figures) -> Self {
        let mut limits = ArrayVec::new();
        limits.push(figures);
        Self { at, limits, ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn add(&mut self, figures: Figures) {
        if !self.limits.is_full() || self.make_room(figures.tightness()) {
            self.limits.push(figures);
        }
    }

    /// Drops the loosest limit, if it is looser than `tightness`.
    #[cold]
    fn make_room(&mut self, tightness: Tightness) -> bool {
        let loosest = (0..MAX_LIMITS).min_by_key(|&place| self.limits[place].tightness());
        let loosest = loosest.filter(|&place| self.limits[place].tightness() < tightness);
        loosest.map(|place| self.limits.remove(place)).is_some()
    }

    /// Leaves each limit only the figures of its tightest key.
    #[inline(never)]
    pub(super) fn merge_repeats(&mut self) {
        let name = |it: &Figures| (it.origin.rule, it.origin.number);
        for later in (1..self.limits.len()).rev() {
            if let Some(first) =
                (0..later).find(|&it| name(&self.limits[it]) == name(&self.limits[later]))
            {
                let both = [self.limits[first], self.limits.remove(later)];
                self.limits[first] = binding(both, Figures::tightness).unwrap_or(both[0]);
            }
        }
    }

    /// The outcome of a request that nothing has stopped.
    #[inline]
    pub(super) fn pass(&self) -> Outcome {
        if self.limits.is_empty() { Outcome::Unlimited } else { Outcome::Allowed }
    }

    pub(super) fn refuse(&mut self, refusal: Refusal) -> Outcome {
        self.refusal = Some(refusal);
        Outcome::Refused
    }

    pub(super) fn binding(&self) -> Option<&Figures> {
        binding(&self.limits, |figures| figures.tightness())
    }

    /// Until the limit that binds resets. Under a ban, only the wait matters.
    pub(super) fn reset(&self) -> Span {
        self.binding().filter(|_| self.ban.is_none()).map_or(Span::ZERO, |figures| figures.reset)
    }

    /// Until every limit and ban would pass the same request.
    pub(super) fn wait(&self) -> Span {
        let waits = self.limits.iter().map(|figures| figures.wait);
        waits.chain(self.ban.map(|ban| ban.left)).max().unwrap_or_default()
    }
}

impl Verdict {
    /// Whether the request may pass.
    #[inline]
    pub fn allowed(&self) -> bool {
        matches!(self.outcome, Outcome::Allowed | Outcome::Unlimited | Outcome::Exempt)
    }

    /// Why it may, or may not.
    #[inline]
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// Whether the store was out, so that its `outage` setting gave this answer. Only a Redis store
    /// can be.
    #[inline]
    pub fn degraded(&self) -> bool {
        self.found.degraded
    }

    /// 200 if the request may pass. Otherwise the status to answer with: the policy's, which is
    /// 429 by default, or 400 or 414 if it was [refused](Outcome::Refused).
    pub fn status(&self) -> u16 {
        match self.found.refusal {
            Some(Refusal::LongPath) => 414,
            Some(_) => 400,
            None if self.allowed() => 200,
            None => self.policy().response.status,
        }
    }

    /// Calls `visit` with the name and value of each header to add to the response, whether the
    /// request passes or not. Both are printable ASCII, and no name comes twice.
    pub fn headers(&self, mut visit: impl FnMut(&'static str, &str)) {
        self.policy().response.headers(self, &mut visit);
    }

    /// The body to answer with, which is empty if the request may pass. Call `to_string` on it, or
    /// `write!` it into a buffer, which allocates nothing.
    pub fn body(&self) -> impl Display {
        Body(self)
    }

    /// The name of the rule whose limit binds: the one with the longest wait, or else with the
    /// least left. `None` if no limit applies.
    pub fn rule(&self) -> Option<&str> {
        self.found.binding().map(|figures| self.policy().rule(figures.origin.rule).name.as_str())
    }

    /// The units that a recovered key has under the limit that binds.
    pub fn limit(&self) -> Option<u64> {
        self.found.binding().map(|figures| figures.capacity)
    }

    /// The least that is left under any limit after this call: 0 under a ban, and `None` if
    /// nothing limits the request.
    pub fn remaining(&self) -> Option<u64> {
        let remaining = self.found.limits.iter().map(|figures| figures.remaining);
        remaining.chain(self.found.ban.map(|_| 0)).min()
    }

    /// The shortest wait after which the same request passes: zero if it is allowed, and `None`
    /// if no wait will do.
    pub fn retry_after(&self) -> Option<Duration> {
        match self.outcome {
            Outcome::Denied | Outcome::Banned => finite(self.found.wait()),
            Outcome::Refused => None,
            _ => Some(Duration::ZERO),
        }
    }

    /// The time until the limit that binds resets, or until the same request would pass if that is
    /// longer.
    pub fn reset_after(&self) -> Duration {
        finite(self.found.wait()).unwrap_or_default().max(self.found.reset().into())
    }

    /// The names of the attributes that the request is banned by, or else that make its key under
    /// the rule that binds. [`Gate::attribute`](crate::Gate::attribute) gives their values.
    pub fn key(&self) -> impl Iterator<Item = &str> {
        let parts = match (self.outcome, &self.found.ban, self.found.binding()) {
            (Outcome::Banned, Some(ban), _) => std::slice::from_ref(&ban.by),
            (.., Some(&Figures { origin, .. })) => {
                &self.policy().rule(origin.rule).keyings[usize::from(origin.keying)].parts
            }
            _ => &[],
        };
        parts.iter().map(|&part| self.policy().attributes[part].name.as_str())
    }

    /// The bans that this denial started: the name of the attribute, and the duration, which is
    /// `None` for ever. A gate keeps only a fingerprint of who is banned, so log them from here.
    pub fn new_bans(&self) -> impl Iterator<Item = (&str, Option<Duration>)> {
        let attributes = &self.policy().attributes;
        self.found.new_bans.iter().map(|ban| (attributes[ban.by].name.as_str(), finite(ban.left)))
    }

    pub(super) fn policy(&self) -> &Policy {
        &self.in_force.policy
    }
}

pub(super) fn finite(span: Span) -> Option<Duration> {
    (span != Span::NEVER).then(|| span.into())
}

impl Clone for Verdict {
    fn clone(&self) -> Self {
        let in_force = Guard::from_inner(Arc::clone(&self.in_force));
        Self { in_force, outcome: self.outcome, found: self.found.clone() }
    }
}

impl fmt::Debug for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verdict")
            .field("outcome", &self.outcome)
            .field("rule", &self.rule())
            .field("remaining", &self.remaining())
            .field("retry_after", &self.retry_after())
            .finish_non_exhaustive()
    }
}
