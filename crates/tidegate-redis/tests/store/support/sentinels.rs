use super::{Server, eventually};

/// A primary and its replica, which three sentinels watch under the name `main`.
pub(crate) struct Watched {
    pub(crate) servers: [Server; 2],
    pub(crate) sentinels: [Server; 3],
}

impl Watched {
    pub(crate) fn start() -> Self {
        let primary = Server::start();
        let replica = primary.replica();
        let watch = format!(
            "sentinel monitor main 127.0.0.1 {} 2
             sentinel down-after-milliseconds main 1000
             sentinel failover-timeout main 2000",
            primary.port
        );
        let sentinels = [(); 3].map(|()| Server::sentinel(&watch));
        let count = |it: &Server, what| it.ask::<Vec<redis::Value>>(what).len();
        let knows_all = |it| {
            count(it, "SENTINEL SENTINELS main") == 2 && count(it, "SENTINEL REPLICAS main") == 1
        };
        eventually(|| sentinels.iter().all(knows_all));
        Self { servers: [primary, replica], sentinels }
    }

    /// It names only the first sentinel.
    pub(crate) fn url(&self) -> String {
        format!("redis+sentinel://127.0.0.1:{}/main?timeout=20s", self.sentinels[0].port)
    }
}
