//! Carries steps to the servers, and never twice.
//!
//! The redis crate writes the commands and reads the replies. The sockets and the routing are here,
//! since its connections bound each system call rather than the whole call, and its cluster client sends
//! again after a lost reply.

mod address;
mod connection;
mod exchange;
mod failure;
mod fleet;
mod health;
mod layout;
mod mend;
mod pool;
mod site;
mod socket;
mod survey;
mod sweep;
mod tls;

use std::time::Duration;

pub(crate) use address::Address;
pub(crate) use exchange::exchange;
pub(crate) use fleet::Fleet;
pub(crate) use site::Site;
pub(crate) use sweep::sweep;
pub(crate) use tls::{Tls, Verify};

/// How long a thread in the background waits for a server.
const PATIENCE: Duration = Duration::from_secs(2);
