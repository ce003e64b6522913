//! Tells a person which rules a request meets, and why.

use std::time::Duration;

use tidegate_core::{Answer, Manner, Operation, Span, Verb, complete};

use super::ban::Ban;
use super::claim::Claim;
use super::error::Quoted;
use super::facts::{Facts, Refusal};
use super::in_force::InForce;
use super::policy::{Applied, Attribute, Id, Method, Mismatch, Rule, Selector};
use super::request::Request;
use super::verdict::{Figures, Findings, finite};
use super::{Gate, path};

impl Gate {
    /// Says how the policy reads a request, which rules apply to it, and why the others do not.
    /// It charges nothing. The text is for people, may change, and shows the request's keys.
    ///
    /// ```
    /// let policy = "version = 1\nrule = [{ name = 'w', methods = 'POST', key = 'ip', limit = '5/s' }]";
    /// let text = tidegate::Gate::new(policy)?.explain(&tidegate::Request::new("GET", "/"));
    /// assert!(text.contains("w (line 2): no, the method differs"));
    /// # Ok::<(), tidegate::GateError>(())
    /// ```
    pub fn explain(&self, request: &Request<'_>) -> String {
        let in_force = self.in_force.load();
        let lines = path::read(request.target, |path| {
            let mut facts = Facts::new(&in_force.policy, request, path.ok_or(Refusal::LongPath)?);
            facts.gather(request)?;
            Ok(Explainer { gate: self, in_force: &in_force, facts: &facts }.lines())
        });
        match lines {
            Ok(lines) => lines.join("\n") + "\n",
            Err::<_, Refusal>(refusal) => {
                format!("Result: refused. {}\n", refusal.describe(&in_force.policy))
            }
        }
    }
}

struct Explainer<'a> {
    gate: &'a Gate,
    in_force: &'a InForce,
    facts: &'a Facts<'a>,
}

