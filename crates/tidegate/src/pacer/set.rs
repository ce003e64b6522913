//! Pacers that are kept apart by host, or by a key.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use super::builder::Common;
use super::{Pacer, PacerBuilder};

/// A [`Pacer`] for each host or key, made on first use. Clones share one set.
///
/// At [`max_keys`](PacerBuilder::max_keys) it forgets those that were used longest ago, starting
/// with any that hold nothing back. One that is in use is never forgotten.
///
/// ```
/// use std::time::Duration;
///
/// let pacers = tidegate::Pacers::new();
/// pacers.for_host("api.example.com", 443).observe(429, [("Retry-After", "60")]);
///
/// assert!(pacers.for_host("API.example.com", 443).delay(1) > Some(Duration::ZERO));
/// assert_eq!(pacers.get("search").delay(1), Some(Duration::ZERO));
/// ```
#[derive(Clone)]
pub struct Pacers(Arc<Set>);

struct Set {
    common: Arc<Common>,
    max_keys: usize,
    name: Vec<u8>,
    members: Mutex<Members>,
}

#[derive(Default)]
struct Members {
    /// Each with the number of its latest use.
    by_key: HashMap<Box<[u8]>, (Pacer, u64)>,
    uses: u64,
}

impl Pacers {
    /// A set with the default options. [`PacerBuilder::build_set`] takes others.
    pub fn new() -> Self {
        PacerBuilder::new().set(None)
    }

    pub(super) fn around(common: Arc<Common>, max_keys: usize, name: Vec<u8>) -> Self {
        Self(Arc::new(Set { common, max_keys, name, members: Mutex::default() }))
    }

    /// The pacer for `key`, such as an API key or a group of routes.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Pacer {
        let (Set { common, max_keys, name, members }, key) = (&*self.0, key.as_ref());
        let mut members = members.lock().unwrap_or_else(PoisonError::into_inner);
        members.uses += 1;
        let uses = members.uses;
        if let Some((pacer, last_use)) = members.by_key.get_mut(key) {
            *last_use = uses;
            return pacer.clone();
        }
        if members.by_key.len() >= *max_keys {
            // An eighth at a time, so that a stream of new keys seldom has the whole set searched.
            members.shrink_to(max_keys - max_keys.div_ceil(8));
        }
        let pacer = Pacer::within(Arc::clone(common), name, key);
        members.by_key.insert(key.into(), (pacer.clone(), uses));
        pacer
    }

    /// The pacer for a server. Its key is `host:port`, in lower case and with no final dot.
    pub fn for_host(&self, host: &str, port: u16) -> Pacer {
        let host = host.trim_matches(['[', ']']).trim_end_matches('.');
        self.get(format!("{}:{port}", host.to_ascii_lowercase()))
    }
}

impl Members {
    fn shrink_to(&mut self, size: usize) {
        let unused = self.by_key.iter().filter(|(_, (pacer, _))| !pacer.is_shared());
        let mut ranked: Vec<_> = unused
            .map(|(key, (pacer, last_use))| (pacer.holds_back(), *last_use, key.clone()))
            .collect();
        ranked.sort_unstable();
        for (.., key) in ranked.iter().take(self.by_key.len().saturating_sub(size)) {
            self.by_key.remove(key);
        }
    }
}

impl Default for Pacers {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows no keys, which may be secrets.
impl fmt::Debug for Pacers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pacers").field("max_keys", &self.0.max_keys).finish_non_exhaustive()
    }
}
