//! What a gate is told of a request.

use std::fmt;
use std::net::IpAddr;

use tidegate_core::Limits;

use super::path::{Target, before, without_last_slash};

/// An HTTP request, borrowed for one [`Gate::check`](crate::Gate::check).
///
/// ```
/// use tidegate::Request;
///
/// let headers = [("Authorization", "Bearer k-123")];
/// let attributes = [("plan", "premium")];
/// let request = Request::new("POST", "/v1/payments?expand=card")
///     .peer([192, 0, 2, 1].into())
///     .headers(&headers)
///     .attributes(&attributes)
///     .cost(3);
/// ```
#[derive(Clone, Copy)]
#[must_use]
pub struct Request<'a> {
    pub(super) method: &'a [u8],
    pub(super) target: &'a [u8],
    pub(super) root: &'a [u8],
    pub(super) limits: &'a [(&'a str, &'a Limits)],
    pub(super) peer: Option<IpAddr>,
    pub(super) headers: Option<&'a dyn Fields>,
    pub(super) attributes: Option<&'a dyn Fields>,
    pub(super) cost: u64,
}

impl<'a> Request<'a> {
    /// A request for `target`, which is the path as it was sent, not yet decoded. It may have a
    /// query, or be a whole URL. Both arguments are text or bytes.
    #[inline]
    pub fn new(
        method: &'a (impl AsRef<[u8]> + ?Sized),
        target: &'a (impl AsRef<[u8]> + ?Sized),
    ) -> Self {
        let (method, target) = (method.as_ref(), target.as_ref());
        let (peer, headers, attributes) = (None, None, None);
        Self { method, target, root: b"", limits: &[], peer, headers, attributes, cost: 1 }
    }

    /// The path at which the application is mounted, decoded: ASGI's `root_path`, or WSGI's `SCRIPT_NAME`. Rules
    /// then match the path with it and without it, whether or not the target has it.
    #[inline]
    pub fn root(self, root: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { root: without_last_slash(root.as_ref()), ..self }
    }

    /// Limits for this request, each after the name of the rule that they stand in for, such as a customer's plan
    /// from a database. They win over the file's overrides, and what the key has spent carries over.
    ///
    /// Limits that name no rule, or do not suit its algorithm, are left out, and
    /// [`Gate::warnings`](crate::Gate::warnings) says so.
    ///
    /// ```
    /// # use tidegate::{Gate, Limits, Request};
    /// let gate = Gate::new("version = 1\nrule = [{ name = 'api', key = 'ip', limit = '60/minute' }]")?;
    /// let plan = Limits::new("5000/minute")?;
    /// assert_eq!(gate.check(&Request::new("GET", "/").limits(&[("api", &plan)])).limit(), Some(5000));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn limits(self, limits: &'a [(&'a str, &'a Limits)]) -> Self {
        Self { limits, ..self }
    }

    /// The address at the other end of the connection. If the policy trusts it as a proxy, the
    /// client's address is read from the headers.
    #[inline]
    pub fn peer(self, peer: IpAddr) -> Self {
        Self { peer: Some(peer), ..self }
    }

    /// The headers, in the order that they were sent. Only those that the policy names are used.
    #[inline]
    pub fn headers(self, headers: &'a dyn Fields) -> Self {
        Self { headers: Some(headers), ..self }
    }

    /// What the application knows of the caller, such as a user or a plan. Each wins over the
    /// header that the policy would read it from, and an empty value says that there is none.
    ///
    /// `ip` names the client, in place of the peer and its headers. `method` and `path` cannot be passed, and draw
    /// a [warning](crate::Gate::warnings).
    #[inline]
    pub fn attributes(self, attributes: &'a dyn Fields) -> Self {
        Self { attributes: Some(attributes), ..self }
    }

    /// The units to charge under each rule that has no `cost` of its own. The default is 1.
    #[inline]
    pub fn cost(self, cost: u64) -> Self {
        Self { cost, ..self }
    }
}

/// Leaves out the query, the headers and the attributes, which may be credentials.
impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("method", &String::from_utf8_lossy(self.method))
            .field("path", &String::from_utf8_lossy(before(Target::new(self.target).path, b'#')))
            .field("peer", &self.peer)
            .field("cost", &self.cost)
            .finish_non_exhaustive()
    }
}

/// Names and their values, wherever they are kept: a request's headers, or its attributes.
///
/// Arrays, slices and vectors of pairs have it, as does `http::HeaderMap` with the `tower`
/// feature.
///
/// ```
/// struct Session {
///     user: String,
/// }
///
/// impl tidegate::Fields for Session {
///     fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
///         visit(b"user", self.user.as_bytes());
///     }
/// }
/// ```
pub trait Fields {
    /// Calls `visit` with each name and value, in order.
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8]));
}

impl<N: AsRef<[u8]>, V: AsRef<[u8]>> Fields for [(N, V)] {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        self.iter().for_each(|(name, value)| visit(name.as_ref(), value.as_ref()));
    }
}

impl<N: AsRef<[u8]>, V: AsRef<[u8]>, const LEN: usize> Fields for [(N, V); LEN] {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        self.as_slice().each(visit);
    }
}

impl<N: AsRef<[u8]>, V: AsRef<[u8]>> Fields for Vec<(N, V)> {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        self.as_slice().each(visit);
    }
}

impl<F: Fields + ?Sized> Fields for &F {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        (**self).each(visit);
    }
}