impl Explainer<'_> {
    fn lines(&self) -> Vec<String> {
        let (facts, policy) = (self.facts, self.facts.policy);
        let (exemption, mut applied) = (policy.exemption(facts), Applied::new());
        policy.select(facts, &mut applied);

        let mut lines = self.request();
        if !policy.exemptions.is_empty() {
            lines.push("\nExemptions".into());
        }
        for it in &policy.exemptions {
            let answer = self.why_not(&it.selector, true).unwrap_or("yes".into());
            lines.push(format!("  line {}: {answer}", it.line));
        }
        let mut denying = Vec::new();
        for (group, name) in policy.groups.iter().enumerate() {
            lines.push(format!("\nRules of group {name}"));
            for (id, rule) in (0..).zip(&policy.rules).filter(|(_, rule)| rule.group == group) {
                let head = format!("  {} (line {})", rule.name, rule.line);
                if !applied.contains(&id) {
                    let reason = self.why_not(&rule.selector, false);
                    lines.push(format!(
                        "{head}: {}",
                        reason.unwrap_or_else(|| self.beaten(rule, &applied))
                    ));
                } else if exemption.is_some() {
                    lines.push(format!("{head}: no, the request is exempt"));
                } else {
                    lines.push(format!(
                        "{head}: yes{}",
                        if rule.shadow { ", as a shadow" } else { "" }
                    ));
                    if !self.terms(id, &mut lines) && !rule.shadow {
                        denying.push(rule.name.as_str());
                    }
                }
            }
        }

        let result = match (exemption, self.ban()) {
            (Some(it), ban) if it.even_if_banned || ban.is_none() => {
                format!("exempt, by line {}", it.line)
            }
            (_, Some(ban)) => {
                format!("banned by {} {}", policy.attributes[ban.by].name, lasting(ban.left))
            }
            _ if !denying.is_empty() => format!("denied by {}", denying.join(" and ")),
            _ if applied.is_empty() => "allowed, since no rule applies".into(),
            _ => "allowed".into(),
        };
        lines.push(format!("\nResult: {result}"));
        lines
    }

    fn request(&self) -> Vec<String> {
        let (facts, attributes) = (self.facts, &self.facts.policy.attributes);
        let mut lines = vec!["Request".to_owned()];
        for attribute in attributes.names().filter_map(|name| attributes.find(name)) {
            let note = match (attribute, facts.path.literal) {
                (Attribute::METHOD, _) if facts.method == Method::HEAD => {
                    " (HEAD counts as GET unless a rule names it)".into()
                }
                (Attribute::PATH, Some(literal)) => {
                    format!(
                        " (some servers read it as {})",
                        Quoted(&String::from_utf8_lossy(literal))
                    )
                }
                _ => String::new(),
            };
            lines.push(format!("  {}{note}", self.attribute(attribute)));
        }
        lines
    }

    fn attribute(&self, attribute: Attribute) -> String {
        let name = &self.facts.policy.attributes[attribute].name;
        match self.facts.value(attribute) {
            Some(value) => format!("{name} is {}", Quoted(&value.to_text())),
            None => format!("{name} is missing"),
        }
    }

    fn why_not(&self, selector: &Selector, is_exemption: bool) -> Option<String> {
        let (facts, path) = (self.facts, self.facts.path);
        let matches =
            |reading: &[u8]| selector.paths.iter().any(|pattern| pattern.matches(reading));
        let reason = match selector.mismatch(facts.method.with_get(), facts) {
            Some(Mismatch::Method) => "the method differs".into(),
            _ if !matches(path.normal) && (is_exemption || !path.literal.is_some_and(matches)) => {
                "the path differs".into()
            }
            _ if is_exemption && !path.sent.is_none_or(matches) => {
                "the path as it was sent differs".into()
            }
            Some(Mismatch::Attribute(attribute)) => self.attribute(attribute),
            Some(Mismatch::Address) => "the address is not among its addresses".into(),
            None => return None,
        };
        Some(format!("no, {reason}"))
    }

    /// For a rule that matches, and yet does not apply.
    fn beaten(&self, rule: &Rule, applied: &[Id]) -> String {
        let rivals = applied.iter().map(|&id| self.facts.policy.rule(id));
        let mut rivals =
            rivals.filter(|rival| rival.group == rule.group && (rule.shadow || !rival.shadow));
        format!("no, {} takes it first", rivals.next().map_or("another rule", |rival| &rival.name))
    }

    /// Adds a rule's key, cost and limits, and says whether the request fits them.
    fn terms(&self, id: Id, lines: &mut Vec<String>) -> bool {
        let (facts, rule) = (self.facts, self.facts.policy.rule(id));
        let claim = Claim::new(self.in_force, id, facts, &self.gate.store);
        let parts: Vec<_> = rule.keyings[usize::from(claim.keying)]
            .parts
            .iter()
            .map(|&it| self.attribute(it))
            .collect();
        let key = match (claim.lacks_key, parts.as_slice()) {
            _ if claim.barred => "missing, so the request is denied".into(),
            (true, _) if claim.limits.is_none() => "missing, so the request is not limited".into(),
            (true, _) => "missing, so it shares one quota with all such requests".into(),
            (false, []) => "one for all requests".into(),
            (false, parts) => {
                parts.join(", ") + if claim.keying > 0 { " (the fallback)" } else { "" }
            }
        };
        lines.push(format!("    key: {key}\n    cost: {}", claim.cost));

        let set = self.in_force.overrides.find(id, facts, &self.gate.store);
        let (limits, origin) = match (set, rule.overriding(facts)) {
            (Some(set), _) => (set, ", by an override that was set while running".into()),
            (None, Some(it)) => {
                (facts.policy.limits_of(it.quota), format!(", by the override on line {}", it.line))
            }
            (None, None) => (facts.policy.limits_of(rule.quota), String::new()),
        };
        if limits.is_none() {
            lines.push(format!("    limit: none{origin}"));
        }
        let standing = self.standing(claim);
        for (limit, figures) in claim.limits.iter().flat_map(|it| it.limits().iter()).zip(&standing)
        {
            let wait = if figures.denies {
                format!(", denied {}", lasting(figures.wait))
            } else {
                String::new()
            };
            let (algorithm, left) = (rule.algorithm, figures.remaining);
            lines.push(format!("    limit: {limit} ({algorithm}){origin}; {left} left{wait}"));
        }
        standing.iter().all(|figures| !figures.denies)
    }

    fn standing(&self, claim: Claim<'_>) -> Vec<Figures> {
        let mut standing = Vec::new();
        self.run(Operation::apply(Verb::Peek, &[claim.ask()]), |answer| {
            if let Answer::Reading { place, reading, .. } = answer {
                standing.push(claim.figures(place, reading));
            }
        });
        standing
    }

    /// The longest of the request's bans.
    fn ban(&self) -> Option<Ban> {
        let (suspects, mut found) = (self.gate.suspects(self.facts), Findings::default());
        let look = Operation::Apply {
            verb: Verb::Peek,
            asks: &[],
            unless_banned: &suspects.keys,
            wants_next: false,
        };
        self.run(look, |answer| {
            if let Answer::Ban { key, status } = answer {
                self.gate.record(suspects.by[key], status, &mut found);
            }
        });
        found.ban
    }

    fn run(&self, operation: Operation<'_>, hear: impl FnMut(Answer)) {
        complete(self.gate.store.session(Manner::Blocking).run(operation, hear));
    }
}

fn lasting(span: Span) -> String {
    let seconds = |wait: Duration| wait.as_nanos().div_ceil(1_000_000_000);
    finite(span).map_or("for ever".into(), |wait| format!("for {} s", seconds(wait)))
}
