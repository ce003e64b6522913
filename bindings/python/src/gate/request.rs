//! What a gate is told of a request.

use std::net::{IpAddr, SocketAddr};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::convert::{Cost, wrong_type};
use crate::fields::{Fields, fields};
use crate::text::Text;

/// An HTTP request, for a `Gate` to judge.
///
/// `target` is the path as it was sent, not yet decoded, with or without a query. `peer` is the
/// address at the other end of the connection. `headers` and `attributes` are mappings, or pairs of
/// a name and a value. Attributes are what the application knows of the caller, such as a user or a
/// plan: each wins over the header that the policy would read it from, and None says that there is
/// none. `cost` is charged under each rule that has no cost of its own.
#[pyclass(frozen, module = "tidegate")]
pub(crate) struct Request {
    method: Text,
    target: Text,
    peer: Option<IpAddr>,
    headers: Fields,
    attributes: Fields,
    cost: Cost,
}

#[pymethods]
impl Request {
    #[new]
    #[pyo3(
        signature = (
            method, target, *, peer = None, headers = None, attributes = None, cost = Cost::ONE,
        ),
        text_signature = "(method, target, *, peer=None, headers=None, attributes=None, cost=1)"
    )]
    fn new(
        method: &Bound<'_, PyAny>,
        target: &Bound<'_, PyAny>,
        peer: Option<&Bound<'_, PyAny>>,
        headers: Option<&Bound<'_, PyAny>>,
        attributes: Option<&Bound<'_, PyAny>>,
        cost: Cost,
    ) -> PyResult<Self> {
        Ok(Self {
            method: Text::require("method", method)?,
            target: Text::require("target", target)?,
            peer: peer.map(require_address).transpose()?,
            headers: headers.map_or(Ok(Fields::new()), |it| fields("headers", it))?,
            attributes: attributes.map_or(Ok(Fields::new()), |it| fields("attributes", it))?,
            cost,
        })
    }

    /// For middleware. A server may call its peer anything, such as a socket's path or
    /// "testclient", and that is a peer with no address.
    #[staticmethod]
    fn _from_server(
        method: &Bound<'_, PyAny>,
        target: &Bound<'_, PyAny>,
        peer: &Bound<'_, PyAny>,
        headers: &Bound<'_, PyAny>,
        attributes: Option<&Bound<'_, PyAny>>,
        cost: Cost,
    ) -> PyResult<Self> {
        let peer = peer.cast::<PyString>().ok().and_then(|peer| address(peer.to_str().ok()?));
        Ok(Self { peer, ..Self::new(method, target, None, Some(headers), attributes, cost)? })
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
    pub(super) fn borrow(&self) -> tidegate::Request<'_> {
        let request = tidegate::Request::new(&self.method, &self.target)
            .headers(&self.headers)
            .attributes(&self.attributes)
            .cost(self.cost.0);
        self.peer.map_or(request, |peer| request.peer(peer))
    }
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
