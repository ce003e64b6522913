//! Takes the store's URL apart, in each of the forms that Redis's clients use.

use percent_encoding::percent_decode_str;
use tidegate_core::Error;
use url::{Host, Position, Url};

use super::invalid;
use crate::net::Address;

const MAX_HOSTS: usize = 64;
const ESCAPE: &str = "write / ? # and @ in a password as %2F %3F %23 and %40";

/// What a scheme says of its hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Plain,
    Cluster,
    Sentinel,
    Unix,
}

/// It has no `Debug`, since it holds the password.
pub(super) struct Parts {
    pub(super) kind: Kind,
    pub(super) is_tls: bool,
    pub(super) hosts: Vec<Address>,
    pub(super) login: Login,
    /// Still percent-encoded, and without its first slashes. It is empty for a Unix socket.
    pub(super) path: String,
    pub(super) options: Vec<(String, String)>,
}

#[derive(Clone, Default)]
pub(super) struct Login {
    pub(super) user: Option<Vec<u8>>,
    pub(super) password: Option<Vec<u8>>,
}

impl Login {
    /// Those of `AUTH`, if there are any.
    pub(super) fn arguments(self) -> Vec<Vec<u8>> {
        match self.user {
            Some(user) => vec![user, self.password.unwrap_or_default()],
            None => Vec::from_iter(self.password),
        }
    }
}

impl Parts {
    pub(super) fn of(text: &str) -> Result<Self, Error> {
        let (scheme, rest) = text.trim().split_once("://").unwrap_or_default();
        let (kind, is_tls) = read_scheme(scheme)?;
        let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (login, hosts) = match authority.rsplit_once('@') {
            Some(both) => both,
            // `limits` writes a socket's password with no `@`.
            None if kind == Kind::Unix && authority.starts_with(':') => (authority, ""),
            None => ("", authority),
        };
        // A URL can have only one host, so they are read apart from the rest.
        let url = parse(&format!("redis://{login}@host{rest}"))?;
        if url.fragment().is_some() || url[Position::BeforePath..].contains('@') {
            return Err(invalid(format!("it has a # or an @ after the host; {ESCAPE}")));
        }
        let (hosts, path) = match kind {
            Kind::Unix => (vec![socket(hosts, url.path())?], ""),
            _ => (read_hosts(hosts, kind)?, url.path().trim_start_matches('/')),
        };
        let decode = |part: &str| percent_decode_str(part).collect();
        let user = Some(url.username()).filter(|user| !user.is_empty()).map(decode);
        let login = Login { user, password: url.password().map(decode) };
        let options = url.query_pairs().into_owned().collect();
        Ok(Self { kind, is_tls, hosts, login, path: path.into(), options })
    }
}

fn parse(text: &str) -> Result<Url, Error> {
    Url::parse(text).map_err(|cause| invalid(format!("{cause}; {ESCAPE}")))
}

fn read_scheme(scheme: &str) -> Result<(Kind, bool), Error> {
    let (server, kind) = scheme.split_once('+').unwrap_or((scheme, ""));
    let is_tls = matches!(server, "rediss" | "valkeys");
    match (server, kind) {
        ("unix", "") | ("redis" | "valkey", "unix") => Ok((Kind::Unix, false)),
        ("redis" | "valkey" | "rediss" | "valkeys", "") => Ok((Kind::Plain, is_tls)),
        ("redis" | "valkey" | "rediss" | "valkeys", "cluster") => Ok((Kind::Cluster, is_tls)),
        ("redis" | "valkey" | "rediss" | "valkeys", "sentinel") => Ok((Kind::Sentinel, is_tls)),
        _ => Err(invalid(
            "it must start with redis://, rediss://, redis+cluster://, redis+sentinel:// or unix://",
        )),
    }
}

fn read_hosts(hosts: &str, kind: Kind) -> Result<Vec<Address>, Error> {
    let usual_port = if kind == Kind::Sentinel { 26379 } else { 6379 };
    let read = |text: &str| {
        let url = parse(&format!("redis://{text}"))?;
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            Some(host) => host.to_string(),
            None => return Err(invalid("it needs a host, as in redis://localhost")),
        };
        Ok(Address::new(&host, url.port().unwrap_or(usual_port)))
    };
    if hosts.split(',').count() > MAX_HOSTS {
        return Err(invalid(format!("it can name at most {MAX_HOSTS} hosts")));
    }
    hosts.split(',').map(read).collect()
}

fn socket(host: &str, path: &str) -> Result<Address, Error> {
    match percent_decode_str(path).decode_utf8() {
        Ok(path) if matches!(host, "" | "localhost") && path.len() > 1 => {
            Ok(Address::Unix(path.into()))
        }
        _ => Err(invalid("a socket needs its whole path, as in unix:///run/redis/redis.sock")),
    }
}
