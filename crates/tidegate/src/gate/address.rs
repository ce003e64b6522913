//! Finds the client's address, through trusted proxies only.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::request::Fields;

/// A set of addresses, as sorted ranges that do not overlap.
#[derive(Debug, Default)]
pub(super) struct Ranges(Vec<(IpAddr, IpAddr)>);

impl Ranges {
    pub(super) fn new(networks: impl IntoIterator<Item = IpNet>) -> Self {
        let bounds = |network: IpNet| match (network.network(), network.broadcast()) {
            (first, last) if first.to_canonical().is_ipv4() => {
                (first.to_canonical(), last.to_canonical())
            }
            bounds => bounds,
        };
        let mut ranges: Vec<_> = networks.into_iter().map(bounds).collect();
        // Two networks are apart or else nested, so the wider of two that overlap covers both.
        ranges.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
        ranges.dedup_by(|later, earlier| later.0 <= earlier.1);
        Self(ranges)
    }

    #[inline]
    pub(super) fn contains(&self, address: IpAddr) -> bool {
        self.spans(address, address)
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        other.0.iter().all(|&(first, last)| self.spans(first, last))
    }

    #[inline]
    fn spans(&self, first: IpAddr, last: IpAddr) -> bool {
        let begun = self.0.partition_point(|range| range.0 <= first);
        self.0[..begun].last().is_some_and(|range| last <= range.1)
    }
}

/// The header that proxies add the client's address to. Only one is ever read: a proxy passes the
/// others on as the client wrote them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum ProxyHeader {
    #[default]
    XForwardedFor,
    /// RFC 7239.
    Forwarded,
    /// Any other, in lower case. It has one address, which the proxy sets.
    Single(String),
}

impl ProxyHeader {
    pub(super) fn new(name: &str) -> Self {
        let name = name.to_ascii_lowercase();
        let is_named = |it: &Self| it.name() == name.replace('_', "-");
        [Self::XForwardedFor, Self::Forwarded]
            .into_iter()
            .find(is_named)
            .unwrap_or(Self::Single(name))
    }

    pub(super) fn name(&self) -> &str {
        match self {
            Self::XForwardedFor => "x-forwarded-for",
            Self::Forwarded => "forwarded",
            Self::Single(name) => name,
        }
    }

    /// The address in one element of the header's list.
    fn hop(&self, element: &[u8]) -> Option<IpAddr> {
        let node = match self {
            // It always ends in a port, and has no brackets around an IPv6 address.
            Self::Single(name) if name == "cloudfront-viewer-address" => {
                &element[..element.iter().rposition(|&byte| byte == b':')?]
            }
            Self::XForwardedFor | Self::Single(_) => element,
            Self::Forwarded => from_the_right(element, b';').find_map(|pair| {
                let (name, value) = pair.split_at_checked("for=".len())?;
                name.eq_ignore_ascii_case(b"for=").then_some(value)
            })?,
        };
        parse(str::from_utf8(node).ok()?.trim_matches('"'))
    }
}

/// The `[address]` section of a policy.
#[derive(Debug)]
pub(super) struct Addressing {
    pub(super) proxies: Ranges,
    /// Whether a peer with no address, as on a Unix socket, is a proxy.
    pub(super) trusts_unix: bool,
    pub(super) header: ProxyHeader,
    pub(super) ipv6_prefix: u8,
}

impl Default for Addressing {
    fn default() -> Self {
        let (proxies, header) = Default::default();
        Self { proxies, trusts_unix: false, header, ipv6_prefix: 64 }
    }
}

impl Addressing {
    /// The nearest hop that is not a trusted proxy, if the peer is one. If that cannot be read, or there is none, the
    /// furthest proxy stands in for it. `None` leaves the peer as the client.
    #[inline]
    pub(super) fn forwarded(&self, peer: Option<IpAddr>, headers: &dyn Fields) -> Option<IpAddr> {
        let mut client = None;
        if peer.map_or(self.trusts_unix, |peer| self.proxies.contains(peer.to_canonical())) {
            headers.each(&mut |name, line| {
                if name.eq_ignore_ascii_case(self.header.name().as_bytes()) {
                    client = self.follow(line, client);
                }
            });
        }
        client
    }

