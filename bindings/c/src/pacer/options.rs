//! A pacer's options.

use std::ffi::{c_char, c_void};
use std::time::Duration;

use tidegate::{Pacer, PacerBuilder};

use crate::arguments::{array, invalid, text, unused};
use crate::clock::tidegate_manual_clock;
use crate::status::Failure;

/// Sets an option to zero, where 0 would mean its default.
pub const TIDEGATE_ZERO: i32 = -1;

/// A pacer's options. Zero is each field's default.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_pacer_options<'a> {
    /// Where the limits are counted, as for a limiter. Pacers with the same store, limits, margin
    /// and key share one quota. What a pacer learns from replies stays in its process.
    pub store: *const c_char,
    /// Names the quota in the store, and a set adds each pacer's own key to it. May be NULL if
    /// `key_len` is 0.
    pub key: *const c_void,
    /// Its length in bytes.
    pub key_len: usize,
    /// How many pacers a set keeps, and how many keys a new file has room for. The default is 1,024,
    /// and 64 in a file.
    pub max_keys: usize,
    /// A clock to use in place of the real one, which also makes jitter reproducible.
    pub clock: Option<&'a tidegate_manual_clock>,
    /// Lengthens each period of the limits, since calls that leave a period apart can arrive closer
    /// together. The default is 4% of the period, and at most a second. May be `TIDEGATE_ZERO`.
    pub margin_ns: i64,
    /// Once less than this share of a quota is left, the rest is spread evenly until its reset. The
    /// default is 0.1. At `TIDEGATE_ZERO` nothing is spread, and at 1 every call is.
    pub slow_below: f64,
    /// The first wait after a network error, or a refusal that names no time. It doubles with each
    /// one in a row. The default is a second.
    pub backoff_ns: u64,
    /// The longest that any reply can hold calls back. The default is 24 hours.
    pub max_wait_ns: u64,
    /// How many more tries a `tidegate_call` gets after its first. The default is 4. May be
    /// `TIDEGATE_ZERO`.
    pub max_retries: i64,
    /// Must be zero.
    pub reserved: [u64; 14],
}

/// # Safety
///
/// Unless NULL, `limits` and the store are C strings, and `key` points to `key_len` bytes.
pub(super) unsafe fn builder(
    limits: *const c_char,
    options: Option<&tidegate_pacer_options>,
) -> Result<PacerBuilder, Failure> {
    let mut builder = Pacer::builder();
    if !limits.is_null() {
        // SAFETY: the caller's promise is the same.
        builder = builder.limits(unsafe { text(limits, "limits") }?);
    }
    match options {
        // SAFETY: the caller's promise is the same.
        Some(options) => unsafe { options.apply(builder) },
        None => Ok(builder),
    }
}

impl tidegate_pacer_options<'_> {
    /// # Safety
    ///
    /// Unless NULL, `store` is a C string, and `key` points to `key_len` bytes.
    unsafe fn apply(&self, builder: PacerBuilder) -> Result<PacerBuilder, Failure> {
        unused(&self.reserved, "options")?;
        // SAFETY: the caller's promise is the same.
        let key = unsafe { array::<u8>(self.key.cast(), self.key_len, "options.key") }?;
        let mut builder = builder.key(key);
        if !self.store.is_null() {
            // SAFETY: the caller's promise is the same.
            builder = builder.store(unsafe { text(self.store, "options.store") }?);
        }
        if self.max_keys != 0 {
            builder = builder.max_keys(self.max_keys);
        }
        if let Some(clock) = self.clock {
            builder = builder.clock(clock.0.clone());
        }
        if self.margin_ns != 0 {
            builder = builder.margin(Duration::from_nanos(amount(self.margin_ns, "margin_ns")?));
        }
        if self.slow_below != 0.0 {
            let is_zero = self.slow_below == f64::from(TIDEGATE_ZERO);
            builder = builder.slow_below(if is_zero { 0.0 } else { self.slow_below });
        }
        if self.backoff_ns != 0 {
            builder = builder.backoff(Duration::from_nanos(self.backoff_ns));
        }
        if self.max_wait_ns != 0 {
            builder = builder.max_wait(Duration::from_nanos(self.max_wait_ns));
        }
        if self.max_retries != 0 {
            builder = builder.max_retries(amount(self.max_retries, "max_retries")?);
        }
        Ok(builder)
    }
}

fn amount<T: TryFrom<i64>>(number: i64, field: &str) -> Result<T, Failure> {
    T::try_from(if number == i64::from(TIDEGATE_ZERO) { 0 } else { number })
        .map_err(|_| invalid(format_args!("options.{field} is {number}, which is out of range")))
}
