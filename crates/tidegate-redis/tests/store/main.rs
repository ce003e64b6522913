//! The Redis store against real servers, which each test starts for itself on loopback. They need
//! `openssl`, and `redis-server` or else the program that `TIDEGATE_TEST_SERVER` names.

#![cfg(unix)]
#![allow(unsafe_code, reason = "signals and fork")]

mod answers;
mod cluster;
mod denials;
mod failover;
mod faults;
mod fork;
mod leases;
mod managed;
mod opening;
mod overrides;
mod pool;
mod records;
mod support;
mod tls;
