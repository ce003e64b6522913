//! Gives each client that is logged by host name an address, since a gate tells clients apart by no other means.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv4Addr};

/// No request comes from a multicast address, so no policy or log has a use for these.
const FIRST: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 0);
const ADDRESSES: u32 = 1 << 28;
/// Names are kept in two generations of this many, so one that is seen in each keeps its address.
const GENERATION: usize = 900_000;

#[derive(Default)]
pub(super) struct StandIns {
    /// By the hash of the name, which may be long.
    recent: HashMap<u64, u32>,
    older: HashMap<u64, u32>,
    hasher: std::hash::RandomState,
    issued: u32,
    forgotten: u64,
}

impl StandIns {
    pub(super) fn address(&mut self, name: &str) -> IpAddr {
        if self.recent.len() == GENERATION {
            self.forgotten += self.older.len() as u64;
            self.older = std::mem::take(&mut self.recent);
        }
        let hash = self.hasher.hash_one(name);
        let index = *self.recent.entry(hash).or_insert_with(|| {
            self.older.remove(&hash).unwrap_or_else(|| {
                self.issued = (self.issued + 1) % ADDRESSES;
                self.issued
            })
        });
        Ipv4Addr::from_bits(FIRST.to_bits() + index).into()
    }

    /// The names that were dropped for want of room, and would start afresh.
    pub(super) fn forgotten(&self) -> u64 {
        self.forgotten
    }
}
