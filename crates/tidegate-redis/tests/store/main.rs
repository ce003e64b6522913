//! The Redis store against real servers, which each test starts for itself on loopback. They need
//! `redis-server` and `openssl`.

#![cfg(unix)]
#![allow(unsafe_code, reason = "signals and fork")]

mod answers;
mod cluster;
mod denials;
mod faults;
mod fork;
mod opening;
mod records;
mod support;
