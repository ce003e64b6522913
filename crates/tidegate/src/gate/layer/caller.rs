//! What the application tells a layer of a request.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use http::HeaderMap;
use http::header::HOST;
use http::request::Parts;
use tidegate_core::Limits;

use crate::gate::{Fields, Request};

/// What the application knows of a request's sender, for a [`GateLayer`](super::GateLayer).
///
/// ```
/// let caller = tidegate::Caller::new(Some([192, 0, 2, 1].into())).attribute("plan", "premium");
/// ```
#[derive(Clone)]
#[must_use]
pub struct Caller {
    peer: Option<IpAddr>,
    attributes: Vec<(&'static str, Cow<'static, str>)>,
    cost: u64,
    root: Cow<'static, str>,
    limits: Vec<(&'static str, Arc<Limits>)>,
}

impl Caller {
    /// A caller at the other end of a connection from `peer`. See [`Request::peer`].
    pub fn new(peer: Option<IpAddr>) -> Self {
        Self { peer, attributes: Vec::new(), cost: 1, root: "".into(), limits: Vec::new() }
    }

    /// Adds one of the [`Request::attributes`].
    pub fn attribute(mut self, name: &'static str, value: impl Into<Cow<'static, str>>) -> Self {
        self.attributes.push((name, value.into()));
        self
    }

    /// Sets the [`Request::cost`].
    pub fn cost(self, cost: u64) -> Self {
        Self { cost, ..self }
    }

    /// Sets the [`Request::root`], for a layer on a nested router.
    pub fn root(self, root: impl Into<Cow<'static, str>>) -> Self {
        Self { root: root.into(), ..self }
    }

    /// Adds to the [`Request::limits`].
    pub fn limits(mut self, rule: &'static str, limits: Arc<Limits>) -> Self {
        self.limits.push((rule, limits));
        self
    }

    pub(super) fn with_request<R>(&self, parts: &Parts, run: impl FnOnce(&Request<'_>) -> R) -> R {
        let target = parts.uri.path_and_query().map_or("", |target| target.as_str());
        let limits: Vec<_> = self.limits.iter().map(|(rule, limits)| (*rule, &**limits)).collect();
        let (headers, request) = (Headers(parts), Request::new(parts.method.as_str(), target));
        let request = request.headers(&headers).attributes(self).cost(self.cost);
        run(&Request { peer: self.peer, ..request.root(&*self.root).limits(&limits) })
    }
}

impl Fields for Caller {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        self.attributes.iter().for_each(|(name, value)| visit(name.as_bytes(), value.as_bytes()));
    }
}

/// Leaves out the attributes, which may be credentials.
impl fmt::Debug for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Caller").field("peer", &self.peer).finish_non_exhaustive()
    }
}

impl Fields for HeaderMap {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        self.iter().for_each(|(name, value)| visit(name.as_ref(), value.as_bytes()));
    }
}

/// A request's headers, with the host that HTTP/2 sends apart from them.
struct Headers<'a>(&'a Parts);

impl Fields for Headers<'_> {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        self.0.headers.each(visit);
        if let Some(authority) = self.0.uri.authority() {
            visit(HOST.as_ref(), authority.as_str().as_bytes());
        }
    }
}
