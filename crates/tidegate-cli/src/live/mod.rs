//! The commands that read or change a store which workers are using.
//!
//! None makes a store or adds to its size, and those that only read leave every byte as it was.

mod args;
mod json;
mod prose;

use std::io::Write;
use std::path::Path;

use serde_json::Value;
use tidegate::__private::usage::{self, Query, Usage};
use tidegate::__private::{Access, Stored, with_access};
use tidegate::Gate;

pub(crate) use args::Command;
use args::{Ban, Caller, Live, Override, Quotas, Unban};
pub(crate) use json::explanation;

use crate::error::Error;
use crate::text::Printable;

/// What a command has to say: for a person, and as JSON.
type Report = (String, Value);

pub(crate) fn run(
    command: &Command,
    out: &mut dyn Write,
    err: &mut dyn Write,
) -> Result<(), Error> {
    let (live, access) = match command {
        Command::Usage(Quotas { live, .. }) | Command::Metrics(live) => (live, Access::Look),
        Command::Reset(Quotas { live, .. })
        | Command::Ban(Ban { live, .. })
        | Command::Unban(Unban { live, .. })
        | Command::Override(Override { live, .. }) => (live, Access::Amend),
    };
    let Live { policy, store, json } = live;
    let gate = open(policy, store, access, err)?;
    let (text, value) = match command {
        Command::Usage(args) => with_query(args, |query| show(&gate, query, err)),
        Command::Reset(args) => with_query(args, |query| reset(&gate, query, err)),
        Command::Ban(args) => ban(&gate, args),
        Command::Unban(args) => unban(&gate, args, err),
        Command::Override(args) => change_override(&gate, args, err),
        Command::Metrics(_) => metrics(&gate, err),
    }?;
    if *json { writeln!(out, "{value}") } else { write!(out, "{text}") }.map_err(Error::Write)
}

/// A gate on a store that is there already, and that answers.
pub(crate) fn open(
    policy: &Path,
    store: &str,
    access: Access,
    err: &mut dyn Write,
) -> Result<Gate, Error> {
    if matches!(store, "memory" | "memory://") {
        let why = "no other process can reach a memory store; name a file://PATH or a Redis URL";
        return Err(Error::Order(why.into()));
    }
    let builder = with_access(Gate::builder().store(store), access);
    let gate = crate::policy::open(builder, policy, err)?;
    for rule in usage::rules_with_no_table(&gate) {
        warn(err, &format!("no worker has used the limits of rule {rule}; is this their policy?"));
    }
    Ok(gate)
}

fn warn(err: &mut dyn Write, warning: &str) {
    let _ = writeln!(err, "warning: {}", Printable(warning));
}

