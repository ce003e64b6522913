//! The script that decides on the server, and how it is spoken to.
//!
//! It only says what fits and keeps the records. The figures, which need wide division, are worked
//! out here from the [`Standing`](crate::standing::Standing)s that it reports.

pub(crate) mod names;
mod quick;
mod request;
mod response;
mod wire;

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use redis::Cmd;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

pub(crate) use names::slot;
pub(crate) use response::results;

use crate::step::Step;

const SOURCE: &str = concat!(
    include_str!("lua/quick.lua"),
    include_str!("lua/naturals.lua"),
    include_str!("lua/records.lua"),
    include_str!("lua/leases.lua"),
    include_str!("lua/gcra.lua"),
    include_str!("lua/windows.lua"),
    include_str!("lua/sliding_log.lua"),
    include_str!("lua/rolling_window.lua"),
    include_str!("lua/bans.lua"),
    include_str!("lua/holds.lua"),
    include_str!("lua/overrides.lua"),
    include_str!("lua/main.lua"),
);

/// Makes calls of the script, for the records of one namespace.
pub(crate) struct Script {
    namespace: String,
    /// The name that a server knows the script by.
    sha: String,
    /// The microseconds by which the servers' clocks were last seen to be ahead of this host's. Relaxed:
    /// it is an estimate, and publishes nothing.
    server_lead: AtomicI64,
}

impl Script {
    pub(crate) fn new(namespace: &str) -> Self {
        let sha = digest(&SHA1_FOR_LEGACY_USE_ONLY, SOURCE.as_bytes());
        let sha = sha.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        Self { namespace: namespace.into(), sha, server_lead: AtomicI64::new(0) }
    }

    /// Takes note of the time in a response. The script has no time zones, so a call brings the ends of the
    /// windows that are near the server's time.
    pub(crate) fn learn_time(&self, response: &[u8]) {
        if let Some(time) = response::server_time(response) {
            self.server_lead.store(time as i64 - own_time() as i64, Relaxed);
        }
    }

    /// The command that runs `steps`. One that comes `with_source` also teaches the server the script.
    pub(crate) fn call<'a>(
        &self,
        steps: impl Iterator<Item = &'a Step<'a>> + Clone,
        with_source: bool,
    ) -> Cmd {
        let keys = steps.clone().map(|step| step.keys().count()).sum::<usize>();
        let mut command = Cmd::with_capacity(keys + 5, 128 * (keys + 1));
        match with_source {
            true => command.arg("EVAL").arg(SOURCE),
            false => command.arg("EVALSHA").arg(&self.sha),
        };
        command.arg(keys);
        for step in steps.clone() {
            names::each(&self.namespace, step, |name| _ = command.arg(name));
        }
        let server_time = || own_time().saturating_add_signed(self.server_lead.load(Relaxed));
        command.arg(request::encode(steps.clone(), keys, server_time));
        let mut steps = steps;
        if let (Some(step), None) = (steps.next(), steps.next()) {
            command.arg(quick::encode(step));
        }
        command
    }
}

/// In Unix microseconds.
fn own_time() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u64)
}
