//! An HTTP request, read in place from the caller's memory.

use std::ffi::c_char;
use std::net::IpAddr;

use tidegate::Request;

use super::carried::{Room, tidegate_rule_limits};
use crate::arguments::{array, invalid, unused, utf8};
use crate::fields::{Checked, tidegate_field};
use crate::status::Failure;

/// What a gate is told of a request. Nothing in it needs a NUL at its end, and each pointer may be
/// NULL if its length is 0.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_request {
    /// Such as "GET".
    pub method: *const c_char,
    /// Its length in bytes.
    pub method_len: usize,
    /// The path as it was sent, not yet decoded. It may have a query, or be a whole URL.
    pub target: *const c_char,
    /// Its length in bytes.
    pub target_len: usize,
    /// The address at the other end of the connection, such as `192.0.2.1` or `2001:db8::1`, or
    /// empty if it has none. If the policy trusts it as a proxy, the headers give the client's.
    pub peer: *const c_char,
    /// Its length in bytes.
    pub peer_len: usize,
    /// The headers, in the order that they were sent. Only those that the policy names are used.
    pub headers: *const tidegate_field,
    /// How many there are.
    pub header_count: usize,
    /// What the application knows of the caller, such as a user or a plan. Each wins over the
    /// header that the policy would read it from, and an empty value says that there is none.
    /// `ip` names the client, in place of the peer and its headers.
    pub attributes: *const tidegate_field,
    /// How many there are.
    pub attribute_count: usize,
    /// The path at which the application is mounted, decoded, such as CGI's `SCRIPT_NAME`. Rules
    /// then match the path with it and without it, whether or not the target has it.
    pub root: *const c_char,
    /// Its length in bytes.
    pub root_len: usize,
    /// Limits that this request carries for some rules. More than 16 cost an allocation.
    pub limits: *const tidegate_rule_limits,
    /// How many there are.
    pub limit_count: usize,
    /// Must be zero.
    pub reserved: [u64; 2],
}

impl tidegate_request {
    /// Checks every part, and only then lends the request to `run`.
    ///
    /// # Safety
    ///
    /// Unless NULL, each pointer in it, and in its fields, points to as much as its length says,
    /// or to a live handle.
    #[inline]
    pub(super) unsafe fn lend<R>(&self, run: impl FnOnce(Request<'_>) -> R) -> Result<R, Failure> {
        unused(&self.reserved, "request")?;
        // SAFETY: the caller vouches for each pointer and its length.
        let (method, target, root, peer, headers, attributes) = unsafe {
            (
                array::<u8>(self.method.cast(), self.method_len, "request.method")?,
                array::<u8>(self.target.cast(), self.target_len, "request.target")?,
                array::<u8>(self.root.cast(), self.root_len, "request.root")?,
                array::<u8>(self.peer.cast(), self.peer_len, "request.peer")?,
                Checked::new(self.headers, self.header_count, "request.headers")?,
                Checked::new(self.attributes, self.attribute_count, "request.attributes")?,
            )
        };
        let mut request =
            Request::new(method, target).root(root).headers(&headers).attributes(&attributes);
        let mut room;
        if self.limit_count != 0 {
            room = Room::default();
            // SAFETY: the caller vouches for the array, and for each name and handle in it.
            request = request.limits(unsafe { room.fill(self.limits, self.limit_count) }?);
        }
        Ok(run(if peer.is_empty() { request } else { request.peer(address(peer)?) }))
    }
}

fn address(peer: &[u8]) -> Result<IpAddr, Failure> {
    let peer = utf8(peer, "request.peer")?;
    // `getnameinfo` gives a link-local address with its zone, as in "fe80::1%eth0".
    peer.parse().or_else(|cause| peer.split_once('%').ok_or(cause)?.0.parse()).map_err(|_| {
        invalid(format_args!("request.peer is {peer:?}, and must be an IP address with no port"))
    })
}
