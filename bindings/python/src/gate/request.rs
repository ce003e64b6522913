//! What a gate is told of a request.

use std::net::{IpAddr, SocketAddr};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::attributes::attributes as read_attributes;
use crate::convert::{Cost, wrong_type};
use crate::fields::{Fields, fields, fields_with};
use crate::limiter::Limits;
use crate::text::Text;

/// An HTTP request, for a `Gate` to judge.
///
/// `target` is the path as it was sent, not yet decoded, with or without a query. `peer` is the
/// address at the other end of the connection. `headers` and `attributes` are mappings, or pairs of
/// a name and a value. Attributes are what the application knows of the caller, such as a user or a
/// plan: each wins over the header that the policy would read it from, and None or False says that
/// there is none. `ip` names the client. `cost` is charged under each rule that has no cost of its
/// own. `root` is the path at which the application is mounted, and rules match with it and without
/// it. `limits` maps the name of a rule to `Limits` that stand in for the rule's own.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct Request {
    method: Text,
    target: Text,
    peer: Option<IpAddr>,
    headers: Fields,
    attributes: Fields,
    cost: Cost,
    root: Option<Text>,
    /// By the name of the rule. None leaves a rule its own.
    limits: Vec<(Text, Option<Py<Limits>>)>,
}

#[pymethods]
impl Request {
    #[new]
    #[pyo3(
        signature = (
            method, target, *, peer = None, headers = None, attributes = None, cost = Cost::ONE,
            root = None, limits = None,
        ),
        text_signature = "(method, target, *, peer=None, headers=None, attributes=None, cost=1, root=None, limits=None)"
    )]
    #[allow(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
    fn new(
        method: &Bound<'_, PyAny>,
        target: &Bound<'_, PyAny>,
        peer: Option<&Bound<'_, PyAny>>,
        headers: Option<&Bound<'_, PyAny>>,
        attributes: Option<&Bound<'_, PyAny>>,
        cost: Cost,
        root: Option<&Bound<'_, PyAny>>,
        limits: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        Ok(Self {
            method: Text::require("method", method)?,
            target: Text::require("target", target)?,
            peer: peer.map(require_address).transpose()?,
            headers: headers.map_or(Ok(Fields::new()), |it| fields("headers", it))?,
            attributes: read_attributes(attributes)?,
            cost,
            root: root.map(|it| Text::require("root", it)).transpose()?,
            limits: limits.map_or(Ok(Vec::new()), |it| fields_with("limits", it, rule_limits))?,
        })
    }

    /// For middleware. A server may call its peer anything, such as a socket's path or
    /// "testclient", and that is a peer with no address.
    #[staticmethod]
    #[allow(clippy::too_many_arguments, reason = "they are those of `new`")]
    fn _from_server(
        method: &Bound<'_, PyAny>,
        target: &Bound<'_, PyAny>,
        peer: &Bound<'_, PyAny>,
        headers: &Bound<'_, PyAny>,
        attributes: Option<&Bound<'_, PyAny>>,
        cost: Cost,
        root: Option<&Bound<'_, PyAny>>,
        limits: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let peer = peer.cast::<PyString>().ok().and_then(|peer| address(peer.to_str().ok()?));
        let request =
            Self::new(method, target, None, Some(headers), attributes, cost, root, limits)?;
        Ok(Self { peer, ..request })
    }

    /// Leaves out the query, the headers and the attributes, which may be credentials.
    fn __repr__(&self) -> String {
        let method = String::from_utf8_lossy(self.method.as_ref());
        let target = String::from_utf8_lossy(self.target.as_ref());
        let path = target.split('?').next().unwrap_or_default();
        format!("<Request {} {}>", method.escape_debug(), path.escape_debug())
    }
}

impl Request {
    /// Calls `call` with the engine's form of it.
    #[inline]
    pub(super) fn lend<T>(&self, call: impl FnOnce(&tidegate::Request<'_>) -> T) -> T {
        // A name that is not UTF-8 is no rule's, and the gate warns of that.
        let limits: Vec<_> = (self.limits.iter())
            .map(|(rule, limits)| (str::from_utf8(rule.as_ref()).unwrap_or("\u{fffd}"), limits))
            .filter_map(|(rule, limits)| Some((rule, &limits.as_ref()?.get().0)))
            .collect();
        let request = tidegate::Request::new(&self.method, &self.target)
            .headers(&self.headers)
            .attributes(&self.attributes)
            .cost(self.cost.0)
            .limits(&limits);
        let request = self.root.as_ref().map_or(request, |root| request.root(root));
        call(&self.peer.map_or(request, |peer| request.peer(peer)))
    }
}

fn rule_limits(limits: &Bound<'_, PyAny>) -> PyResult<Option<Py<Limits>>> {
    limits.extract().map_err(|_| wrong_type("a rule's limits", "Limits or None", limits))
}

/// Drops a port, and an IPv6 zone such as `%eth0`.
fn address(text: &str) -> Option<IpAddr> {
    let host = text.split_once('%').map_or(text, |(host, _)| host);
    host.parse().or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip())).ok()
}

/// Takes text, or an address of the `ipaddress` module.
fn require_address(peer: &Bound<'_, PyAny>) -> PyResult<IpAddr> {
    if !peer.is_instance_of::<PyString>() {
        return peer.extract().map_err(|_| wrong_type("peer", "a str or an IP address", peer));
    }
    let text: &str = peer.extract()?;
    address(text)
        .ok_or_else(|| PyValueError::new_err(format!("peer \"{text:.64}\" is not an IP address")))
}
