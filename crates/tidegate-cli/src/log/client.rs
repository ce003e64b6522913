//! Who sent a request, as a log names them.

use std::fmt::{self, Display, Formatter};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use super::Unreadable;

pub(super) const MAX_KEY_BYTES: usize = 4096;
pub(crate) const FORWARDED_FOR: &str = "x-forwarded-for";

/// What nginx writes for a client on a Unix socket.
const UNIX: &str = "unix:";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Client {
    /// Never IPv4-mapped.
    Address(IpAddr),
    /// A host name, in lower case.
    Name(Box<str>),
    /// A key that the log gives outright.
    Key(Box<str>),
}

impl Client {
    /// Reads an address, dropping any brackets, port or zone.
    pub(crate) fn address(text: &str) -> Option<Self> {
        let address = text.parse::<IpAddr>().ok().or_else(|| {
            let with_port = text.parse::<SocketAddr>().map(|socket| socket.ip());
            let bare = text.strip_prefix('[').unwrap_or(text);
            let bare = bare.split([']', '%']).next()?;
            // Some servers put a port after an IPv6 address with no brackets.
            let without_port = || {
                let (host, port) = text.rsplit_once(':')?;
                port.parse::<u16>().ok().and(host.parse::<Ipv6Addr>().ok())
            };
            with_port.ok().or_else(|| bare.parse().ok().or_else(without_port).map(IpAddr::V6))
        })?;
        Some(Self::Address(address.to_canonical()))
    }

    /// Whether `text` is an address, or a list such as `X-Forwarded-For` that has one.
    pub(super) fn is_in_list(text: &str) -> bool {
        text.split(',').any(|hop| Self::address(hop.trim_matches([' ', '"', '(', ')'])).is_some())
    }

    pub(crate) fn is_unix(&self) -> bool {
        matches!(self, Self::Name(name) if &**name == UNIX)
    }

    /// Reads an address or a host name.
    pub(super) fn host(text: &str) -> Result<Self, Unreadable> {
        if let Some(address) = Self::address(text) {
            return Ok(address);
        }
        let in_name = |c: char| c.is_alphanumeric() || matches!(c, '.' | '-' | '_');
        let is_name = text.chars().all(in_name) && text.chars().any(char::is_alphabetic);
        if is_name || text == UNIX {
            bounded(&text.to_lowercase()).map(Self::Name)
        } else {
            Err(Unreadable::Host(text.into()))
        }
    }

    pub(super) fn key(text: &str) -> Result<Self, Unreadable> {
        bounded(text).map(Self::Key)
    }
}

fn bounded(text: &str) -> Result<Box<str>, Unreadable> {
    if text.len() > MAX_KEY_BYTES { Err(Unreadable::LongKey(text.len())) } else { Ok(text.into()) }
}

impl Display for Client {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Name(name) | Self::Key(name) => name.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_are_one_client() {
        for (plain, spelling) in [
            ("192.0.2.1", "::ffff:192.0.2.1"),
            ("192.0.2.1", "::FFFF:c000:201"),
            ("192.0.2.1", "192.0.2.1:443"),
            ("2001:db8::1", "2001:0DB8:0:0:0:0:0:1"),
            ("2001:db8::1", "[2001:db8::1]"),
            ("2001:db8::1", "[2001:db8::1]:443"),
            ("2001:db8::1", "2001:db8::1:41940"),
            ("192.0.2.1", "::ffff:192.0.2.1:443"),
            ("fe80::1", "fe80::1%eth0"),
        ] {
            let expected = Client::Address(plain.parse().unwrap());
            assert_eq!(Client::host(spelling), Ok(expected), "{spelling}");
        }
    }

    #[test]
    fn host_names_ignore_case() {
        let expected = Client::Name("crawler-1.example.com".into());
        assert_eq!(Client::host("Crawler-1.Example.COM"), Ok(expected));
    }

    #[test]
    fn a_damaged_address_is_not_taken_for_a_name() {
        for text in ["192.0.2", "192.0.2.256", "2001:db8:", "\"192.0.2.1", "-", ""] {
            assert_eq!(Client::host(text), Err(Unreadable::Host(text.into())));
        }
    }
}
