//! Tidegate's C ABI. It converts, and decides nothing.
//!
//! The doc comments of public items become `include/tidegate.h`, so they speak C. Run
//! `bindings/c/generate-header` after changing one.
//!
//! Pointers to one value are taken as an `Option` of a reference or a `Box`, which has a
//! pointer's ABI. Only strings and arrays need unsafe code, and `arguments` has it.

#![allow(unsafe_code, reason = "every exported function is `no_mangle`")]
#![allow(non_camel_case_types, reason = "a type has one name in both languages")]
#![allow(clippy::missing_safety_doc, reason = "the header's preamble is the contract of all")]

#[cfg(not(panic = "unwind"))]
compile_error!("a panic must unwind to become TIDEGATE_PANIC: build with panic = \"unwind\"");

mod arguments;
mod buffer;

// The header lists these in this order.
pub mod version;

pub mod status;

pub mod logging;

pub mod clock;
pub mod decision;
pub mod limiter;

pub mod fields;
pub mod gate;
pub mod pacer;
pub mod semaphore;
