//! How large a store's tables are.

use crate::error::{Error, ErrorKind};
use crate::site::Site;
use crate::sync::AtomicWord;
use crate::table::{Shape, WhenFull};

pub(super) const DEFAULT_MAX_KEYS: usize = 1_000_000;
const MOST_KEYS: usize = 1_000_000_000;
/// What a `sliding-log` limit's default number of keys is chosen to fit in. In memory that is only
/// address space, but in a file it is all taken from the disk.
const LOG_BUDGET: usize = 1 << 30;
const FILE_LOG_BUDGET: usize = 1 << 28;

/// How a [`Store`](super::Store) sizes its tables.
#[derive(Clone, Copy, Debug, Default)]
pub struct StoreOptions {
    /// The live keys that each limit has room for. `None` for the default.
    pub max_keys: Option<usize>,
    /// What happens beyond that.
    pub when_full: WhenFull,
    /// Whether to ask the system for huge pages.
    pub huge_pages: bool,
}

impl StoreOptions {
    pub(super) fn shape(&self) -> Result<Shape, Error> {
        if !AtomicWord::is_lock_free() {
            let message =
                "this CPU has no 128-bit compare-and-swap, and Tidegate will not use locks";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let max_keys = self.max_keys.unwrap_or(DEFAULT_MAX_KEYS);
        if !(1..=MOST_KEYS).contains(&max_keys) {
            let message = format!("max_keys is {max_keys}, and must be from 1 to {MOST_KEYS}");
            return Err(Error::new(ErrorKind::InvalidOption, message));
        }
        Ok(Shape::for_keys(max_keys))
    }
}

/// Only a sliding log has so many notes beside each slot that its default is lower.
pub(super) fn default_max_keys(notes: usize, site: &Site) -> usize {
    let budget = if matches!(site, Site::Private) { LOG_BUDGET } else { FILE_LOG_BUDGET };
    // Seven keys to ten slots, which is just under the table's load.
    (budget / (notes.max(1) * size_of::<u128>()) * 7 / 10).min(DEFAULT_MAX_KEYS)
}
