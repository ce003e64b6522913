//! Which library this is.

use std::ffi::c_char;

/// The level of the ABI that this header describes. It rises with each release that adds to it.
pub const TIDEGATE_ABI_LEVEL: u32 = 4;

/// The library's release, such as "0.1.0".
///
/// NULL: never returned. Ownership: static. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// The level of the library's ABI. From `TIDEGATE_ABI_LEVEL` up, it has all that this header has.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_abi_level() -> u32 {
    TIDEGATE_ABI_LEVEL
}
