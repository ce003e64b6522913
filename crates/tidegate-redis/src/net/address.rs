//! Where a server listens.

use std::sync::Arc;
use std::{fmt, io};

use rustls::pki_types::ServerName;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Address {
    Tcp(Arc<str>, u16),
    Unix(Arc<str>),
}

impl Address {
    pub(crate) fn new(host: &str, port: u16) -> Self {
        Self::Tcp(host.into(), port)
    }

    /// Another node, as this one names it. Without a host, it is on the same one.
    pub(super) fn neighbour(&self, host: &str, port: u16) -> Self {
        Self::new(if matches!(host, "" | "?") { self.host() } else { host }, port)
    }

    /// Where this node's `MOVED` or `ASK` points, given its `SLOT HOST:PORT`.
    pub(super) fn redirect(&self, details: &str) -> Option<Self> {
        let (host, port) = details.split_once(' ')?.1.rsplit_once(':')?;
        Some(self.neighbour(host, port.parse().ok()?))
    }

    pub(super) fn server_name(&self) -> io::Result<ServerName<'static>> {
        ServerName::try_from(self.host().to_owned())
            .map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
    }

    fn host(&self) -> &str {
        match self {
            Self::Tcp(host, _) => host,
            Self::Unix(_) => "localhost",
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(host, port) if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp(host, port) => write!(f, "{host}:{port}"),
            Self::Unix(path) => f.write_str(path),
        }
    }
}
