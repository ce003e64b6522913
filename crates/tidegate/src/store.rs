//! The string that names a store.

use std::fmt;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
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

    fn location(&self) -> Result<Location, Error> {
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
            Some(("file", path)) => Ok(Location::File(file_path(path))),
            Some((scheme, _)) if is_of_redis(scheme) => redis(&self.0),
            _ => invalid(&format!(
                "unknown store {self:?}; write memory, file://PATH, redis://HOST or rediss://HOST"
            )),
        }
    }
}

/// Reads `%20` and its like as a file URI means them. But a file, or a folder for one, that is named with
/// those very characters is taken as it is written.
fn file_path(written: &str) -> PathBuf {
    let (literal, decoded) = (Path::new(written), percent_decode_str(written).collect::<Vec<_>>());
    #[cfg(unix)]
    let decoded =
        PathBuf::from(<std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(decoded));
    #[cfg(not(unix))]
    let decoded = PathBuf::from(&*String::from_utf8_lossy(&decoded));
    let has_folder = |path: &Path| path.parent().is_some_and(Path::is_dir);
    if decoded == literal || literal.exists() || has_folder(literal) && !has_folder(&decoded) {
        literal.into()
    } else {
        decoded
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
fn redis(url: &str) -> Result<Location, Error> {
    tidegate_redis::connect(url).map(Location::Remote)
}

#[cfg(not(feature = "redis"))]
fn redis(_: &str) -> Result<Location, Error> {
    Err(error(ErrorKind::Unsupported, "a Redis store needs tidegate's \"redis\" feature"))
}
