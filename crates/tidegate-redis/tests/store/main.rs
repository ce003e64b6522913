//! The Redis store against real servers, which each test starts for itself on loopback. They need
//! `redis-server` and `openssl`.

#![cfg(unix)]

mod answers;
mod cluster;
mod support;
