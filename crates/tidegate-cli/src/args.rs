//! The command line. Doc comments here are the text of `--help`.

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args, Parser, value_parser};
use jiff::{Span, SpanRelativeTo};
use tidegate::Algorithm;

use crate::decide::Proxies;
use crate::log::{Client, Mapping, Template};

/// Try rate limits and policies on real traffic, and look after a live store.
#[derive(Debug, Parser)]
#[command(name = "tidegate", bin_name = "tidegate", version)]
pub(crate) enum Command {
    /// Show what a limit or a policy would have done to the requests in a log
    #[command(after_help = "Examples:\n  \
        tidegate replay --limit 30/minute access.log access.log.*.gz\n  \
        tidegate replay --policy policy.toml access.log")]
    Replay(Replay),

    /// Show how fast the clients in a log go, and what a few limits would have denied
    #[command(after_help = "Example:\n  tidegate suggest access.log access.log.*.gz")]
    Suggest(Suggest),

    /// Check policy files for mistakes
    Check(Check),

    /// Show which rules of a policy one request meets, and why
    #[command(after_help = "Example:\n  \
        tidegate explain --policy policy.toml POST /purchases --ip 192.0.2.1 --attr user=ada")]
    Explain(Explain),

    #[command(flatten)]
    Live(crate::live::Command),

    /// Print a script that completes this command's arguments in a shell
    #[command(after_help = "Example:\n  source <(tidegate completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("under").required(true).args(["limit", "policy"]))]
pub(crate) struct Replay {
    /// The limit for each client, such as "60/minute" or "10/second burst 20; 1000/day"
    #[arg(long, value_name = "TEXT")]
    pub(crate) limit: Option<String>,

    /// The policy file to decide by, in place of a limit
    #[arg(long, value_name = "FILE", conflicts_with_all = ["algorithm", "ipv6_prefix", "trusted_proxies"])]
    pub(crate) policy: Option<PathBuf>,

    #[command(flatten)]
    pub(crate) terms: Terms,

    /// Print the totals as one JSON object
    #[arg(long, conflicts_with = "each")]
    pub(crate) json: bool,

    /// Print each decision as a line of JSON
    #[arg(long)]
    pub(crate) each: bool,

    #[command(flatten)]
    pub(crate) input: Input,
}

#[derive(Debug, Args)]
pub(crate) struct Suggest {
    #[command(flatten)]
    pub(crate) terms: Terms,

    /// Print the findings as one JSON object
    #[arg(long)]
    pub(crate) json: bool,

    #[command(flatten)]
    pub(crate) input: Input,
}

// How a limit is applied, and to whom.
#[derive(Debug, Args)]
pub(crate) struct Terms {
    #[arg(long, value_name = "NAME", default_value_t, help = algorithm_help())]
    pub(crate) algorithm: Algorithm,

    /// How many leading bits of an IPv6 address name one client
    #[arg(long, value_name = "BITS", default_value_t = 64, value_parser = value_parser!(u8).range(0..=128))]
    pub(crate) ipv6_prefix: u8,

    /// Believe a logged X-Forwarded-For from these addresses and ranges, such as 10.0.0.0/8,192.0.2.1, or from "all"
    #[arg(long, value_name = "RANGES")]
    pub(crate) trusted_proxies: Option<Proxies>,

    /// The most keys that are tracked at once
    #[arg(long, value_name = "N")]
    pub(crate) max_keys: Option<NonZeroUsize>,
}

// The logs, and how to read them.
#[derive(Debug, Args)]
pub(crate) struct Input {
    /// Logs of servers, proxies or load balancers, in text, JSON or CSV, plain, gzip or zstd; - is standard input
    #[arg(value_name = "FILE", required = true)]
    pub(crate) files: Vec<PathBuf>,

    /// The nginx `log_format` of a text log that is not recognised
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub(crate) format: Option<Template>,

    /// The field that holds the time, ip, key, path or the like, as in ip=client.address; may be repeated
    #[arg(long = "field", value_name = "ROLE=NAME")]
    pub(crate) fields: Vec<Mapping>,

    /// How far out of time order a line may be
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = duration)]
    pub(crate) sort_window: Duration,

    /// The most lines held in memory for sorting
    #[arg(long, value_name = "N", default_value = "1000000")]
    pub(crate) sort_lines: NonZeroUsize,
}

#[derive(Debug, Args)]
pub(crate) struct Check {
    /// Policy files
    #[arg(value_name = "FILE", required = true)]
    pub(crate) files: Vec<PathBuf>,

    /// Fail on a warning too
    #[arg(long)]
    pub(crate) strict: bool,

    /// Give the sizes for a gate with this option
    #[arg(long, value_name = "N")]
    pub(crate) max_keys: Option<NonZeroUsize>,
}

#[derive(Debug, Args)]
pub(crate) struct Explain {
    /// The policy file
    #[arg(long, value_name = "FILE")]
    pub(crate) policy: PathBuf,

    /// The request's method, such as GET
    pub(crate) method: String,

    /// Its path, as it would be sent
    pub(crate) path: String,

    /// The path at which the application is mounted: its root path or script name
    #[arg(long, value_name = "PATH", value_parser = root)]
    pub(crate) root: Option<String>,

    /// The address that it comes from
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    pub(crate) ip: Option<IpAddr>,

    /// An attribute that the application passes; may be repeated
    #[arg(long = "attr", value_name = "NAME=VALUE", value_parser = |text: &str| pair(text, '='))]
    pub(crate) attributes: Vec<(String, String)>,

    /// A header; may be repeated
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", value_parser = |text: &str| pair(text, ':'))]
    pub(crate) headers: Vec<(String, String)>,

    /// The units that it costs
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(crate) cost: u64,

    /// A live store, whose spent units, bans and overrides then count. It is only read
    #[arg(long, value_name = "URL", env = "TIDEGATE_STORE", hide_env_values = true)]
    pub(crate) store: Option<String>,

    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
}

fn address(text: &str) -> Result<IpAddr, &'static str> {
    match Client::address(text) {
        Some(Client::Address(address)) => Ok(address),
        _ => Err("write an address such as 192.0.2.1 or 2001:db8::1"),
    }
}

fn root(text: &str) -> Result<String, &'static str> {
    let is_path = text.is_empty() || text.starts_with('/');
    is_path.then(|| text.into()).ok_or("write a path that starts with a slash, such as /api")
}

pub(crate) fn pair(text: &str, separator: char) -> Result<(String, String), String> {
    let (name, value) = text
        .split_once(separator)
        .ok_or_else(|| format!("write a name, `{separator}` and a value"))?;
    Ok((name.trim().into(), value.trim().into()))
}

fn algorithm_help() -> String {
    let names: Vec<_> = Algorithm::ALL.iter().map(|it| it.name()).collect();
    format!("One of {}", names.join(", "))
}

pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    text.parse::<Span>()
        .and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()))
        .and_then(Duration::try_from)
        .map_err(|_| "write a number and a unit, such as 90s, 10m, 2h or 7d")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_needs_a_unit_and_no_sign() {
        assert_eq!(duration("1h 30m"), Ok(Duration::from_secs(5400)));
        assert_eq!(duration("2d"), Ok(Duration::from_secs(172_800)));
        assert_eq!(duration("0s"), Ok(Duration::ZERO));
        for text in ["90", "-5m", "soon", ""] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
