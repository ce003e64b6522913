use super::server::free_port;
use super::{Server, eventually};

/// Three primaries.
pub(crate) struct Cluster(pub(crate) [Server; 3]);

impl Cluster {
    pub(crate) fn start() -> Self {
        let (buses, slots) =
            ([(); 3].map(|()| free_port()), ["0 5460", "5461 10922", "10923 16383"]);
        let nodes =
            buses.map(|bus| Server::with(&format!("--cluster-enabled yes --cluster-port {bus}")));
        for (index, node) in nodes.iter().enumerate() {
            node.tell(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            node.tell(&format!("CLUSTER ADDSLOTSRANGE {}", slots[index]));
            for (other, bus) in nodes.iter().zip(buses).take(index) {
                node.tell(&format!("CLUSTER MEET 127.0.0.1 {} {bus}", other.port));
            }
        }
        for node in &nodes {
            eventually(|| node.ask::<String>("CLUSTER INFO").contains("cluster_state:ok"));
        }
        Self(nodes)
    }

    pub(crate) fn url(&self) -> String {
        self.0[0].url()
    }
}
