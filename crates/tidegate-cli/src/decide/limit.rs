//! Decides under a limit, with each client as a key.

use std::fmt::Write;
use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroUsize;

use tidegate::{Limiter, ManualClock};

use super::{Answer, Judge};
use crate::args;
use crate::error::Error;
use crate::log::{Client, Need, Record};

pub(super) struct ByLimit {
    limiter: Limiter,
    clock: ManualClock,
    title: String,
    ipv6_prefix: u8,
}

impl ByLimit {
    pub(super) fn new(
        limit: &args::Limit,
        max_keys: Option<NonZeroUsize>,
        clock: ManualClock,
    ) -> Result<Self, Error> {
        let text = limit.text.as_deref().unwrap_or_default();
        let mut builder = Limiter::builder(text).algorithm(limit.algorithm).clock(clock.clone());
        if let Some(max_keys) = max_keys {
            builder = builder.max_keys(max_keys.get());
        }
        let title = format!("{} ({})", text.trim(), limit.algorithm);
        Ok(Self { limiter: builder.build()?, clock, title, ipv6_prefix: limit.ipv6_prefix })
    }
}

impl Judge for ByLimit {
    fn title(&self) -> &str {
        &self.title
    }

    fn need(&self) -> Need {
        Need::Client
    }

    fn decide(&mut self, record: &Record, key: &mut String) -> Answer<'_> {
        self.clock.set(record.time.nanos());
        if let Some(client) = &record.client {
            spell_key(key, client, self.ipv6_prefix);
        }
        Answer::Limit(self.limiter.check_n(key.as_str(), record.cost))
    }

    fn evictions(&self) -> u64 {
        self.limiter.stats().evictions
    }
}

fn spell_key(key: &mut String, client: &Client, ipv6_prefix: u8) {
    // Writing to a `String` cannot fail.
    let _ = match client {
        Client::Address(IpAddr::V6(address)) if ipv6_prefix < 128 => {
            let network = Ipv6Addr::from_bits(address.to_bits() & !(u128::MAX >> ipv6_prefix));
            write!(key, "{network}/{ipv6_prefix}")
        }
        Client::Address(address) => write!(key, "{address}"),
        Client::Name(name) => key.write_str(name),
    };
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
        ] {
            let mut key = String::new();
            spell_key(&mut key, &Client::Address(address.parse().unwrap()), prefix);
            assert_eq!(key, expected);
        }
    }
}
