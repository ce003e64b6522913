//! What is wrong with the servers, and when to say so in the log.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Address;
use super::failure::Failure;

/// Calls that fail now and then are one outage, until there has been none for so long.
const CALM: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Health {
    /// The servers that no call waits for.
    pub(super) down: BTreeMap<Address, Failure>,
    /// What went wrong in the last exchange, short of a server being down.
    complaint: Option<String>,
    complained_at: Option<Instant>,
    /// When the outage began that the log has been told of.
    out_since: Option<Instant>,
}

/// A line for the log.
pub(super) enum News {
    Out(String),
    Back(Duration),
}

impl Health {
    pub(super) fn fault(&self) -> Option<String> {
        self.down.values().next().map(Failure::to_string).or_else(|| self.complaint.clone())
    }

    pub(super) fn complain(&mut self, complaint: Option<String>) {
        if complaint.is_some() {
            self.complained_at = Some(Instant::now());
        }
        self.complaint = complaint;
    }

    /// Forgets the servers that are not `still_down`. If they were the last, so are the complaints that they caused.
    pub(super) fn keep_down(&mut self, still_down: impl Fn(&Address) -> bool) {
        let had_any = !self.down.is_empty();
        self.down.retain(|node, _| still_down(node));
        if had_any && self.down.is_empty() {
            (self.complaint, self.complained_at) = (None, None);
        }
    }

    /// Whether an outage has begun or ended since this was last asked.
    pub(super) fn news(&mut self) -> Option<News> {
        let Some(since) = self.out_since else {
            let fault = self.fault()?;
            self.out_since = Some(Instant::now());
            return Some(News::Out(fault));
        };
        let is_calm = self.complained_at.is_none_or(|it| it.elapsed() >= CALM);
        (is_calm && self.down.is_empty() && self.complaint.is_none()).then(|| {
            self.out_since = None;
            News::Back(since.elapsed())
        })
    }
}
