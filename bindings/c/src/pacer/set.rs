//! Pacers that are kept apart by host, or by a key.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use tidegate::Pacers;

use super::options::{self, tidegate_pacer_options};
use super::tidegate_pacer;
use crate::arguments::{array, new_handle, required, text};
use crate::status::{free, guard, tidegate_status};

/// A pacer for each host or key, made on first use. At `max_keys` it forgets those that were used
/// longest ago, but never one that has a handle or a call. Its functions lock and allocate.
#[derive(Debug)]
pub struct tidegate_pacers(Pacers);

/// Makes a set, each of whose pacers has these limits and options, as in `tidegate_pacer_new`.
///
/// NULL: `limits`; `options`, for the defaults. Ownership: the caller frees `*pacers`, which is NULL
/// after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_pacers_new(
    limits: *const c_char,
    options: Option<&tidegate_pacer_options>,
    pacers: Option<&mut MaybeUninit<Option<Box<tidegate_pacers>>>>,
) -> tidegate_status {
    guard(|| {
        let pacers = new_handle(pacers, "pacers")?;
        // SAFETY: the header asks for C strings, and for `key_len` bytes at `key`.
        let builder = unsafe { options::builder(limits, options) }?;
        *pacers = Some(Box::new(tidegate_pacers(builder.build_set()?)));
        Ok(())
    })
}

/// Frees the set. The pacers that it has given out go on working.
///
/// NULL: `pacers`, to do nothing. Ownership: takes `pacers`. Threads: no other function may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_pacers_free(pacers: Option<Box<tidegate_pacers>>) {
    free(pacers);
}

/// Gives a new handle to the pacer for `key`, such as an API key or a group of routes.
///
/// NULL: `key` if `key_len` is 0. Ownership: the caller frees `*pacer`, which is NULL after a
/// failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_pacers_get(
    pacers: Option<&tidegate_pacers>,
    key: *const c_void,
    key_len: usize,
    pacer: Option<&mut MaybeUninit<Option<Box<tidegate_pacer>>>>,
) -> tidegate_status {
    guard(|| {
        let (pacer, pacers) = (new_handle(pacer, "pacer")?, required(pacers, "pacers")?);
        // SAFETY: the header asks for `key_len` bytes.
        let key = unsafe { array::<u8>(key.cast(), key_len, "key") }?;
        *pacer = Some(Box::new(tidegate_pacer(pacers.0.get(key))));
        Ok(())
    })
}

/// Gives a new handle to the pacer for a server. Its key is "host:port", in lower case and with no
/// final dot.
///
/// NULL: none. Ownership: the caller frees `*pacer`, which is NULL after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_pacers_for_host(
    pacers: Option<&tidegate_pacers>,
    host: *const c_char,
    port: u16,
    pacer: Option<&mut MaybeUninit<Option<Box<tidegate_pacer>>>>,
) -> tidegate_status {
    guard(|| {
        let (pacer, pacers) = (new_handle(pacer, "pacer")?, required(pacers, "pacers")?);
        // SAFETY: the header asks for a C string.
        let host = unsafe { text(host, "host") }?;
        *pacer = Some(Box::new(tidegate_pacer(pacers.0.for_host(host, port))));
        Ok(())
    })
}
