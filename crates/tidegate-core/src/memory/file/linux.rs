//! Makes, opens, grows and maps a state file.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use rustix::fs::{FallocateFlags, fallocate, fstatvfs};
use rustix::io::{Errno, retry_on_intr};

use super::directory::{self, Directory};
use super::header::truncated;
use super::mappings::Mappings;
use super::{Access, Header, Name};
use crate::memory::{Array, Zeroable, misshapen};

/// The files that this process has open, so that all stores on one share its descriptor and mappings.
static OPEN: Mutex<Vec<Weak<StateFile>>> = Mutex::new(Vec::new());

#[derive(Debug)]
pub(crate) struct StateFile {
    file: File,
    /// The device and the inode. No other file can have them while this one is open.
    identity: (u64, u64),
    access: Access,
    mappings: Mappings,
    directory: Directory,
}

impl StateFile {
    /// Opens the file, which is made with the header `fresh` if there is none. Returns the header that
    /// it has. A file that is refused is not written to.
    pub(crate) fn open(
        path: &Path,
        fresh: Header,
        access: Access,
    ) -> io::Result<(Arc<Self>, Header)> {
        let open = || OpenOptions::new().read(true).write(access != Access::Look).open(path);
        let file = match open() {
            Err(error) if error.kind() == ErrorKind::NotFound && access == Access::Full => {
                create(path, fresh)?;
                open()?
            }
            opened => opened?,
        };
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::new(ErrorKind::InvalidData, "it is not a regular file"));
        }
        let mut bytes = Vec::new();
        (&file).take(Header::BYTES as u64).read_to_end(&mut bytes)?;
        let header = Header::from_bytes(&bytes)?;
        if metadata.len() < directory::END {
            return Err(truncated());
        }
        // A copy may have holes, and writing to one on a full disk is a SIGBUS.
        let fill =
            |file: &File, end| if access == Access::Look { Ok(()) } else { allocate(file, 0..end) };
        fill(&file, directory::END)?;
        let this = Self::shared(file, (metadata.dev(), metadata.ino()), access)?;
        let end = this.len();
        this.require(end)?;
        fill(&this.file, end)?;
        Ok((this, header))
    }

    fn shared(file: File, identity: (u64, u64), access: Access) -> io::Result<Arc<Self>> {
        // The holder of the lock may be a thread that was left behind in a fork, so never wait for it.
        // To map the file again is only a waste.
        let mut open = OPEN.try_lock().ok();
        let mut known = open.iter().flat_map(|open| open.iter().filter_map(Weak::upgrade));
        if let Some(known) =
            known.find(|known| (known.identity, known.access) == (identity, access))
        {
            return Ok(known);
        }
        let mappings = Mappings::new(access == Access::Look);
        let (pages, bytes) = mappings.covering(&file, directory::START..directory::END)?;
        let directory = Directory(Array::within(pages, bytes).ok_or_else(misshapen)?);
        let this = Arc::new(Self { file, identity, access, mappings, directory });
        if let Some(open) = &mut open {
            open.retain(|file| file.strong_count() > 0);
            open.push(Arc::downgrade(&this));
        }
        Ok(this)
    }

    /// The array, which is added with `len` items if there is none of that name.
    pub(crate) fn array<T: Zeroable>(&self, name: Name, len: usize) -> io::Result<Array<T>> {
        let bytes = (len as u64).saturating_mul(size_of::<T>() as u64);
        let place = match (self.access, self.directory.find(name)) {
            (Access::Full, _) => {
                let place = self.directory.find_or_add(name, bytes, |place| self.grow(place))?;
                // Otherwise a power cut could keep the array's pages and lose its entry, and the next array to
                // be added would not start as zeros.
                self.directory.0.flush()?;
                place
            }
            (_, Some(place)) => place,
            (_, None) => return Array::new(len),
        };
        self.require(place.end)?;
        let (pages, bytes) = self.mappings.covering(&self.file, place)?;
        Array::within(pages, bytes).ok_or_else(misshapen)
    }

    /// The array, if any process has added it. This takes no lock and makes no system call, unless the
    /// array lies beyond the headroom of every mapping.
    pub(crate) fn find<T: Zeroable>(&self, name: Name) -> Option<&[T]> {
        let (pages, bytes) = self.mappings.covering(&self.file, self.directory.find(name)?).ok()?;
        pages.items(bytes)
    }

    /// The arrays that any process has added.
    pub(crate) fn names(&self) -> impl Iterator<Item = Name> {
        self.directory.listed().map(|(name, _)| name)
    }

    /// The bytes that are in use.
    pub(crate) fn len(&self) -> u64 {
        self.directory.end()
    }

    fn require(&self, len: u64) -> io::Result<()> {
        if self.file.metadata()?.len() < len { Err(truncated()) } else { Ok(()) }
    }

    /// Fails unless the disk has room for the file to be `len` bytes long.
    pub(crate) fn afford(&self, len: u64) -> io::Result<()> {
        // In this order, space that another process takes for the same array is not counted twice.
        let disk = fstatvfs(&self.file)?;
        let needed = len.saturating_sub(self.file.metadata()?.len());
        let free = disk.f_bavail.saturating_mul(disk.f_frsize);
        // A file system with no blocks at all is one that does not count them.
        if disk.f_blocks == 0 || needed <= free || self.access != Access::Full {
            return Ok(());
        }
        let why = format!(
            "its disk is too full: {needed} more bytes are needed and {free} are free; \
             make room, or lower max_keys"
        );
        Err(io::Error::new(ErrorKind::StorageFull, why))
    }

    fn grow(&self, place: Range<u64>) -> io::Result<()> {
        // An allocation that fails can keep what it got, which would leave the disk full for everyone.
        self.afford(place.end)?;
        allocate(&self.file, place)?;
        // Otherwise a power cut could keep the entry and lose the length, and the file would be refused.
        self.file.sync_data()
    }
}

/// Writes the file under another name and links it into place, so nobody ever sees half of one. Of
/// processes that race, the first to link wins.
fn create(path: &Path, header: Header) -> io::Result<()> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let random = getrandom::u64().map_err(|cause| io::Error::other(cause.to_string()))?;
    let draft: PathBuf = folder.join(format!(".tidegate-{random:016x}"));
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    let linked = allocate(&file, 0..directory::END)
        .and_then(|()| file.write_all(&header.to_bytes()))
        .and_then(|()| file.sync_data())
        .and_then(|()| fs::hard_link(&draft, path));
    let removed = fs::remove_file(&draft);
    match linked {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => removed,
    }
}

/// Gives the range blocks on the disk. It never shrinks the file or changes a byte, so any number of
/// processes can do it at once.
fn allocate(file: &File, place: Range<u64>) -> io::Result<()> {
    let len = place.end - place.start;
    match retry_on_intr(|| fallocate(file, FallocateFlags::empty(), place.start, len)) {
        Err(Errno::OPNOTSUPP) => Err(io::Error::new(
            ErrorKind::Unsupported,
            "its file system cannot reserve space; use a local one such as ext4, XFS or tmpfs",
        )),
        done => Ok(done?),
    }
}
