//! Finds what a request is counted by when there is no policy to say.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;
use std::sync::Arc;

use tidegate::{Gate, Request};

use super::sharing::Sharing;
use crate::args::Terms;
use crate::log::{Client, FORWARDED_FOR, Record};

/// `--trusted-proxies`. A gate follows the header, so that it means just what it does in a policy.
#[derive(Debug, Clone)]
pub(crate) struct Proxies(Arc<Gate>);

impl FromStr for Proxies {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = if text.trim() == "all" { "0.0.0.0/0, ::/0, unix" } else { text };
        let list: serde_json::Value = text.split(',').map(str::trim).collect();
        let policy = format!("version = 1\n[address]\nipv6_prefix = 128\ntrusted_proxies = {list}");
        Gate::builder().max_keys(1).build(&policy).map(|gate| Self(Arc::new(gate))).map_err(|_| {
            "write addresses and ranges with commas between, such as 10.0.0.0/8,192.0.2.1, or `all`"
        })
    }
}

impl Proxies {
    /// The client that `list` names, if `peer` is trusted with it.
    fn client(&self, peer: &Client, list: &str) -> Option<Client> {
        let headers = [(FORWARDED_FOR, list)];
        let request = Request::new("GET", "/").headers(&headers);
        let request = match peer {
            Client::Address(address) => request.peer(*address),
            _ if peer.is_unix() => request,
            _ => return None,
        };
        Client::address(&self.0.attribute(&request, "ip")?).filter(|client| client != peer)
    }
}

pub(crate) struct Keys {
    ipv6_prefix: u8,
    proxies: Option<Proxies>,
    pub(crate) sharing: Sharing,
}

impl Keys {
    pub(crate) fn new(args: &Terms) -> Self {
        let (ipv6_prefix, proxies) = (args.ipv6_prefix, args.trusted_proxies.clone());
        Self { ipv6_prefix, proxies, sharing: Sharing::default() }
    }

    /// Writes the request's key to `key`, which is empty.
    pub(crate) fn spell(&mut self, record: &Record, key: &mut String) {
        let Some(peer) = &record.client else { return };
        let forwarded = record.forwarded_for.as_deref().and_then(|list| {
            let client = self.proxies.as_ref().and_then(|proxies| proxies.client(peer, list));
            if client.is_none() {
                self.sharing.ignores(list, peer);
            }
            client
        });
        spell(key, forwarded.as_ref().unwrap_or(peer), self.ipv6_prefix);
        if !matches!(peer, Client::Key(_)) {
            self.sharing.counts_by_client(key);
        }
    }
}

fn spell(key: &mut String, client: &Client, ipv6_prefix: u8) {
    // Writing to a `String` cannot fail.
    let _ = match client {
        Client::Address(IpAddr::V6(address)) if ipv6_prefix < 128 => {
            let network = Ipv6Addr::from_bits(address.to_bits() & !(u128::MAX >> ipv6_prefix));
            write!(key, "{network}/{ipv6_prefix}")
        }
        Client::Address(IpAddr::V4(address)) => return push_ipv4(key, *address),
        Client::Address(address) => write!(key, "{address}"),
        Client::Name(name) | Client::Key(name) => key.write_str(name),
    };
}

/// Most keys are these, and `Display` is several times slower.
fn push_ipv4(key: &mut String, address: Ipv4Addr) {
    for octet in address.octets() {
        for power in [100, 10, 1].into_iter().filter(|&power| octet >= power || power == 1) {
            key.push(char::from(b'0' + octet / power % 10));
        }
        key.push('.');
    }
    key.pop();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_ipv6_is_keyed_by_prefix() {
        for (address, prefix, expected) in [
            ("2001:db8:1:2ff::9", 64, "2001:db8:1:2ff::/64"),
            ("2001:db8:1:2ff::9", 56, "2001:db8:1:200::/56"),
            ("2001:db8:1:2ff::9", 128, "2001:db8:1:2ff::9"),
            ("2001:db8:1:2ff::9", 0, "::/0"),
            ("192.0.2.1", 0, "192.0.2.1"),
            ("10.99.100.255", 0, "10.99.100.255"),
        ] {
            let mut key = String::new();
            spell(&mut key, &Client::Address(address.parse().unwrap()), prefix);
            assert_eq!(key, expected);
        }
    }
}
