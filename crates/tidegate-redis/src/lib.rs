//! The Redis store of [`tidegate`](https://docs.rs/tidegate). Depend on that crate, with its `redis`
//! feature: nothing here is stable.

use tidegate_core::{Error, ErrorKind, Remote};

/// Opens the store that a `redis://` or `rediss://` URL names.
///
/// # Errors
///
/// If the URL cannot be used.
pub fn connect(_url: &str) -> Result<Box<dyn Remote>, Error> {
    Err(Error::new(ErrorKind::Unsupported, "the Redis store is not written yet"))
}
