//! The command lines of the commands on a live store. Doc comments here are the text of `--help`.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args, Subcommand};
use tidegate::Limits;

use crate::args::{duration, pair};

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Show what a caller has spent in a live store, and whether it is banned
    #[command(after_help = "Example:\n  \
        tidegate usage --policy policy.toml --store file:///var/lib/app/limits --attr user=ada")]
    Usage(Quotas),

    /// Forget what a caller has spent in a live store
    Reset(Quotas),

    /// Ban a caller in a live store
    Ban(Ban),

    /// Lift a caller's ban in a live store, and forget the denials that led to it
    Unban(Unban),

    /// Give one key other limits in a live store, which every worker obeys
    #[command(after_help = "Example:\n  \
        tidegate override --policy policy.toml --store redis://cache --attr user=ada --limit 1000/day --for 24h")]
    Override(Override),

    /// Print a state file's counters, for all of its processes, in Prometheus's format
    Metrics(Live),
}

#[derive(Debug, Args)]
pub(crate) struct Live {
    /// The policy file that the workers use
    #[arg(long, value_name = "FILE")]
    pub(crate) policy: PathBuf,

    /// Their store: `file://PATH`, which must exist, or a Redis URL
    #[arg(long, value_name = "URL", env = "TIDEGATE_STORE", hide_env_values = true)]
    pub(crate) store: String,

    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Debug, Args)]
pub(crate) struct Caller {
    /// An attribute of the caller, such as user=ada or ip=192.0.2.1; may be repeated
    #[arg(long = "attr", value_name = "NAME=VALUE", value_parser = |text: &str| pair(text, '='))]
    pub(crate) attributes: Vec<(String, String)>,
}

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("whom").required(true).multiple(true).args(["attributes", "rule"]))]
pub(crate) struct Quotas {
    #[command(flatten)]
    pub(crate) live: Live,

    #[command(flatten)]
    pub(crate) caller: Caller,

    /// Only this rule. A quota that all callers share must be named so
    #[arg(long, value_name = "NAME")]
    pub(crate) rule: Option<String>,

    /// The limits that the application passes for that rule with this caller's requests, if it does
    #[arg(long, value_name = "TEXT", requires = "rule")]
    pub(crate) carried: Option<Limits>,
}

#[derive(Debug, Args)]
#[command(mut_arg("attributes", |it| it.required(true)))]
pub(crate) struct Ban {
    #[command(flatten)]
    pub(crate) live: Live,

    #[command(flatten)]
    pub(crate) caller: Caller,

    /// For how long, such as 15m or 7d; by default, for ever
    #[arg(long = "for", value_name = "DURATION", value_parser = length)]
    pub(crate) length: Option<Duration>,
}

#[derive(Debug, Args)]
#[command(mut_arg("attributes", |it| it.required(true)))]
pub(crate) struct Unban {
    #[command(flatten)]
    pub(crate) live: Live,

    #[command(flatten)]
    pub(crate) caller: Caller,

    /// Also forget what it has spent
    #[arg(long)]
    pub(crate) reset: bool,
}

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("change").required(true).args(["limit", "remove"]))]
#[command(group = ArgGroup::new("whom").required(true).multiple(true).args(["attributes", "rule"]))]
pub(crate) struct Override {
    #[command(flatten)]
    pub(crate) live: Live,

    #[command(flatten)]
    pub(crate) caller: Caller,

    /// The rule, if more than one counts by those attributes
    #[arg(long, value_name = "NAME")]
    pub(crate) rule: Option<String>,

    /// The key's limits, such as "1000/day", or "unlimited"
    #[arg(long, value_name = "TEXT")]
    pub(crate) limit: Option<String>,

    /// For how long, such as 15m or 7d; by default, for ever
    #[arg(long = "for", value_name = "DURATION", value_parser = length, conflicts_with = "remove")]
    pub(crate) length: Option<Duration>,

    /// Take the key's override away
    #[arg(long)]
    pub(crate) remove: bool,
}

fn length(text: &str) -> Result<Duration, &'static str> {
    Some(duration(text)?).filter(|it| !it.is_zero()).ok_or("write a time that is longer than zero")
}
