//! Carries steps to the servers, and never twice.
//!
//! The redis crate writes the commands and reads the replies. The sockets and the routing are here,
//! since its connections bound each system call rather than the whole call, and its cluster client sends
//! again after a lost reply.

mod connection;
mod exchange;
mod failure;
mod fleet;
mod layout;
mod socket;
mod sweep;
mod tls;

pub(crate) use exchange::exchange;
pub(crate) use fleet::Fleet;
pub(crate) use layout::Address;
pub(crate) use sweep::sweep;
pub(crate) use tls::tls_config;
