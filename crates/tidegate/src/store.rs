//! The string that names a store.

use std::fmt;
use std::path::Path;

use tidegate_core::{Error, ErrorKind, Store, StoreOptions};

const MAX_BYTES: usize = 8192;

/// A store as the user named it, which may be with a password.
#[derive(Clone)]
pub(crate) struct StoreName(String);

impl Default for StoreName {
    fn default() -> Self {
        Self::new("memory")
    }
}

impl StoreName {
    pub(crate) fn new(name: &str) -> Self {
        Self(name.into())
    }

    pub(crate) fn open(&self, options: StoreOptions) -> Result<Store, Error> {
        let invalid = |why: &str| Err(Error::new(ErrorKind::InvalidOption, why));
        if self.0.len() > MAX_BYTES {
            return invalid(&format!("a store's name has at most {MAX_BYTES} bytes"));
        }
        match self.0.split_once("://") {
            None if self.0 == "memory" => Store::new(options),
            Some(("file", "")) => {
                invalid("the file store needs a path, as in file:///var/lib/app/limits")
            }
            Some(("file", path)) => Store::in_file(Path::new(path), options),
            Some(("redis" | "rediss", _)) => redis(&self.0, options),
            _ => invalid(&format!(
                "unknown store {self:?}; write memory, file://PATH, redis://HOST or rediss://HOST"
            )),
        }
    }
}

/// Shows only the scheme.
impl fmt::Debug for StoreName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.0.bytes().take(16).take_while(u8::is_ascii_alphabetic).count();
        write!(f, "\"{}{}\"", &self.0[..shown], if shown < self.0.len() { "..." } else { "" })
    }
}

#[cfg(feature = "redis")]
fn redis(url: &str, options: StoreOptions) -> Result<Store, Error> {
    Store::remote(tidegate_redis::connect(url)?, options)
}

#[cfg(not(feature = "redis"))]
fn redis(_: &str, _: StoreOptions) -> Result<Store, Error> {
    Err(Error::new(ErrorKind::Unsupported, "a Redis store needs tidegate's \"redis\" feature"))
}
