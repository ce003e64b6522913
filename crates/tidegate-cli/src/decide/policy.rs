//! Decides under a policy, and keeps a list of the bans.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::Path;
use std::time::Duration;

use tidegate::{Gate, GateStats, ManualClock, Outcome, Request, Verdict};

use super::endings::Endings;
use super::{Answer, Judge, Shortfalls};
use crate::error::Error;
use crate::log::{Call, Client, Ending, Need, Record, Time, Wants};

const MAX_BANS_LISTED: usize = 1000;
/// A line has fields of its own for these. To pass `ip` as an attribute would put it in the client's place.
const BUILT_IN: [&str; 3] = ["ip", "method", "path"];

/// What a replay under a policy adds to its report.
pub(crate) struct PolicyResults<'a> {
    pub(crate) stats: GateStats,
    /// The first of those that started.
    pub(crate) bans: &'a [StartedBan],
}

pub(crate) struct StartedBan {
    pub(crate) time: Time,
    pub(crate) attribute: String,
    pub(crate) value: String,
    /// `None` for ever.
    pub(crate) length: Option<Duration>,
}

pub(super) struct ByPolicy {
    gate: Gate,
    wants: Wants,
    endings: Endings,
    /// The lines that had a built-in attribute.
    built_ins: u64,
    title: String,
    bans: Vec<StartedBan>,
    latest: Option<Verdict>,
}

impl ByPolicy {
    pub(super) fn open(
        path: &Path,
        max_keys: Option<NonZeroUsize>,
        clock: ManualClock,
        err: &mut dyn Write,
    ) -> Result<Self, Error> {
        let mut builder = Gate::builder().clock(clock.clone());
        if let Some(max_keys) = max_keys {
            builder = builder.max_keys(max_keys.get());
        }
        let (gate, wants) = crate::policy::open_for_replay(builder, path, err)?;
        let (endings, title) = (Endings::new(&wants, clock), path.display().to_string());
        Ok(Self { gate, wants, endings, built_ins: 0, title, bans: Vec::new(), latest: None })
    }
}

impl Judge for ByPolicy {
    fn title(&self) -> &str {
        &self.title
    }

    fn need(&self) -> Need {
        Need::Call(self.wants.clone())
    }

    fn decide(&mut self, record: &Record, key: &mut String) -> Answer<'_> {
        let blank = Call::default();
        let Call { method, target, attributes, headers, ending } =
            record.call.as_deref().unwrap_or(&blank);
        let is_own = |(name, _): &&(String, String)| !BUILT_IN.contains(&name.as_str());
        let own: Option<Vec<_>> = (!attributes.iter().all(|it| is_own(&it)))
            .then(|| attributes.iter().filter(is_own).cloned().collect());
        self.built_ins += u64::from(own.is_some());
        let attributes = own.as_ref().unwrap_or(attributes);
        let mut request =
            Request::new(method, target).attributes(attributes).headers(headers).cost(record.cost);
        if let Some(Client::Address(address)) = record.client {
            request = request.peer(address);
        }
        self.endings.advance(&self.gate, record.time);
        let verdict = self.gate.check(&request);
        if verdict.is_open() {
            let unknown = Ending::default();
            self.endings.follow(
                &self.gate,
                &request,
                &verdict,
                ending.as_deref().unwrap_or(&unknown),
            );
        }

        let value = |name| self.gate.attribute(&request, name).unwrap_or_default();
        for name in verdict.key() {
            key.extend([if key.is_empty() { "" } else { ", " }, name, " ", &value(name)]);
        }
        if let Some(rule) = verdict.rule().filter(|_| key.is_empty()) {
            key.extend(["(the shared quota of ", rule, ")"]);
        } else if verdict.outcome() == Outcome::Refused {
            key.push_str("(refused)");
        }
        for (name, length) in verdict.new_bans().take(MAX_BANS_LISTED - self.bans.len()) {
            self.bans.push(StartedBan {
                time: record.time,
                attribute: name.into(),
                value: value(name),
                length,
            });
        }
        Answer::Policy(self.latest.insert(verdict))
    }

    fn evictions(&self) -> u64 {
        let stats = self.gate.stats();
        stats.evictions + stats.bans_dropped
    }

    fn policy_results(&self) -> Option<PolicyResults<'_>> {
        Some(PolicyResults { stats: self.gate.stats(), bans: &self.bans })
    }

    fn shortfalls(&self) -> Shortfalls {
        let (gaps, cut_short) = (self.endings.gaps(), self.endings.cut_short());
        Shortfalls { gaps, cut_short, built_ins: self.built_ins }
    }
}