fn with_query<R>(args: &Quotas, run: impl FnOnce(Query<'_>) -> R) -> R {
    let carried: Vec<_> = args.rule.as_deref().zip(args.carried.as_ref()).into_iter().collect();
    run(Query { carried: &carried, ..query(&args.caller, args.rule.as_deref()) })
}

fn query<'a>(caller: &'a Caller, rule: Option<&'a str>) -> Query<'a> {
    Query { attributes: &caller.attributes, rule, carried: &[] }
}

/// Fails if the attributes name nothing that the policy counts or bans by.
fn look_up(gate: &Gate, query: Query<'_>, err: &mut dyn Write) -> Result<Usage, Error> {
    let usage = usage::of_caller(gate, query)?;
    if usage.quotas.is_empty() && usage.bans.is_empty() {
        return Err(no_rule(&usage));
    }
    for line in &usage.incomplete {
        warn(err, &format!("{line}, so it is left out; name all of that key"));
    }
    Ok(usage)
}

fn no_rule(usage: &Usage) -> Error {
    let hints: String = usage.incomplete.iter().map(|line| format!("; {line}")).collect();
    Error::Order(format!("no rule counts by those attributes{hints}"))
}

fn show(gate: &Gate, query: Query<'_>, err: &mut dyn Write) -> Result<Report, Error> {
    let usage = look_up(gate, query, err)?;
    Ok((prose::usage(&usage), json::usage(&usage)))
}

fn reset(gate: &Gate, query: Query<'_>, err: &mut dyn Write) -> Result<Report, Error> {
    let before = look_up(gate, query, err)?;
    if before.quotas.is_empty() {
        return Err(no_rule(&before));
    }
    usage::reset(gate, query)?;
    for ban in before.bans.iter().filter(|ban| ban.is_running()) {
        warn(err, &format!("{} is still banned; `tidegate unban` lifts that", prose::suspect(ban)));
    }
    Ok((prose::reset(&before.quotas), serde_json::json!({ "reset": json::quotas(&before.quotas) })))
}

/// The caller as it stands. Fails unless bans go by each of its attributes, so that none is changed alone.
fn suspects(gate: &Gate, caller: &Caller) -> Result<Usage, Error> {
    let mut usage = usage::of_caller(gate, query(caller, None))?;
    usage.bans.retain(|ban| caller.attributes.iter().any(|(name, _)| *name == ban.attribute));
    let mut names = caller.attributes.iter().map(|(name, _)| name);
    match names.find(|&name| usage.bans.iter().all(|ban| ban.attribute != *name)) {
        Some(name) => {
            Err(Error::Order(format!("bans do not go by {name}; see \"by\" under [ban]")))
        }
        None => Ok(usage),
    }
}

fn ban(gate: &Gate, args: &Ban) -> Result<Report, Error> {
    let mut bans = suspects(gate, &args.caller)?.bans;
    for ban in &mut bans {
        gate.ban(&ban.attribute, &ban.value, args.length)?;
        ban.left = args.length;
    }
    let lines = bans.iter().map(|ban| prose::ban(ban) + "\n");
    Ok((lines.collect(), serde_json::json!({ "bans": json::bans(&bans) })))
}

fn unban(gate: &Gate, args: &Unban, err: &mut dyn Write) -> Result<Report, Error> {
    let Usage { bans, mut quotas, .. } = suspects(gate, &args.caller)?;
    // The quota first, or a call in between would count towards the next ban.
    if args.reset {
        usage::reset(gate, query(&args.caller, None))?;
    }
    let (mut text, mut lifted) = (String::new(), Vec::new());
    for ban in &bans {
        let was_banned = gate.unban(&ban.attribute, &ban.value)?;
        let outcome = if was_banned { "is no longer banned" } else { "was not banned" };
        text += &format!("{} {outcome}, and its denials are forgotten\n", prose::suspect(ban));
        lifted.push(json::lifted(ban, was_banned));
    }
    if !args.reset {
        for quota in quotas.drain(..).filter(|quota| quota.denies()) {
            let rule = quota.rule;
            warn(
                err,
                &format!("rule {rule} still denies it, which can lead to another ban; add --reset"),
            );
        }
    }
    let value = serde_json::json!({ "unbanned": lifted, "reset": json::quotas(&quotas) });
    Ok((text + &prose::reset(&quotas), value))
}

fn change_override(gate: &Gate, args: &Override, err: &mut dyn Write) -> Result<Report, Error> {
    let (key, usage) = (
        &args.caller.attributes,
        usage::of_caller(gate, query(&args.caller, args.rule.as_deref()))?,
    );
    let rules: Vec<_> =
        usage.quotas.iter().filter(|it| it.key.len() == key.len()).map(|it| &*it.rule).collect();
    let rule = match (args.rule.as_deref(), rules.as_slice()) {
        (Some(rule), _) | (None, &[rule]) => rule,
        (None, []) => return Err(no_rule(&usage)),
        (None, _) => {
            let why =
                format!("the rules {} all count by that; choose one with --rule", rules.join(", "));
            return Err(Error::Order(why));
        }
    };
    let (change, headline) = match &args.limit {
        Some(limits) => {
            gate.store_override(rule, key, limits, args.length).map(|()| ("set", "is set"))?
        }
        None if gate.remove_stored_override(rule, key)? => ("removed", "is removed"),
        None => ("absent", "was not there"),
    };
    let quotas = usage::of_caller(gate, query(&args.caller, Some(rule)))?.quotas;
    if args.limit.is_some() && quotas.iter().any(|quota| quota.lacks_table) {
        warn(
            err,
            "the file has no table for that period, so the key's next request adds one and starts \
             afresh; if the disk has no room, the rule's own limits stay",
        );
    }
    let value = serde_json::json!({ "override": change, "quotas": json::quotas(&quotas) });
    Ok((format!("The override {headline}.\n{}", prose::quotas(&quotas)), value))
}

fn metrics(gate: &Gate, err: &mut dyn Write) -> Result<Report, Error> {
    let (overrides, stats) = (usage::stored_overrides(gate)?, gate.host_stats());
    if gate.is_remote() {
        warn(err, "Redis keeps no counters; scrape each worker's own, and sum them");
    } else if stats.is_none() {
        return Err(Error::Store(
            "the state file has no counters; its workers are of an earlier release",
        ));
    }
    let counters = stats.as_ref().map(|it| it.prometheus().to_string()).unwrap_or_default();
    let name = "tidegate_overrides_stored";
    let gauge = format!(
        "# HELP {name} Overrides that the store keeps.\n# TYPE {name} gauge\n{name} {overrides}\n"
    );
    Ok((counters + &gauge, json::metrics(stats.as_ref(), overrides)))
}
