//! The header dialects. Their values are made of numbers and rules' names, and never of a request.

use std::fmt::{self, Write};

use arrayvec::{ArrayString, ArrayVec};
use tidegate_core::{MAX_LIMITS, Span};

use super::{LimitName, PROBLEM_JSON, Response, SECOND, retry_after, told};
use crate::gate::verdict::{Figures, Verdict};

/// The largest integer of a structured field (RFC 9651).
const MAX_INTEGER: u64 = 999_999_999_999_999;

/// Room for eight limits with the longest names and figures.
type Buffer = ArrayString<1024>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::gate) enum Dialect {
    #[default]
    Ietf10,
    Ietf7,
    Ietf6,
    RateLimit,
    XRateLimit,
    XRateLimitList,
    None,
}

impl Dialect {
    pub(in crate::gate) fn is_ietf(self) -> bool {
        matches!(self, Self::Ietf10 | Self::Ietf7 | Self::Ietf6)
    }
}

/// How a reset is written. It is always rounded up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gate) enum ResetForm {
    Delay,
    UnixSeconds,
    UnixMilliseconds,
}

const RATELIMIT: [&str; 3] = ["RateLimit-Limit", "RateLimit-Remaining", "RateLimit-Reset"];
const X_RATELIMIT: [&str; 3] = ["X-RateLimit-Limit", "X-RateLimit-Remaining", "X-RateLimit-Reset"];

impl Response {
    pub(in crate::gate) fn headers(
        &self,
        verdict: &Verdict,
        visit: &mut dyn FnMut(&'static str, &str),
    ) {
        if verdict.found.refusal.is_some() {
            return visit("Content-Type", PROBLEM_JSON);
        }
        let mut out = Out { visit, value: Buffer::new() };
        if let Some(binding) = verdict.found.binding() {
            self.limit_headers(verdict, binding, &mut out);
        } else if verdict.found.ban.is_some() {
            // No rule applies, but the clients of these dialects may be watching only the reset.
            let figures = [0, 0, self.reset(verdict)];
            match self.dialect {
                Dialect::RateLimit => out.numbers(RATELIMIT, figures),
                Dialect::XRateLimit => out.numbers(X_RATELIMIT, figures),
                _ => {}
            }
        }
        if !verdict.allowed() {
            out.number("Retry-After", retry_after(verdict));
            (out.visit)("Content-Type", &self.content_type);
        }
    }

    fn limit_headers(&self, verdict: &Verdict, binding: &Figures, out: &mut Out<'_>) {
        let (policy, limits) = (verdict.policy(), verdict.found.limits.as_slice());
        let figures = [binding.capacity, remaining(verdict, binding), self.reset(verdict)];
        let capped @ [limit, left, reset] = figures.map(|figure| figure.min(MAX_INTEGER));

        let unnamed_policy = |out: &mut Out<'_>| {
            out.list("RateLimit-Policy", &distinct_quotas(limits), |value, figures| {
                let (quota, window) = quota_and_window(figures);
                write!(value, "{quota};w={window}")
            });
        };
        match self.dialect {
            Dialect::Ietf10 => {
                out.list("RateLimit-Policy", limits, |value, figures| {
                    let (quota, window) = quota_and_window(figures);
                    write!(value, "{};q={quota};", LimitName(policy, figures))?;
                    match figures.is_of_permits() {
                        true => write!(value, "qu=\"concurrent-requests\""),
                        false => write!(value, "w={window}"),
                    }
                });
                out.text(
                    "RateLimit",
                    format_args!("{};r={left};t={reset}", LimitName(policy, binding)),
                );
            }
            Dialect::Ietf7 => {
                out.text(
                    "RateLimit",
                    format_args!("limit={limit}, remaining={left}, reset={reset}"),
                );
                unnamed_policy(out);
            }
            Dialect::Ietf6 => {
                out.numbers(RATELIMIT, capped);
                unnamed_policy(out);
            }
            Dialect::RateLimit => out.numbers(RATELIMIT, figures),
            Dialect::XRateLimit => out.numbers(X_RATELIMIT, figures),
            Dialect::XRateLimitList => {
                let left =
                    |it: &Figures| if verdict.found.ban.is_some() { 0 } else { it.remaining };
                let ban = verdict.found.ban.map_or(Span::ZERO, |ban| ban.left);
                let reset =
                    |it: &Figures| self.spell(verdict, told(it.wait.max(ban)).max(it.reset));
                out.list("X-RateLimit", limits, |value, it| {
                    write!(value, "{}", it.capacity.saturating_sub(it.remaining))
                });
                out.list("X-RateLimit-Remaining", limits, |value, it| {
                    write!(value, "{}", left(it))
                });
                out.list("X-RateLimit-Reset", limits, |value, it| write!(value, "{}", reset(it)));
            }
            Dialect::None => {}
        }
    }

