//! Makes, opens, grows and maps a state file.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FallocateFlags, fallocate, fstatvfs};
use rustix::io::{Errno, retry_on_intr};

use super::directory::{self, Directory};
use super::header::truncated;
use super::{Header, Name};
use crate::sync::{Zeroable, Zeroed};

#[derive(Debug)]
pub(crate) struct StateFile {
    file: File,
    directory: Directory,
}

impl StateFile {
    /// Opens the file, which is made with the header `fresh` if there is none. Returns the header that
    /// it has. A file that is refused is not written to.
    pub(crate) fn open(path: &Path, fresh: Header) -> io::Result<(Self, Header)> {
        let open = || OpenOptions::new().read(true).write(true).open(path);
        let file = match open() {
            Err(error) if error.kind() == ErrorKind::NotFound => {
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
        // A copy may have holes, and touching one on a full disk is a SIGBUS.
        allocate(&file, 0..directory::END)?;
        let directory = Directory(Zeroed::in_file(&file, directory::START, directory::ENTRIES)?);
        let end = directory.end();
        let this = Self { file, directory };
        this.require(end)?;
        allocate(&this.file, 0..end)?;
        Ok((this, header))
    }

    /// Maps the array, which is added with `len` items if there is none of that name.
    pub(crate) fn array<T: Zeroable>(&self, name: Name, len: usize) -> io::Result<Zeroed<T>> {
        let bytes = (len as u64).saturating_mul(size_of::<T>() as u64);
        let place = self.directory.find_or_add(name, bytes, |place| self.grow(place))?;
        // Otherwise a power cut could keep the array's pages and lose its entry, and the next array to
        // be added would not start as zeros.
        self.directory.0.flush()?;
        self.map(place)
    }

    pub(crate) fn existing<T: Zeroable>(&self, name: Name) -> Option<Zeroed<T>> {
        self.map(self.directory.find(name)?).ok()
    }

    fn map<T: Zeroable>(&self, place: Range<u64>) -> io::Result<Zeroed<T>> {
        self.require(place.end)?;
        let len = usize::try_from((place.end - place.start) / size_of::<T>() as u64);
        Zeroed::in_file(&self.file, place.start, len.map_err(io::Error::other)?)
    }

    fn require(&self, len: u64) -> io::Result<()> {
        if self.file.metadata()?.len() < len { Err(truncated()) } else { Ok(()) }
    }

    /// Fails unless the array is there, or the disk has `bytes` for it and those that go with it.
    pub(crate) fn afford(&self, name: Name, bytes: u64) -> io::Result<()> {
        let fits = self.afford_length(self.directory.end().saturating_add(bytes));
        if self.directory.find(name).is_some() { Ok(()) } else { fits }
    }

    fn afford_length(&self, len: u64) -> io::Result<()> {
        // In this order, space that another process takes for the same array is not counted twice.
        let disk = fstatvfs(&self.file)?;
        let needed = len.saturating_sub(self.file.metadata()?.len());
        let free = disk.f_bavail.saturating_mul(disk.f_frsize);
        // A file system with no blocks at all is one that does not count them.
        if disk.f_blocks == 0 || needed <= free {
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
        self.afford_length(place.end)?;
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
