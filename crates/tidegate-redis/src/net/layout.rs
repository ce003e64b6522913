//! Which server holds which keys.

use std::fmt;
use std::sync::Arc;

use redis::Value;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    pub(super) host: Arc<str>,
    pub(super) port: u16,
}

impl Address {
    pub(crate) fn new(host: &str, port: u16) -> Self {
        Self { host: host.into(), port }
    }

    /// Another node, as this one names it. Without a host, it is on the same one.
    fn neighbour(&self, host: &str, port: u16) -> Self {
        Self::new(if matches!(host, "" | "?") { &self.host } else { host }, port)
    }

    /// Where this node's `MOVED` or `ASK` points, given its `SLOT HOST:PORT`.
    pub(super) fn redirect(&self, details: &str) -> Option<Self> {
        let (host, port) = details.split_once(' ')?.1.rsplit_once(':')?;
        Some(self.neighbour(host, port.parse().ok()?))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Layout {
    /// The first slot of each range, in order, and its primary. There is at least one. A slot that
    /// nobody serves goes to a neighbour, which says so.
    ranges: Vec<(u16, Address)>,
    is_cluster: bool,
}

impl Layout {
    /// From a node's reply to `CLUSTER SLOTS`. One that will not say stands alone. `None` for one
    /// that knows of no slots, as when it has restarted empty.
    pub(super) fn read(node: &Address, reply: &Value) -> Option<Self> {
        let Value::Array(listed) = reply else {
            return Some(Self { ranges: vec![(0, node.clone())], is_cluster: false });
        };
        let mut ranges: Vec<_> = listed.iter().filter_map(|it| range(node, it)).collect();
        ranges.sort();
        (!ranges.is_empty()).then_some(Self { ranges, is_cluster: true })
    }

    pub(crate) fn is_cluster(&self) -> bool {
        self.is_cluster
    }

    pub(super) fn owner(&self, slot: u16) -> &Address {
        let after = self.ranges.partition_point(|&(first, _)| first <= slot);
        &self.ranges[after.saturating_sub(1)].1
    }

    pub(super) fn nodes(&self) -> Vec<Address> {
        let mut nodes: Vec<_> = self.ranges.iter().map(|(_, node)| node.clone()).collect();
        nodes.sort();
        nodes.dedup();
        nodes
    }
}

fn range(node: &Address, listed: &Value) -> Option<(u16, Address)> {
    let [Value::Int(first), _, primary, ..] = listed.as_sequence()? else { return None };
    let [host, Value::Int(port), ..] = primary.as_sequence()? else { return None };
    let host = match host {
        Value::BulkString(host) => str::from_utf8(host).ok()?,
        _ => "",
    };
    Some(((*first).try_into().ok()?, node.neighbour(host, (*port).try_into().ok()?)))
}