    /// The reset header's value. It is never before the same request would pass.
    pub(super) fn reset(&self, verdict: &Verdict) -> u64 {
        // The IETF's drafts have a denial's delay name the same moment as `Retry-After`.
        if self.reset == ResetForm::Delay && !verdict.allowed() {
            return retry_after(verdict);
        }
        let reset = verdict.found.reset();
        self.spell(verdict, told(verdict.found.wait()).max(reset))
    }

    fn spell(&self, verdict: &Verdict, delay: Span) -> u64 {
        match self.reset {
            ResetForm::Delay => delay.0.div_ceil(SECOND),
            ResetForm::UnixSeconds => (verdict.found.at + delay).0.div_ceil(SECOND),
            ResetForm::UnixMilliseconds => (verdict.found.at + delay).0.div_ceil(SECOND / 1000),
        }
    }
}

/// A denial says 0 even if a smaller cost would fit, so that no client takes it for leave to go on.
fn remaining(verdict: &Verdict, binding: &Figures) -> u64 {
    if verdict.allowed() { binding.remaining } else { 0 }
}

/// Drafts 6 and 7 tell policies apart by their quotas, so of those with the same they get the tightest. They have no
/// way to list a cap on calls in flight.
fn distinct_quotas(limits: &[Figures]) -> ArrayVec<Figures, MAX_LIMITS> {
    let mut distinct = ArrayVec::<Figures, MAX_LIMITS>::new();
    for figures in limits.iter().filter(|it| !it.is_of_permits()) {
        match distinct.iter_mut().find(|it| quota_and_window(it).0 == quota_and_window(figures).0) {
            Some(rival) if figures.tightness() > rival.tightness() => *rival = *figures,
            Some(_) => {}
            None => distinct.push(*figures),
        }
    }
    distinct
}

/// A window is whole seconds, so any other is stretched, and its quota with it.
fn quota_and_window(&Figures { count, period, .. }: &Figures) -> (u64, u64) {
    let window = period.0.div_ceil(SECOND);
    let stretched = u128::from(count) * u128::from(window * SECOND);
    let quota = stretched.checked_div(period.0.into()).unwrap_or(count.into());
    (quota.min(MAX_INTEGER.into()) as u64, window)
}

struct Out<'a> {
    visit: &'a mut dyn FnMut(&'static str, &str),
    value: Buffer,
}

impl Out<'_> {
    fn number(&mut self, name: &'static str, number: u64) {
        (self.visit)(name, itoa::Buffer::new().format(number));
    }

    fn numbers(&mut self, names: [&'static str; 3], numbers: [u64; 3]) {
        names.into_iter().zip(numbers).for_each(|(name, number)| self.number(name, number));
    }

    fn text(&mut self, name: &'static str, text: fmt::Arguments<'_>) {
        self.list(name, &[text], |value, text| value.write_fmt(*text));
    }

    fn list<T>(
        &mut self,
        name: &'static str,
        items: &[T],
        write: impl Fn(&mut Buffer, &T) -> fmt::Result,
    ) {
        self.value.clear();
        let written = items.iter().enumerate().try_for_each(|(place, item)| {
            self.value.write_str(if place == 0 { "" } else { ", " })?;
            write(&mut self.value, item)
        });
        if written.is_ok() && !items.is_empty() {
            (self.visit)(name, &self.value);
        }
    }
}
