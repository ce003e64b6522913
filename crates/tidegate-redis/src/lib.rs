//! The Redis store of [`tidegate`](https://docs.rs/tidegate). Depend on that crate, with its `redis`
//! feature: nothing here is stable.
//!
//! A job becomes a `step`. The `client` answers it from the known `denials`, or else has `net` carry it
//! to the `script`, `split` by key if a cluster needs that. The figures come from the `standing` that
//! the script reports.

mod client;
mod config;
mod denials;
mod net;
mod script;
mod split;
mod standing;
mod step;
mod threads;
mod worker;

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use ring::digest::{Context, SHA256};
use tidegate_core::{
    Access, Digest, Error, ErrorKind, Exchange, Job, KeyHash, OnOutage, Owned, PerProcess, Remote,
    Replies, Span, Sweep, Timestamp, error,
};

use client::Client;
use config::Config;
use net::Site;
use worker::Worker;

/// Opens the store that a URL names, such as `redis://HOST`. A server that cannot be reached is an
/// outage, and no error.
///
/// # Errors
///
/// If the URL cannot be used, or a server refuses its password or its commands, or fails to prove its name.
pub fn connect(url: &str) -> Result<Box<dyn Remote>, Error> {
    connect_for(url, Access::Full)
}

/// [`connect`], which under [`Access::Look`] writes no trial record.
///
/// # Errors
///
/// The same.
pub fn connect_for(url: &str, access: Access) -> Result<Box<dyn Remote>, Error> {
    let mut config = Config::parse(url)?;
    config.only_reads = access == Access::Look;
    let store = RedisStore { site: Site::new(config), local: PerProcess::new() };
    match store.local().value.0.fleet.introduce(store.deadline()) {
        Err(failure) => {
            Err(error(ErrorKind::Store, format!("cannot use the Redis store: {failure}")))
        }
        Ok(()) => Ok(Box::new(store)),
    }
}

struct RedisStore {
    site: Arc<Site>,
    local: PerProcess<(Arc<Client>, Worker)>,
}

impl RedisStore {
    fn local(&self) -> Arc<Owned<(Arc<Client>, Worker)>> {
        self.local.get(|| (Arc::new(Client::new(&self.site)), Worker::default()))
    }

    fn deadline(&self) -> Instant {
        Instant::now() + self.site.config.timeout
    }
}

impl Digest for RedisStore {
    /// The first half of a SHA-256. It is part of the stored format.
    fn digest(&self, key: &[u8]) -> KeyHash {
        let mut hash = Context::new(&SHA256);
        [self.site.config.namespace.as_bytes(), b"\0", key]
            .into_iter()
            .for_each(|it| hash.update(it));
        KeyHash::from_bits(u128::from_be_bytes(hash.finish().as_ref().as_chunks().0[0]))
    }
}

impl Remote for RedisStore {
    fn run(&self, jobs: &[Job], at: Option<Timestamp>) -> Replies {
        self.local().value.0.run(&[(jobs, at)], self.deadline())
    }

    fn submit(&self, jobs: Vec<Job>, at: Option<Timestamp>) -> Exchange {
        let (client, worker) = &self.local().value;
        worker.submit(client, jobs, at, self.deadline())
    }

    fn clear(&self, keyspaces: Sweep<'_>) -> Result<u64, Error> {
        let client = &self.local().value.0;
        let swept = net::sweep(&client.fleet, &self.site.config.namespace, keyspaces);
        client.denials.count_edit_of_all();
        swept.map_err(|cause| {
            error(ErrorKind::Store, format!("cannot clear the Redis store: {cause}"))
        })
    }

    fn on_outage(&self) -> OnOutage {
        self.site.config.on_outage
    }

    fn lease(&self) -> Option<Span> {
        self.site.config.lease.map(Span::from)
    }

    fn fault(&self) -> Option<String> {
        self.local().value.0.fleet.fault()
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore")
            .field("server", &format_args!("{}", self.site.config.seeds[0]))
            .field("namespace", &self.site.config.namespace)
            .finish_non_exhaustive()
    }
}
