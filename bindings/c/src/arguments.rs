//! From C's pointers to Rust's references. Each failure names the argument.

use std::ffi::{CStr, c_char};
use std::fmt::{self, Display};
use std::mem::MaybeUninit;
use std::slice;

use crate::status::{
    Failure, TIDEGATE_INVALID_ARGUMENT, TIDEGATE_INVALID_UTF8, TIDEGATE_NULL_ARGUMENT,
};

/// The name of a field within an array, such as `items[3].key`.
#[derive(Clone, Copy)]
pub(crate) struct Element(pub(crate) &'static str, pub(crate) usize, pub(crate) &'static str);

impl Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(array, index, field) = self;
        write!(f, "{array}[{index}].{field}")
    }
}

/// A pointer that may not be NULL.
#[inline(always)]
pub(crate) fn required<T>(pointer: Option<T>, name: impl Display) -> Result<T, Failure> {
    pointer.ok_or_else(move || null(name))
}

/// Where a constructor puts its handle. It is NULL until there is one, and so always safe to free.
pub(crate) fn new_handle<'a, T>(
    out: Option<&'a mut MaybeUninit<Option<Box<T>>>>,
    name: &str,
) -> Result<&'a mut Option<Box<T>>, Failure> {
    Ok(required(out, name)?.write(None))
}

/// An array, which may be NULL if it is empty.
///
/// # Safety
///
/// Unless NULL, `start` points to `len` values that stay unchanged for `'a`.
#[inline(always)]
pub(crate) unsafe fn array<'a, T>(
    start: *const T,
    len: usize,
    name: impl Display,
) -> Result<&'a [T], Failure> {
    if is_absent(start, len, name)? {
        return Ok(&[]);
    }
    // SAFETY: it is not NULL, its size fits an `isize`, and the caller vouches for the rest.
    Ok(unsafe { slice::from_raw_parts(start, len) })
}

/// An array to fill, which may be NULL if it is empty.
///
/// # Safety
///
/// Unless NULL, `start` points to room for `len` values that nothing else uses for `'a`.
pub(crate) unsafe fn array_out<'a, T>(
    start: *mut T,
    len: usize,
    name: &str,
) -> Result<&'a mut [MaybeUninit<T>], Failure> {
    if is_absent(start, len, name)? {
        return Ok(&mut []);
    }
    // SAFETY: it is not NULL, its size fits an `isize`, and the caller vouches for the rest.
    Ok(unsafe { slice::from_raw_parts_mut(start.cast(), len) })
}

/// UTF-8 that ends with a NUL.
///
/// # Safety
///
/// Unless NULL, `start` points to a C string that stays unchanged for `'a`.
pub(crate) unsafe fn text<'a>(start: *const c_char, name: &str) -> Result<&'a str, Failure> {
    if start.is_null() {
        return Err(null(name));
    }
    // SAFETY: it is not NULL, and the caller vouches for the rest.
    utf8(unsafe { CStr::from_ptr(start) }.to_bytes(), name)
}

pub(crate) fn utf8(bytes: &[u8], name: impl Display) -> Result<&str, Failure> {
    str::from_utf8(bytes).map_err(|cause| {
        let at = cause.valid_up_to();
        Failure::new(TIDEGATE_INVALID_UTF8, format_args!("{name} is not UTF-8, from byte {at}"))
    })
}

/// Refuses a field from a later header, which would otherwise be ignored in silence.
#[inline]
pub(crate) fn unused(reserved: &[u64], name: &str) -> Result<(), Failure> {
    if reserved.iter().all(|&word| word == 0) {
        return Ok(());
    }
    Err(invalid(format_args!(
        "{name}.reserved is not zero: start the struct from {{0}}, and use a library as new as \
         the header"
    )))
}

/// A yes or no in a struct. It is not a `bool`, in which any other number would be undefined.
pub(crate) fn flag(number: u64, name: &str) -> Result<bool, Failure> {
    match number {
        0 | 1 => Ok(number == 1),
        _ => Err(invalid(format_args!("{name} is {number}, and must be 0 or 1"))),
    }
}

pub(crate) fn invalid(cause: impl Display) -> Failure {
    Failure::new(TIDEGATE_INVALID_ARGUMENT, cause)
}

#[inline(always)]
fn is_absent<T>(start: *const T, len: usize, name: impl Display) -> Result<bool, Failure> {
    if start.is_null() {
        return if len == 0 { Ok(true) } else { Err(null(name)) };
    }
    if len > isize::MAX as usize / size_of::<T>() {
        return Err(too_long(name, len));
    }
    Ok(false)
}

#[cold]
#[inline(never)]
fn null(name: impl Display) -> Failure {
    Failure::new(TIDEGATE_NULL_ARGUMENT, format_args!("{name} is NULL"))
}

#[cold]
#[inline(never)]
fn too_long(name: impl Display, len: usize) -> Failure {
    invalid(format_args!("{name} has a length of {len}, which no array can have; was it negative?"))
}
