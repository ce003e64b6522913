//! Watches for signs that a proxy is being taken for its clients.

use crate::log::Client;

/// Fewer requests than this may well all be one client's.
const MIN_REQUESTS: u64 = 10;

#[derive(Default)]
pub(crate) struct Sharing {
    /// The requests whose `X-Forwarded-For` was not believed, and the peer of the first.
    pub(crate) ignored: Option<(u64, String)>,
    /// Those that were counted by their client.
    requests: u64,
    /// The only key that can have most of them, by Boyer and Moore's vote.
    leader: String,
    lead: u64,
    /// Its requests since it took the lead.
    leaders_requests: u64,
}

/// A key that nearly all requests had.
pub(crate) struct Crowd<'a> {
    pub(crate) key: &'a str,
    pub(crate) at_least: u64,
    pub(crate) of: u64,
}

impl Sharing {
    /// Notes that `list`, from `peer`, was not believed. That is no loss if it names the peer as the client.
    pub(super) fn ignores(&mut self, list: &str, peer: &Client) {
        let first = list.split(',').next().and_then(|hop| Client::address(hop.trim()));
        if first.as_ref() != Some(peer) {
            self.ignored.get_or_insert_with(|| (0, peer.to_string())).0 += 1;
        }
    }

    pub(super) fn counts_by_client(&mut self, key: &str) {
        self.requests += 1;
        if self.leader == key {
            (self.lead, self.leaders_requests) = (self.lead + 1, self.leaders_requests + 1);
        } else if self.lead == 0 {
            key.clone_into(&mut self.leader);
            (self.lead, self.leaders_requests) = (1, 1);
        } else {
            self.lead -= 1;
        }
    }

    /// The key of nine requests in ten, if there is one.
    pub(crate) fn crowd(&self) -> Option<Crowd<'_>> {
        let crowd = Crowd { key: &self.leader, at_least: self.leaders_requests, of: self.requests };
        (crowd.of >= MIN_REQUESTS && crowd.at_least >= crowd.of - crowd.of / 10).then_some(crowd)
    }
}
