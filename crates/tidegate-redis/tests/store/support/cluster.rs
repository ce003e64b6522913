use super::server::free_port;
use super::{Server, eventually};

/// Its primaries, and then its replicas.
pub(crate) struct Cluster(pub(crate) Vec<Server>);

impl Cluster {
    /// Three primaries.
    pub(crate) fn start() -> Self {
        Self::of(&["", "", ""], false)
    }

    /// A primary with each of these options. The first may have a replica.
    pub(crate) fn of(primaries: &[&str], has_replica: bool) -> Self {
        let (mut nodes, mut buses) = (Vec::<Server>::new(), Vec::new());
        for (index, options) in primaries.iter().chain(has_replica.then_some(&"")).enumerate() {
            let bus = free_port();
            let node =
                Server::with(&format!("--cluster-enabled yes --cluster-port {bus} {options}"));
            node.tell(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            if index < primaries.len() {
                let [first, next] = [index, index + 1].map(|it| 16384 * it / primaries.len());
                node.tell(&format!("CLUSTER ADDSLOTSRANGE {first} {}", next - 1));
            }
            for (other, bus) in nodes.iter().zip(&buses) {
                node.tell(&format!("CLUSTER MEET 127.0.0.1 {} {bus}", other.port));
            }
            nodes.push(node);
            buses.push(bus);
        }
        for node in &nodes {
            eventually(|| node.ask::<String>("CLUSTER INFO").contains("cluster_state:ok"));
        }
        if let [first, .., replica] = &nodes[..]
            && has_replica
        {
            replica.tell(&format!("CLUSTER REPLICATE {}", first.ask::<String>("CLUSTER MYID")));
            // A replica is listed once it has copied something.
            first.tell("CONFIG SET repl-ping-replica-period 1");
            let slots = |node: &Server| format!("{:?}", node.ask::<redis::Value>("CLUSTER SLOTS"));
            let is_listed = |node| slots(node).contains(&format!("int({})", replica.port));
            eventually(|| replica.is_in_sync() && nodes.iter().all(is_listed));
        }
        Self(nodes)
    }

    pub(crate) fn url(&self) -> String {
        self.0[0].url()
    }
}
