//! One request as a log tells it, and the reasons that a line may not be one.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::lines::MAX_LINE_BYTES;
use super::time::Time;
use crate::text::Excerpt;

pub(super) const MAX_KEY_BYTES: usize = 4096;

/// What a replay needs of each line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Need {
    /// A limit needs a client to count by.
    Client,
    /// A policy needs the call, and can do without a client.
    Call(Wants),
}

/// What only some policies have a use for. The rest of a line is not read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Wants {
    pub(crate) host: bool,
    /// A query that is logged apart from its path.
    pub(crate) query: bool,
    pub(crate) status: bool,
    pub(crate) in_flight: bool,
    /// The attributes that rules take their cost from.
    pub(crate) costs: Vec<String>,
}

impl Wants {
    /// Whether it matters how and when a request ended.
    pub(super) fn endings(&self) -> bool {
        self.status || self.in_flight || !self.costs.is_empty()
    }
}

/// A request, whichever format it was read from. It has what the replay [`Need`]s.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub(crate) time: Time,
    pub(crate) client: Option<Client>,
    pub(crate) cost: u64,
    pub(crate) call: Option<Box<Call>>,
}

impl Record {
    /// The memory that the record owns beyond its own size.
    pub(super) fn heap_bytes(&self) -> usize {
        let name = match &self.client {
            Some(Client::Name(name)) => name.len(),
            _ => 0,
        };
        name + self.call.as_deref().map_or(0, Call::bytes)
    }
}

/// What a request asked for, and what is known of its sender.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Call {
    pub(crate) method: String,
    pub(crate) target: String,
    pub(crate) attributes: Vec<(String, String)>,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) ending: Option<Box<Ending>>,
}

/// What is known of a request only once it is over.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Ending {
    pub(crate) status: Option<u16>,
    pub(crate) duration: Option<Duration>,
    /// The true figure, in digits, after the name of each attribute that is a cost.
    pub(crate) costs: Vec<(String, String)>,
}

/// Reads an HTTP status.
pub(super) fn status(text: &str) -> Option<u16> {
    text.parse().ok().filter(|status| (100..=999).contains(status))
}

impl Call {
    /// Gives it a `Host` header, unless it has one, or its target is a whole URL and so names the host.
    pub(super) fn set_host(&mut self, host: &str) {
        let has_one = self.headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("host"));
        if !has_one && self.target.starts_with('/') {
            self.headers.push(("host".into(), host.into()));
        }
    }

    fn bytes(&self) -> usize {
        let costs = self.ending.iter().flat_map(|ending| &ending.costs);
        let pairs = self.attributes.iter().chain(&self.headers).chain(costs);
        let pairs = pairs.map(|pair| size_of_val(pair) + pair.0.len() + pair.1.len());
        let fixed = size_of::<Self>() + self.ending.as_deref().map_or(0, size_of_val);
        fixed + self.method.len() + self.target.len() + pairs.sum::<usize>()
    }
}

/// Who sent a request.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Client {
    /// Never IPv4-mapped.
    Address(IpAddr),
    /// A host name, or a key that the log gives outright.
    Name(Box<str>),
}

impl Client {
    /// Reads an address, dropping any brackets, port or zone.
    pub(crate) fn address(text: &str) -> Option<Self> {
        let address = text.parse::<IpAddr>().ok().or_else(|| {
            let with_port = text.parse::<SocketAddr>().map(|socket| socket.ip());
            let bare = text.strip_prefix('[').unwrap_or(text);
            let bare = bare.split([']', '%']).next()?;
            with_port.or_else(|_| bare.parse().map(IpAddr::V6)).ok()
        })?;
        Some(Self::Address(address.to_canonical()))
    }

    /// Reads an address or a host name.
    pub(super) fn host(text: &str) -> Result<Self, Unreadable> {
        if let Some(address) = Self::address(text) {
            return Ok(address);
        }
        let in_name = |c: char| c.is_alphanumeric() || matches!(c, '.' | '-' | '_');
        let is_name = text.chars().all(in_name) && text.chars().any(char::is_alphabetic);
        // nginx writes `unix:` for a client on a Unix socket.
        if is_name || text == "unix:" {
            Self::name(text.to_lowercase())
        } else {
            Err(Unreadable::Host(text.into()))
        }
    }

    pub(super) fn name(text: String) -> Result<Self, Unreadable> {
        if text.len() > MAX_KEY_BYTES {
            return Err(Unreadable::LongKey(text.len()));
        }
        Ok(Self::Name(text.into()))
    }
}

/// Why a line was skipped.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unreadable {
    #[error(
        "{0} is neither a JSON object nor an access log line such as \
         `192.0.2.1 - - [15/Jan/2027:08:00:00 +0000] ...`"
    )]
    Format(Excerpt),
    #[error("{0} is not a time such as `15/Jan/2027:08:00:00 +0000`")]
    Stamp(Excerpt),
    #[error("{0} is not an IP address or a host name")]
    Host(Excerpt),
    #[error("bad JSON at column {column}: {message}; each line must hold one whole object")]
    Json { column: usize, message: String },
    #[error("the line is longer than {MAX_LINE_BYTES} bytes")]
    LongLine,
    #[error("the object has no `time` or `time_ns`")]
    NoTime,
    #[error(
        "`time` is {0}; write Unix seconds, or RFC 3339 with an offset such as \
         `2027-01-15T08:00:00Z`"
    )]
    Time(Excerpt),
    #[error("`time_ns` is {0}; write Unix nanoseconds")]
    TimeNs(Excerpt),
    #[error("{0} is not a time between 1970 and 2262")]
    TimeRange(Excerpt),
    #[error(
        "`time` is {0}, which as Unix seconds is after 2262; \
         for a finer unit, write a fraction or `time_ns`"
    )]
    TimeUnit(Excerpt),
    #[error("the object has no `key` or `ip`")]
    NoKey,
    #[error("`key` is {0}; write a string or a number")]
    Key(Excerpt),
    #[error("the key is {0} bytes long, and the most is {MAX_KEY_BYTES}")]
    LongKey(usize),
    #[error("`cost` is {0}; write a whole number from 0 to 2^64 - 1")]
    Cost(Excerpt),
    #[error("`status` is {0}; write an HTTP status, from 100 to 999")]
    Status(Excerpt),
    #[error("`{0}` is {1}; write a number, 0 or more, with no unit")]
    Duration(&'static str, Excerpt),
    #[error("`{0}` is {1}, and is a rule's cost; write a number, 0 or more")]
    Units(String, Excerpt),
    #[error("{0} is not a request such as `\"GET /events HTTP/1.1\"`")]
    Request(Excerpt),
    #[error("`{0}` is {1}; write a string")]
    NotText(&'static str, Excerpt),
    #[error("`{0}` is {1}; write an object of strings")]
    NotPairs(&'static str, Excerpt),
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
