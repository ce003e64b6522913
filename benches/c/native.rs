//! The Rust call, for `compare.cpp` to time. The whole loop is here, so the check is inlined into it
//! as it is in any Rust program, and the boundary is crossed once for many keys.

#![allow(unsafe_code, reason = "C++ calls it")]

use std::ffi::{CStr, c_char};
use std::hint::black_box;

use tidegate::Limiter;

/// A limiter, or null if the limits do not make one.
///
/// # Safety
///
/// `limits` is a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn native_new(limits: *const c_char) -> Option<Box<Limiter>> {
    // SAFETY: the caller vouches for it.
    let limits = unsafe { CStr::from_ptr(limits) }.to_str().ok()?;
    Limiter::new(limits).ok().map(Box::new)
}

/// Frees a limiter.
#[unsafe(no_mangle)]
pub extern "C" fn native_free(_: Option<Box<Limiter>>) {}

/// Checks each key, keeping the whole decision, and counts those allowed.
///
/// # Safety
///
/// `keys` points to `count` keys, each of `key_len` bytes, end to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn native_check_all(
    limiter: &Limiter,
    keys: *const u8,
    key_len: usize,
    count: usize,
) -> usize {
    // SAFETY: the caller vouches for it.
    let keys = unsafe { std::slice::from_raw_parts(keys, key_len * count) };
    let mut allowed = 0;
    for key in keys.chunks_exact(key_len) {
        allowed += usize::from(black_box(&limiter.check(key)).allowed());
    }
    allowed
}
