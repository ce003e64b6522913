//! Reads the store's URL. No message quotes anything that could be part of a password.

mod options;
mod url;

use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use tidegate_core::{Error, ErrorKind, OnOutage, error};

use self::options::Options;
use self::url::{Kind, Login, Parts};
use crate::net::{Address, Tls, Verify};

pub(crate) const MAX_NAMESPACE: usize = 64;
const MILLISECOND: Duration = Duration::from_millis(1);
const TLS_OPTIONS: [&str; 5] =
    ["ca_file", "cert_file", "key_file", "ssl_cert_reqs", "ssl_check_hostname"];

/// It has no `Debug`, since it holds the password.
pub(crate) struct Config {
    /// Whether nothing may be written, even to try a server out.
    pub(crate) only_reads: bool,
    /// The servers that the URL names, of which there is at least one. Any of them can tell of the rest.
    pub(crate) seeds: Vec<Address>,
    /// If it is given, the seeds are sentinels.
    pub(crate) sentinel: Option<Sentinel>,
    /// Whether the URL says that no script can see the keys of two slots.
    pub(crate) is_sharded: bool,
    /// The arguments of `AUTH`, if there are any.
    pub(crate) credentials: Vec<Vec<u8>>,
    pub(crate) database: u32,
    pub(crate) tls: Option<Arc<ClientConfig>>,
    pub(crate) max_connections: usize,
    pub(crate) namespace: String,
    pub(crate) timeout: Duration,
    pub(crate) on_outage: OnOutage,
    pub(crate) denial_cache: Duration,
    pub(crate) lease: Option<Duration>,
}

pub(crate) struct Sentinel {
    /// What the sentinels call the primary.
    pub(crate) service: String,
    pub(crate) credentials: Vec<Vec<u8>>,
}

impl Config {
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        let Parts { kind, is_tls, hosts, login, path, options } = Parts::of(text)?;
        let options = Options::new(options)?;
        let login = merge(login, login_in(&options, ["username", "password"]))?;
        let (sentinel, path) = match kind {
            Kind::Sentinel => {
                let (service, path) = path.split_once('/').unwrap_or((&path, ""));
                (Some(sentinel(service, &login, &options)?), path)
            }
            _ => {
                let why = "for sentinels, so it must start with redis+sentinel://";
                options.forbid(&["sentinel_username", "sentinel_password"], why)?;
                (None, path.as_str())
            }
        };
        if !is_tls {
            options.forbid(&TLS_OPTIONS, "for TLS, so it must start with rediss://")?;
        }
        let count = |it: &str| it.parse().ok().filter(|it| (1..=10_000).contains(it));
        let timeout = options.duration("timeout", MILLISECOND)?;
        let denial_cache = options.duration("denial_cache", Duration::ZERO)?;
        Ok(Self {
            only_reads: false,
            sentinel,
            is_sharded: kind == Kind::Cluster,
            credentials: login.arguments(),
            database: database(path, &options)?,
            max_connections: options.read("max_connections", "1 to 10000", count)?.unwrap_or(32),
            namespace: namespace(&options)?,
            timeout: timeout.unwrap_or(250 * MILLISECOND),
            on_outage: on_outage(&options)?,
            denial_cache: denial_cache.unwrap_or(100 * MILLISECOND),
            lease: lease(&options)?,
            tls: is_tls.then(|| tls(&options)?.client_config(&hosts)).transpose()?,
            seeds: hosts,
        })
    }
}

fn login_in(options: &Options, names: [&str; 2]) -> Login {
    let [user, password] = names.map(|name| options.text(name).map(Vec::from));
    Login { user, password }
}

fn merge(one: Login, other: Login) -> Result<Login, Error> {
    if one.user.is_some() && other.user.is_some()
        || one.password.is_some() && other.password.is_some()
    {
        return Err(invalid("the user name or the password is given twice"));
    }
    Ok(Login { user: one.user.or(other.user), password: one.password.or(other.password) })
}

fn sentinel(service: &str, login: &Login, options: &Options) -> Result<Sentinel, Error> {
    if service.is_empty() {
        return Err(invalid("it needs the service's name, as in redis+sentinel://HOST/mymaster"));
    }
    let own = login_in(options, ["sentinel_username", "sentinel_password"]).arguments();
    Ok(Sentinel {
        service: percent_decode_str(service).decode_utf8_lossy().into(),
        credentials: if own.is_empty() { login.clone().arguments() } else { own },
    })
}

fn database(path: &str, options: &Options) -> Result<u32, Error> {
    match (path.parse(), options.read("db", "a database's number", |it| it.parse().ok())?) {
        (Err(_), option) if path.is_empty() => Ok(option.unwrap_or(0)),
        (Err(_), _) => Err(invalid("its path must be a database's number")),
        (Ok(number), Some(other)) if number != other => Err(invalid("it names two databases")),
        (Ok(number), _) => Ok(number),
    }
}

fn namespace(options: &Options) -> Result<String, Error> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.:".contains(&byte);
    let read = |it: &str| {
        ((1..=MAX_NAMESPACE).contains(&it.len()) && it.bytes().all(is_plain)).then(|| it.into())
    };
    let expected = format!("1 to {MAX_NAMESPACE} letters, digits or any of _-.:");
    Ok(options.read("namespace", &expected, read)?.unwrap_or_else(|| "tidegate".into()))
}

fn on_outage(options: &Options) -> Result<OnOutage, Error> {
    let read = |value: &str| match value {
        "local" => Some(OnOutage::Local),
        "allow" => Some(OnOutage::Allow),
        "deny" => Some(OnOutage::Deny),
        _ => None,
    };
    Ok(options.read("outage", "local, allow or deny", read)?.unwrap_or_default())
}

fn lease(options: &Options) -> Result<Option<Duration>, Error> {
    let suits = |it: &Duration| it.is_zero() || (10..=10_000).contains(&it.as_millis());
    let expected = "0, or from 10ms to 10s, written as in 100ms";
    let lease = options.read("lease", expected, |it| options::duration(it).filter(suits))?;
    Ok(lease.filter(|it| !it.is_zero()))
}

fn tls(options: &Options) -> Result<Tls<'_>, Error> {
    // To a client, `optional` means the same as `required`.
    let verifies = options.read("ssl_cert_reqs", "required or none", |value| {
        match value.to_ascii_lowercase().trim_start_matches("cert_") {
            "required" | "optional" => Some(true),
            "none" => Some(false),
            _ => None,
        }
    })?;
    let checks_name = options.read("ssl_check_hostname", "true or false", |value| {
        match value.to_ascii_lowercase().as_str() {
            "true" | "yes" | "1" => Some(true),
            "false" | "no" | "0" => Some(false),
            _ => None,
        }
    })?;
    let verify = match (verifies, checks_name) {
        (Some(false), Some(true)) => {
            return Err(invalid("ssl_check_hostname cannot be true while ssl_cert_reqs is none"));
        }
        (Some(false), _) => Verify::Nothing,
        (_, Some(false)) => Verify::Chain,
        _ => Verify::ChainAndName,
    };
    let identity = match (options.text("cert_file"), options.text("key_file")) {
        (None, Some(_)) => return Err(invalid("key_file needs a cert_file")),
        (certificate, key) => certificate.map(|it| (it, key.unwrap_or(it))),
    };
    Ok(Tls { ca_file: options.text("ca_file"), identity, verify })
}

fn invalid(why: impl AsRef<str>) -> Error {
    error(ErrorKind::InvalidOption, format!("invalid Redis URL: {}", why.as_ref()))
}
