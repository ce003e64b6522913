//! Reads the store's URL. No message quotes anything that could be part of a password.

use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use tidegate_core::{Error, ErrorKind, OnOutage, error, nearest};
use url::{Host, Url};

use crate::net::{Address, tls_config};

pub(crate) const MAX_NAMESPACE: usize = 64;
const OPTIONS: [&str; 5] = ["namespace", "timeout", "outage", "denial_cache", "ca_file"];
const LONGEST: Duration = Duration::from_secs(3600);

/// It has no `Debug`, since it holds the password.
pub(crate) struct Config {
    /// The server that the URL names. In a cluster, it tells of the others.
    pub(crate) seed: Address,
    /// The arguments of `AUTH`, if there are any.
    pub(crate) credentials: Vec<Vec<u8>>,
    pub(crate) database: u32,
    pub(crate) tls: Option<Arc<ClientConfig>>,
    pub(crate) namespace: String,
    pub(crate) timeout: Duration,
    pub(crate) on_outage: OnOutage,
    pub(crate) denial_cache: Duration,
}

impl Config {
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        let escape = "write / ? # and @ in a password as %2F %3F %23 and %40";
        let url = Url::parse(text).map_err(|cause| invalid(format!("{cause}; {escape}")))?;
        if !matches!(url.scheme(), "redis" | "rediss") {
            return Err(invalid("it must start with redis:// or rediss://"));
        }
        if url.fragment().is_some() || url[url::Position::BeforePath..].contains('@') {
            return Err(invalid(format!("it has a # or an @ after the host; {escape}")));
        }
        let mut config = Self {
            seed: seed(&url)?,
            credentials: credentials(&url),
            database: database(&url)?,
            tls: None,
            namespace: "tidegate".into(),
            timeout: Duration::from_millis(250),
            on_outage: OnOutage::default(),
            denial_cache: Duration::from_millis(100),
        };
        let (mut seen, mut ca_file) = (Vec::new(), None);
        for (name, value) in url.query_pairs() {
            match &*name {
                _ if seen.contains(&name) => return Err(invalid(format!("{name} is given twice"))),
                "namespace" => config.namespace = namespace(&value)?,
                "timeout" => config.timeout = duration(&name, &value, Duration::from_millis(1))?,
                "outage" => config.on_outage = on_outage(&value)?,
                "denial_cache" => config.denial_cache = duration(&name, &value, Duration::ZERO)?,
                "ca_file" => ca_file = Some(value),
                _ => return Err(unknown(&name)),
            }
            seen.push(name);
        }
        if url.scheme() == "rediss" {
            config.tls = Some(tls_config(ca_file.as_deref())?);
        } else if ca_file.is_some() {
            return Err(invalid("ca_file is for TLS, so it must start with rediss://"));
        }
        Ok(config)
    }
}

fn seed(url: &Url) -> Result<Address, Error> {
    let host = match url.host() {
        Some(Host::Ipv6(address)) => address.to_string(),
        Some(host) => host.to_string(),
        None => return Err(invalid("it needs a host, as in redis://localhost")),
    };
    Ok(Address::new(&host, url.port().unwrap_or(6379)))
}

fn credentials(url: &Url) -> Vec<Vec<u8>> {
    let parts = match (url.username(), url.password()) {
        ("", password) => Vec::from_iter(password),
        (user, password) => vec![user, password.unwrap_or_default()],
    };
    parts.into_iter().map(|part| percent_decode_str(part).collect()).collect()
}

fn database(url: &Url) -> Result<u32, Error> {
    match url.path().trim_start_matches('/') {
        "" => Ok(0),
        number => number.parse().map_err(|_| invalid("its path must be a database's number")),
    }
}

fn namespace(value: &str) -> Result<String, Error> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.:".contains(&byte);
    if (1..=MAX_NAMESPACE).contains(&value.len()) && value.bytes().all(is_plain) {
        return Ok(value.into());
    }
    Err(invalid(format!("namespace must be 1 to {MAX_NAMESPACE} letters, digits or any of _-.:")))
}

fn duration(name: &str, value: &str, least: Duration) -> Result<Duration, Error> {
    let (digits, unit) = value.split_at(value.bytes().take_while(u8::is_ascii_digit).count());
    let duration = match (digits.parse(), unit) {
        (Ok(count), "ms") | (Ok(count @ 0), "") => Some(Duration::from_millis(count)),
        (Ok(count), "s") => Some(Duration::from_secs(count)),
        _ => None,
    };
    duration.filter(|it| (least..=LONGEST).contains(it)).ok_or_else(|| {
        let least = least.as_millis();
        invalid(format!("{name} must be from {least}ms to {LONGEST:?}, written as in 250ms or 2s"))
    })
}

fn on_outage(value: &str) -> Result<OnOutage, Error> {
    match value {
        "local" => Ok(OnOutage::Local),
        "allow" => Ok(OnOutage::Allow),
        "deny" => Ok(OnOutage::Deny),
        _ => Err(invalid("outage must be local, allow or deny")),
    }
}

fn unknown(name: &str) -> Error {
    let name: String = name.chars().take(64).collect();
    let help = match nearest(&name, OPTIONS) {
        Some(known) => format!("did you mean {known:?}?"),
        None => format!("the options are {}", OPTIONS.join(", ")),
    };
    invalid(format!("unknown option {name:?}; {help}"))
}

fn invalid(why: impl AsRef<str>) -> Error {
    error(ErrorKind::InvalidOption, format!("invalid Redis URL: {}", why.as_ref()))
}
