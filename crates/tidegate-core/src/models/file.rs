//! Processes that add arrays to one file at once.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{explore, race};
use crate::local::names::{BANS, CLOCK};
use crate::memory::file::directory::Directory;
use crate::memory::{Array, Part};

struct File {
    directory: Directory,
    /// What the kernel keeps, so loom does not see it. Relaxed: loom runs one thread at a time.
    len: std::sync::atomic::AtomicU64,
}

impl File {
    fn new() -> Arc<Self> {
        Arc::new(Self { directory: Directory(Array::new(2).unwrap()), len: 0.into() })
    }

    fn add(&self, owner: u64, bytes: u64) -> Range<u64> {
        let grow = |place: Range<u64>| {
            self.len.fetch_max(place.end, Relaxed);
            Ok(())
        };
        let name = Part::OWN.of(owner);
        let place = self.directory.find_or_add(name, bytes, grow).unwrap();
        assert!(place.end <= self.len.load(Relaxed), "an array is listed beyond the file's end");
        assert_eq!(self.directory.find(name), Some(place.clone()));
        place
    }
}

#[test]
fn one_name_gets_one_place_whatever_size_each_wanted() {
    explore(|| {
        let (first, second) =
            race(&File::new(), |file| file.add(BANS, 64), |file| file.add(BANS, 9000));
        assert_eq!(first, second);
    });
}

#[test]
fn two_names_do_not_overlap() {
    explore(|| {
        let (first, second) =
            race(&File::new(), |file| file.add(CLOCK, 64), |file| file.add(BANS, 9000));
        assert!(first.end <= second.start || second.end <= first.start);
    });
}