    /// Walks back through one line of the header. `earlier` is the answer of the lines before it.
    fn follow(&self, line: &[u8], earlier: Option<IpAddr>) -> Option<IpAddr> {
        if let ProxyHeader::Single(_) = self.header {
            // What comes before the last is the client's own, from a proxy that adds and does not replace.
            return self.header.hop(from_the_right(line, b',').next()?);
        }
        let mut furthest_proxy = None;
        for element in from_the_right(line, b',').filter(|element| !element.is_empty()) {
            match self.header.hop(element) {
                Some(proxy) if self.proxies.contains(proxy) => furthest_proxy = Some(proxy),
                hop => return hop.or(furthest_proxy),
            }
        }
        earlier.or(furthest_proxy)
    }

    #[inline]
    pub(super) fn network(&self, address: IpAddr) -> Network {
        match address {
            IpAddr::V4(address) => Network::V4(address),
            IpAddr::V6(address) => {
                if let Some(client) = carried_ipv4(address) {
                    return Network::V4(client);
                }
                let host = u128::MAX.checked_shr(self.ipv6_prefix.into()).unwrap_or(0);
                Network::V6(Ipv6Addr::from_bits(address.to_bits() & !host), self.ipv6_prefix)
            }
        }
    }
}

/// The IPv4 client behind a translator or a tunnel. All of a translator's clients are in one /64, and one client of
/// a tunnel has many.
///
/// This is only for keys. Anyone can make up a tunnel's address, so it is never trusted as the IPv4 one.
fn carried_ipv4(address: Ipv6Addr) -> Option<Ipv4Addr> {
    let bits = address.to_bits();
    let client = match address.segments() {
        // NAT64 (RFC 6052 and 8215), and SIIT (RFC 2765).
        [0x64, 0xff9b, 0, 0, 0, 0, ..] | [0x64, 0xff9b, 1, _, 0, 0, ..] => bits,
        [0, 0, 0, 0, 0xffff, 0, ..] => bits,
        // The old compatible form, which `::` and `::1` are not.
        [0, 0, 0, 0, 0, 0, 0x100..=0xffff, _] => bits,
        // 6to4 (RFC 3056), and Teredo (RFC 4380).
        [0x2002, ..] => bits >> 80,
        [0x2001, 0, ..] => !bits,
        _ => return None,
    };
    Some(Ipv4Addr::from_bits(client as u32))
}

/// The addresses that count as one client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Network {
    V4(Ipv4Addr),
    V6(Ipv6Addr, u8),
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::V4(address) => address.fmt(f),
            Self::V6(address, 128) => address.fmt(f),
            Self::V6(address, prefix) => write!(f, "{address}/{prefix}"),
        }
    }
}

/// Reads an address, dropping any brackets, port or zone. It is never IPv4-mapped.
pub(super) fn parse(text: &str) -> Option<IpAddr> {
    let host = match (text.strip_prefix('['), text.split_once(':')) {
        (Some(bracketed), _) => bracketed.split_once(']')?.0,
        (None, Some((host, port))) if !port.contains(':') => host,
        _ => text,
    };
    host.split('%').next()?.parse().ok().map(|address: IpAddr| address.to_canonical())
}

/// The parts of a list, last first, where a separator in quotes separates nothing. From the right,
/// a quote that a client left open cannot swallow what a proxy added.
fn from_the_right(list: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(list);
    std::iter::from_fn(move || {
        let (list, mut quoted) = (rest?, false);
        let split = (0..list.len()).rfind(|&at| {
            quoted ^= list[at] == b'"' && !(quoted && list[..at].ends_with(b"\\"));
            list[at] == separator && !quoted
        });
        rest = split.map(|at| &list[..at]);
        Some(list[split.map_or(0, |at| at + 1)..].trim_ascii())
    })
}
