//! Decides under a policy, and keeps a list of the bans.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::Path;
use std::time::Duration;

use tidegate::{Gate, GateStats, ManualClock, Outcome, Request, Verdict};

use super::endings::Endings;
use super::stand_ins::StandIns;
use super::{Answer, Judge, Sharing, Shortfalls};
use crate::error::Error;
use crate::log::{Call, Client, Ending, FORWARDED_FOR, Need, Record, Time, Wants};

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
    stand_ins: StandIns,
    sharing: Sharing,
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
        let (built_ins, stand_ins, sharing, bans, latest) = Default::default();
        Ok(Self { gate, wants, endings, built_ins, stand_ins, sharing, title, bans, latest })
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
        let call = record.call.as_deref().unwrap_or(&blank);
        let Call { method, target, attributes, headers, ending } = call;
        let is_own = |(name, _): &&(String, String)| !BUILT_IN.contains(&name.as_str());
        let own: Option<Vec<_>> = (!attributes.iter().all(|it| is_own(&it)))
            .then(|| attributes.iter().filter(is_own).cloned().collect());
        self.built_ins += u64::from(own.is_some());
        let attributes = own.as_ref().unwrap_or(attributes);
        let (peer, host_name) = match &record.client {
            Some(Client::Address(address)) => (Some(*address), None),
            Some(client @ Client::Name(name)) if !client.is_unix() => {
                (Some(self.stand_ins.address(name)), Some(&**name))
            }
            _ => (None, None),
        };
        let bare = Request::new(method, target).attributes(attributes).cost(record.cost);
        let bare = peer.map_or(bare, |peer| bare.peer(peer));
        let request = bare.headers(headers);
        if let (Some(list), Some(client)) = (call.header(FORWARDED_FOR), &record.client)
            && self.gate.attribute(&request, "ip") == self.gate.attribute(&bare, "ip")
        {
            self.sharing.ignores(list, client);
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

        let value = |name| match (self.gate.attribute(&request, name), peer.zip(host_name)) {
            (Some(value), Some((stand_in, host))) if value.parse() == Ok(stand_in) => host.into(),
            (value, _) => value.unwrap_or_default(),
        };
        for name in verdict.key() {
            key.extend([if key.is_empty() { "" } else { ", " }, name, " ", &value(name)]);
        }
        if verdict.key().eq(["ip"]) {
            self.sharing.counts_by_client(key);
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

    fn sharing(&self) -> &Sharing {
        &self.sharing
    }

    fn evictions(&self) -> u64 {
        let stats = self.gate.stats();
        stats.evictions + stats.bans_dropped + self.stand_ins.forgotten()
    }

    fn policy_results(&self) -> Option<PolicyResults<'_>> {
        Some(PolicyResults { stats: self.gate.stats(), bans: &self.bans })
    }

    fn shortfalls(&self) -> Shortfalls {
        let (gaps, cut_short) = (self.endings.gaps(), self.endings.cut_short());
        Shortfalls { gaps, cut_short, built_ins: self.built_ins }
    }
}
