//! A gate's counters, as structs and as Prometheus text.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use tidegate::{Outcome, RuleStats};

use super::tidegate_gate;
use crate::arguments::{invalid, required, text};
use crate::buffer::Buffer;
use crate::status::{guard, tidegate_status};

/// A gate's counters. Checks that run while they are read may or may not be in them.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_gate_stats {
    /// Requests with `TIDEGATE_OUTCOME_ALLOWED`.
    pub allowed: u64,
    /// Requests with `TIDEGATE_OUTCOME_UNLIMITED`.
    pub unlimited: u64,
    /// Requests with `TIDEGATE_OUTCOME_EXEMPT`.
    pub exempt: u64,
    /// Requests with `TIDEGATE_OUTCOME_DENIED`.
    pub denied: u64,
    /// Requests with `TIDEGATE_OUTCOME_BANNED`.
    pub banned: u64,
    /// Requests with `TIDEGATE_OUTCOME_REFUSED`.
    pub refused: u64,
    /// Bans that denials started.
    pub bans_started: u64,
    /// Denials that should have started a ban, and found no room for it.
    pub bans_dropped: u64,
    /// Bans that are running, those made by hand included. On Redis, those that this gate has met.
    pub bans_running: u64,
    /// Live keys dropped from full tables.
    pub evictions: u64,
    /// Policies that took the place of another.
    pub reloads: u64,
    /// Reloads that left the old policy in force.
    pub failed_reloads: u64,
    /// Verdicts that were `degraded`.
    pub degraded: u64,
    /// The live keys that the smallest table has room for, with none lost, or 0 if there is no rule.
    /// On Redis, those that can be counted during an outage.
    pub capacity: u64,
    /// The most memory that the tables and bans can come to take, or the size of the state file.
    pub bytes: u64,
    /// 1 if a table has less room than the docs promise. `tidegate_gate_warnings` says which.
    pub undersized: u64,
    /// Zero, until a later release gives it a meaning.
    pub reserved: [u64; 8],
}

/// One rule's counters. They last through reloads for as long as a rule has that name.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_rule_stats {
    /// Requests that passed under it.
    pub allowed: u64,
    /// Requests that it denied. One that only another rule denied is not counted here at all.
    pub denied: u64,
    /// Requests that it would have denied, and let pass in shadow mode.
    pub would_deny: u64,
    /// Requests that had neither its key nor its fallback.
    pub missing_key: u64,
    /// Zero, until a later release gives it a meaning.
    pub reserved: [u64; 8],
}

/// Reads the counters. While there are bans, counting them can take milliseconds.
///
/// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_gate_read_stats(
    gate: Option<&tidegate_gate>,
    stats: Option<&mut MaybeUninit<tidegate_gate_stats>>,
) -> tidegate_status {
    guard(|| {
        let (gate, out) = (required(gate, "gate")?, required(stats, "stats")?);
        let stats = gate.0.stats();
        out.write(tidegate_gate_stats {
            allowed: stats.requests(Outcome::Allowed),
            unlimited: stats.requests(Outcome::Unlimited),
            exempt: stats.requests(Outcome::Exempt),
            denied: stats.requests(Outcome::Denied),
            banned: stats.requests(Outcome::Banned),
            refused: stats.requests(Outcome::Refused),
            bans_started: stats.bans_started,
            bans_dropped: stats.bans_dropped,
            bans_running: stats.bans_running,
            evictions: stats.evictions,
            reloads: stats.reloads,
            failed_reloads: stats.failed_reloads,
            degraded: stats.degraded,
            capacity: stats.capacity,
            bytes: stats.bytes,
            undersized: stats.undersized.into(),
            reserved: Default::default(),
        });
        Ok(())
    })
}

/// Reads the counters of the rule with that name. It takes as long as reading all of them, which
/// `tidegate_gate_prometheus` does.
///
/// NULL: none. Ownership: borrows. Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_read_rule_stats(
    gate: Option<&tidegate_gate>,
    rule: *const c_char,
    stats: Option<&mut MaybeUninit<tidegate_rule_stats>>,
) -> tidegate_status {
    guard(|| {
        let (gate, out) = (required(gate, "gate")?, required(stats, "stats")?);
        // SAFETY: the header asks for a C string.
        let name = unsafe { text(rule, "rule") }?;
        let rule = gate.0.stats().rules.into_iter().find(|rule| rule.name == name);
        let RuleStats { allowed, denied, would_deny, missing_key, .. } =
            rule.ok_or_else(|| invalid(format_args!("the policy has no rule named {name:?}")))?;
        let reserved = Default::default();
        out.write(tidegate_rule_stats { allowed, denied, would_deny, missing_key, reserved });
        Ok(())
    })
}

/// Writes all the counters in Prometheus's text format, to serve as "text/plain; version=0.0.4".
/// They may grow between two calls, so repeat until the buffer is large enough.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
/// Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_prometheus(
    gate: Option<&tidegate_gate>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let stats = required(gate, "gate")?.0.stats();
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.text(stats.prometheus())
    })
}

/// `tidegate_gate_prometheus`, for all gates that have ever used this gate's state file, in any
/// process. On another store, which keeps no counters, it is `TIDEGATE_INVALID_ARGUMENT`.
///
/// NULL: `needed`; `buffer` if `capacity` is 0. Ownership: borrows.
/// Threads: any, and it holds up no check.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_gate_host_prometheus(
    gate: Option<&tidegate_gate>,
    buffer: *mut c_char,
    capacity: usize,
    needed: Option<&mut MaybeUninit<usize>>,
) -> tidegate_status {
    guard(|| {
        let stats = required(gate, "gate")?.0.host_stats();
        let stats = stats.ok_or_else(|| invalid("only a state file keeps the host's counters"))?;
        // SAFETY: the header asks for `capacity` bytes at `buffer`.
        unsafe { Buffer::new(buffer, capacity, needed) }?.text(stats.prometheus())
    })
}
