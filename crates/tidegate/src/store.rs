//! The string that names a store.

use std::fmt;
use std::path::Path;

use tidegate_core::{Error, ErrorKind, Location, ManualClock, Store, StoreOptions, error};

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

    pub(crate) fn open(
        &self,
        options: StoreOptions,
        clock: Option<ManualClock>,
    ) -> Result<Store, Error> {
        Store::open(self.location()?, options, clock)
    }

    fn location(&self) -> Result<Location<'_>, Error> {
        let invalid = |why: &str| Err(error(ErrorKind::InvalidOption, why));
        if self.0.len() > MAX_BYTES {
            return invalid(&format!("a store's name has at most {MAX_BYTES} bytes"));
        }
        match self.0.split_once("://") {
            None if self.0 == "memory" => Ok(Location::Memory),
            Some(("memory", "")) => Ok(Location::Memory),
            Some(("file", "")) => {
                invalid("the file store needs a path, as in file:///var/lib/app/limits")
            }
            Some(("file", path)) => Ok(Location::File(Path::new(path))),
            Some((scheme, _)) if is_of_redis(scheme) => redis(&self.0),
            _ => invalid(&format!(
                "unknown store {self:?}; write memory, file://PATH, redis://HOST or rediss://HOST"
            )),
        }
    }
}

/// The Redis store says which kinds, such as `+sentinel`, it knows.
fn is_of_redis(scheme: &str) -> bool {
    matches!(scheme.split('+').next(), Some("redis" | "rediss" | "valkey" | "valkeys" | "unix"))
}

/// Shows only the scheme.
impl fmt::Debug for StoreName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_of_scheme = |byte: &u8| byte.is_ascii_alphabetic() || *byte == b'+';
        let shown = self.0.bytes().take(32).take_while(is_of_scheme).count();
        write!(f, "\"{}{}\"", &self.0[..shown], if shown < self.0.len() { "..." } else { "" })
    }
}

#[cfg(feature = "redis")]
fn redis(url: &str) -> Result<Location<'_>, Error> {
    tidegate_redis::connect(url).map(Location::Remote)
}

#[cfg(not(feature = "redis"))]
fn redis(_: &str) -> Result<Location<'_>, Error> {
    Err(error(ErrorKind::Unsupported, "a Redis store needs tidegate's \"redis\" feature"))
}
