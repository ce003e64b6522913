//! Tells a person which rules a request meets, and why.

use std::time::Duration;

use tidegate_core::{Answer, Manner, Operation, Span, Verb, complete};

use super::Gate;
use super::ban::Ban;
use super::error::Quoted;
use super::facts::{Facts, Refusal};
use super::in_force::InForce;
use super::path::{Readings, Target, without_last_slash};
use super::policy::{Attribute, Id, Method, Mismatch, Rule, Selector};
use super::request::Request;
use super::usage::Source;
use super::verdict::{Findings, finite};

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
        self.look_at_file();
        if self.store.overrides_are_due() {
            _ = self.refresh_stored();
        }
        let in_force = self.in_force.load();
        let explain =
            |facts: &Facts<'_>| Explainer { gate: self, in_force: &in_force, facts }.lines();
        let lines = Facts::read(&in_force.policy, request, explain).and_then(|lines| lines);
        match lines {
            Ok(lines) => lines.join("\n") + "\n",
            Err(refusal) => {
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
    fn lines(&self) -> Result<Vec<String>, Refusal> {
        let (facts, policy) = (self.facts, self.facts.policy);
        let (exemption, mut met) = (policy.exemption(facts)?, Vec::new());
        policy.each_rule(facts, &mut |id, facts| {
            let terms = exemption.is_none().then(|| Explainer { facts, ..*self }.terms(id));
            let terms = (id, terms.unwrap_or(Ok((Vec::new(), true))));
            if !met.contains(&terms) {
                met.push(terms);
            }
        })?;
        let applied: Vec<_> = met.iter().map(|&(id, _)| id).collect();

        let (readings, mut lines) = (self.readings()?, Vec::new());
        self.request(&readings, &mut lines);
        if !policy.exemptions.is_empty() {
            lines.push("\nExemptions".into());
        }
        for it in &policy.exemptions {
            let answer =
                self.why_not(&it.selector, &readings, exemption.is_none()).unwrap_or("yes".into());
            lines.push(format!("  line {}: {answer}", it.line));
        }
        let mut denying = Vec::new();
        for (group, name) in policy.groups.iter().enumerate() {
            lines.push(format!("\nRules of group {name}"));
            for (id, rule) in (0..).zip(&policy.rules).filter(|(_, rule)| rule.group == group) {
                let head = format!("  {} (line {})", rule.name, rule.line);
                if !applied.contains(&id) {
                    let reason = self.why_not(&rule.selector, &readings, false);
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
                    let mut fits = true;
                    for (_, terms) in met.iter().filter(|(it, _)| *it == id) {
                        let (terms, passes) = terms.clone()?;
                        lines.extend(terms);
                        fits &= passes;
                    }
                    if !fits && !rule.shadow {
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
        Ok(lines)
    }

    /// Each form in which a router may match the path.
    fn readings(&self) -> Result<Vec<Vec<u8>>, Refusal> {
        let (Facts { policy, request, .. }, mut all) = (self.facts, Vec::new());
        let mut readings = Readings::default();
        readings.find(if policy.reads_paths { Target::new(request.target).path } else { b"" })?;
        for reading in readings.iter() {
            policy.routing.aliases(reading, request.root, |alias| all.push(alias.path.to_vec()));
        }
        all.sort_unstable();
        all.dedup();
        Ok(all)
    }

    fn request(&self, readings: &[Vec<u8>], lines: &mut Vec<String>) {
        let (facts, attributes) = (self.facts, &self.facts.policy.attributes);
        lines.push("Request".into());
        let others = readings
            .iter()
            .filter(|it| facts.policy.reads_paths && without_last_slash(it) != facts.path);
        let others: Vec<_> =
            others.map(|it| Quoted(&String::from_utf8_lossy(it)).to_string()).collect();
        for attribute in attributes.names().filter_map(|name| attributes.find(name)) {
            let note = match (attribute, facts.other_method) {
                (Attribute::METHOD, Some(other)) => {
                    format!(" (and {:?}, by its header)", facts.policy.methods.name(other))
                }
                (Attribute::METHOD, _) if facts.method == Method::HEAD => {
                    " (HEAD counts as GET unless a rule names it)".into()
                }
                (Attribute::PATH, _) if !others.is_empty() => {
                    format!(" (some servers read it as {})", others.join(" or "))
                }
                _ => String::new(),
            };
            lines.push(format!("  {}{note}", self.attribute(attribute)));
        }
    }

    fn attribute(&self, attribute: Attribute) -> String {
        let name = &self.facts.policy.attributes[attribute].name;
        match self.facts.value(attribute) {
            Some(value) => format!("{name} is {}", Quoted(&value.to_text())),
            None => format!("{name} is missing"),
        }
    }

    /// With `needs_all`, the selector has to match each of the readings.
    fn why_not(
        &self,
        selector: &Selector,
        readings: &[Vec<u8>],
        needs_all: bool,
    ) -> Option<String> {
        let facts = self.facts;
        let matches = |path: &[u8]| selector.paths.iter().any(|pattern| pattern.matches(path));
        let reason = match selector.mismatch(facts.method.with_get(), facts) {
            Some(Mismatch::Method) => "the method differs".into(),
            _ if !readings.iter().any(|it| matches(without_last_slash(it))) => {
                "the path differs".into()
            }
            _ if needs_all && !readings.iter().all(|it| matches(it)) => {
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

    /// A rule's key, cost and limits, and whether the request fits them.
    fn terms(&self, id: Id) -> Result<(Vec<String>, bool), Refusal> {
        let (facts, rule) = (self.facts, self.facts.policy.rule(id));
        let mut claim = self.gate.claim(self.in_force, id, facts, facts.request.limits)?;
        let source = self.gate.trace(&mut claim, facts);
        let parts: Vec<_> = rule.keyings[usize::from(claim.keying)]
            .parts
            .iter()
            .map(|&it| self.attribute(it))
            .collect();
        let key = match (claim.lacks_key, parts.as_slice()) {
            _ if claim.barred => "missing, so the request is denied".into(),
            (true, _) if claim.limits.is_empty() && claim.in_flight.is_none() => {
                "missing, so the request is not limited".into()
            }
            (true, _) => "missing, so it shares one quota with all such requests".into(),
            (false, []) => "one for all requests".into(),
            (false, parts) => {
                parts.join(", ") + if claim.keying > 0 { " (the fallback)" } else { "" }
            }
        };
        let mut lines = vec![format!("    key: {key}\n    cost: {}", claim.cost)];

        let origin = match source {
            Source::Rule => String::new(),
            source => format!(", {source}"),
        };
        if claim.limits.is_empty() && !claim.lacks_key && !origin.is_empty() {
            lines.push(format!("    limit: none{origin}"));
        }
        let (standing, _) = self.gate.standing(claim);
        for (limit, figures) in claim.limits.limits().zip(&standing) {
            let wait = if figures.denies {
                format!(", denied {}", lasting(figures.wait))
            } else {
                String::new()
            };
            let (algorithm, left) = (rule.algorithm, figures.remaining);
            lines.push(format!("    limit: {limit} ({algorithm}){origin}; {left} left{wait}"));
        }
        for figures in standing.iter().filter(|figures| figures.is_of_permits()) {
            lines.push(format!(
                "    in flight: at most {}; {} free",
                figures.count, figures.remaining
            ));
        }
        Ok((lines, standing.iter().all(|figures| !figures.denies)))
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
        complete(self.gate.store.session(Manner::Blocking).run(look, |answer| {
            if let Answer::Ban { key, status } = answer {
                self.gate.record(suspects.by[key], status, &mut found);
            }
        }));
        found.ban
    }
}

pub(super) fn lasting(span: Span) -> String {
    let seconds = |wait: Duration| wait.as_nanos().div_ceil(1_000_000_000);
    finite(span).map_or("for ever".into(), |wait| format!("for {} s", seconds(wait)))
}
