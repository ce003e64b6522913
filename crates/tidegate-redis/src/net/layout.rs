//! Which server holds which keys, and who else can be asked.

use redis::Value;

use super::Address;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    /// The first slot of each range, in order, and its primary. There is at least one. A slot that
    /// nobody serves goes to a neighbour, which says so.
    ranges: Vec<(u16, Address)>,
    pub(super) kind: Kind,
    /// Those who can tell of a new layout: a cluster's nodes, replicas included, or the sentinels. The first
    /// told of this one.
    pub(super) contacts: Vec<Address>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Single,
    /// One address for several shards, whose slots it does not list.
    Proxy,
    Cluster,
}

impl Layout {
    pub(super) fn of_one(primary: Address, kind: Kind, contacts: Vec<Address>) -> Self {
        Self { ranges: vec![(0, primary)], kind, contacts }
    }

    /// From a node's reply to `CLUSTER SLOTS`. `None` if it knows of none, as when it has restarted empty.
    pub(super) fn of_cluster(node: &Address, listed: &[Value]) -> Option<Self> {
        let (mut ranges, mut contacts) = (Vec::new(), Vec::new());
        for range in listed.iter().filter_map(Value::as_sequence) {
            let [Value::Int(first), _, servers @ ..] = range else { continue };
            let primary = servers.first().and_then(|it| server(node, it));
            ranges.extend(u16::try_from(*first).ok().zip(primary));
            contacts.extend(servers.iter().filter_map(|it| server(node, it)));
        }
        ranges.sort();
        contacts.retain(|it| it != node);
        contacts.sort();
        contacts.dedup();
        contacts.insert(0, node.clone());
        (!ranges.is_empty()).then_some(Self { ranges, kind: Kind::Cluster, contacts })
    }

    /// Whether a script can see only the keys of one slot.
    pub(crate) fn is_sharded(&self) -> bool {
        self.kind != Kind::Single
    }

    pub(super) fn owner(&self, slot: u16) -> &Address {
        let after = self.ranges.partition_point(|&(first, _)| first <= slot);
        &self.ranges[after.saturating_sub(1)].1
    }

    pub(super) fn primaries(&self) -> Vec<Address> {
        let mut primaries: Vec<_> = self.ranges.iter().map(|(_, node)| node.clone()).collect();
        primaries.sort();
        primaries.dedup();
        primaries
    }

    pub(super) fn is_primary(&self, node: &Address) -> bool {
        self.ranges.iter().any(|range| range.1 == *node)
    }
}

fn server(node: &Address, listed: &Value) -> Option<Address> {
    let [host, Value::Int(port), ..] = listed.as_sequence()? else { return None };
    let host = match host {
        Value::BulkString(host) => str::from_utf8(host).ok()?,
        _ => "",
    };
    Some(node.neighbour(host, (*port).try_into().ok()?))
}
