//! Processes that add arrays to one file at once.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{explore, race};
use crate::file::directory::Directory;
use crate::file::{Name, Part, Tenant};
use crate::sync::Zeroed;

struct File {
    directory: Directory,
    /// What the kernel keeps, so loom does not see it. Relaxed: loom runs one thread at a time.
    len: std::sync::atomic::AtomicU64,
}

impl File {
    fn new() -> Arc<Self> {
        Arc::new(Self { directory: Directory(Zeroed::new(2).unwrap()), len: 0.into() })
    }

    fn add(&self, tenant: Tenant, bytes: u64) -> Range<u64> {
        let grow = |place: Range<u64>| {
            self.len.fetch_max(place.end, Relaxed);
            Ok(())
        };
        let name = Name::new(tenant, Part::Own);
        let place = self.directory.find_or_add(name, bytes, grow).unwrap();
        assert!(place.end <= self.len.load(Relaxed), "an array is listed beyond the file's end");
        assert_eq!(self.directory.find(name), Some(place.clone()));
        place
    }
}

#[test]
fn one_name_gets_one_place_whatever_size_each_wanted() {
    explore(|| {
        let (first, second) = race(
            &File::new(),
            |file| file.add(Tenant::Bans, 64),
            |file| file.add(Tenant::Bans, 9000),
        );
        assert_eq!(first, second);
    });
}

#[test]
fn two_names_do_not_overlap() {
    explore(|| {
        let (first, second) = race(
            &File::new(),
            |file| file.add(Tenant::Clock, 64),
            |file| file.add(Tenant::Bans, 9000),
        );
        assert!(first.end <= second.start || second.end <= first.start);
    });
}
