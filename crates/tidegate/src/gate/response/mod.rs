//! Turns a verdict into HTTP.

mod echoes;
mod headers;
mod template;

use std::fmt::{self, Display, Formatter};

use tidegate_core::Span;

pub(super) use echoes::Echoes;
pub(super) use headers::{Dialect, ResetForm};
pub(super) use template::{Escape, Template};

use super::bounds::{PATH_BYTES, VALUE_BYTES};
use super::facts::{Facts, Refusal};
use super::policy::{Attribute, Policy};
use super::verdict::{Figures, Findings, Origin, Verdict};

pub(super) const PROBLEM_JSON: &str = "application/problem+json";
/// The problem type that the IETF draft registers.
pub(super) const DEFAULT_BODY: &str = concat!(
    r#"{"type":"https://iana.org/assignments/http-problem-types#quota-exceeded","#,
    r#""title":"Too many requests","status":${status},"#,
    r#""detail":"Try again in ${retry_after} s.","violated-policies":${violated}}"#
);

const SECOND: u64 = 1_000_000_000;
/// What a client is told when no wait will do, since every denial names one.
const WAIT_FOR_NEVER: Span = Span(86_400 * SECOND);

/// The `[response]` section of a policy.
#[derive(Debug)]
pub(super) struct Response {
    pub(super) dialect: Dialect,
    /// Whether an exempt request is told how its quotas stand.
    pub(super) on_exempt: bool,
    pub(super) reset: ResetForm,
    pub(super) status: u16,
    pub(super) content_type: String,
    pub(super) body: Template,
    pub(super) ban_body: Option<Template>,
    /// The attributes that the bodies show.
    pub(super) echoed: Vec<Attribute>,
}

impl Response {
    /// Keeps what a body will need of the request.
    pub(super) fn remember(&self, facts: &Facts<'_>, found: &mut Findings) {
        let values = self.echoed.iter().map(|&attribute| facts.value(attribute));
        found.echoes.fill(values, found.at);
    }
}

/// A wait, as a client is told it.
fn told(wait: Span) -> Span {
    if wait == Span::NEVER { WAIT_FOR_NEVER } else { wait }
}

/// Whole seconds, rounded up.
fn retry_after(verdict: &Verdict) -> u64 {
    told(verdict.found.wait()).0.div_ceil(SECOND).max(1)
}

/// A limit's name in the IETF's fields. A rule's name needs no escaping, and has no colon.
struct LimitName<'a>(&'a Policy, &'a Figures);

impl Display for LimitName<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Origin { rule, number, .. } = self.1.origin;
        match (&self.0.rule(rule).name, number) {
            (name, 0) => write!(f, "\"{name}\""),
            (name, Origin::PERMITS) => write!(f, "\"{name}:in-flight\""),
            (name, number) => write!(f, "\"{name}:{number}\""),
        }
    }
}

pub(super) struct Body<'a>(pub(super) &'a Verdict);

impl Display for Body<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (verdict, policy) = (self.0, self.0.policy());
        if let Some(refusal) = verdict.found.refusal {
            let (status, detail) = (verdict.status(), refusal.describe(policy));
            return write!(f, r#"{{"type":"about:blank","status":{status},"detail":"{detail}"}}"#);
        }
        match (&policy.response.ban_body, verdict.found.ban) {
            _ if verdict.allowed() => Ok(()),
            (Some(body), Some(_)) => body.render(verdict, f),
            _ => policy.response.body.render(verdict, f),
        }
    }
}

impl Refusal {
    /// A sentence that needs no escaping.
    pub(super) fn describe(self, policy: &Policy) -> impl Display {
        Described(self, policy)
    }
}

struct Described<'a>(Refusal, &'a Policy);

impl Display for Described<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = |attribute: Attribute| &self.1.attributes[attribute].name;
        match self.0 {
            Refusal::LongPath => write!(f, "The path is longer than {PATH_BYTES} bytes."),
            Refusal::AmbiguousPath => write!(f, "The path can be read in too many ways."),
            Refusal::NotAnAddress => write!(f, "The ip is not an address."),
            Refusal::NotACost(it) => write!(f, "The {} is not a number of units.", name(it)),
            Refusal::LongValue(it) => {
                write!(f, "The {} is longer than {VALUE_BYTES} bytes.", name(it))
            }
            Refusal::TwoValues(it) => {
                write!(f, "The {} is given twice, with different values.", name(it))
            }
        }
    }
}
