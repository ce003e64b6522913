//! A semaphore's options.

use std::ffi::c_char;

use tidegate::SemaphoreBuilder;

use crate::arguments::{text, unused};
use crate::clock::tidegate_manual_clock;
use crate::status::Failure;

/// A semaphore's options. Zero is each one's default.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_semaphore_options<'a> {
    /// How many permits can be held at once, over all keys. The default is a million. When there is
    /// no room, no more are granted.
    pub max_keys: usize,
    /// A clock to use in place of the real one. The semaphore keeps its own reference.
    pub clock: Option<&'a tidegate_manual_clock>,
    /// Where the permits are kept, as for a limiter. Semaphores on one store share each key's permits.
    pub store: *const c_char,
    /// Must be zero.
    pub reserved: [u64; 13],
}

impl tidegate_semaphore_options<'_> {
    /// # Safety
    ///
    /// Unless NULL, `store` is a C string.
    pub(super) unsafe fn apply(
        &self,
        mut builder: SemaphoreBuilder,
    ) -> Result<SemaphoreBuilder, Failure> {
        unused(&self.reserved, "options")?;
        if self.max_keys != 0 {
            builder = builder.max_keys(self.max_keys);
        }
        if let Some(clock) = self.clock {
            builder = builder.clock(clock.0.clone());
        }
        if !self.store.is_null() {
            // SAFETY: the caller's promise is the same.
            builder = builder.store(unsafe { text(self.store, "options.store") }?);
        }
        Ok(builder)
    }
}
