//! Mapped pages, and the arrays in them.

use std::io;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;

use memmap2::{MmapOptions, MmapRaw};

use super::{HUGE_PAGE, Zeroable};

/// One mapping, which may hold many arrays.
#[derive(Debug)]
pub(super) struct Pages(MmapRaw);

impl Pages {
    /// The items that fill these bytes. `None` if they are outside of the mapping, or misaligned.
    pub(super) fn items<T: Zeroable>(&self, bytes: Range<usize>) -> Option<&[T]> {
        let (start, len) = (self.0.as_ptr().wrapping_add(bytes.start).cast::<T>(), bytes.len());
        let is_inside = bytes.start <= bytes.end && bytes.end <= self.0.len();
        // SAFETY: the items are aligned, and inside a mapping that lives as long as `self`. `Zeroable`
        // makes any bytes valid and lets them change, and only `&T` is given out.
        let items = || unsafe { std::slice::from_raw_parts(start, len / size_of::<T>()) };
        (is_inside && start.is_aligned()).then(items)
    }
}

#[cfg(all(target_os = "linux", target_endian = "little"))]
impl Pages {
    /// Shares part of a file with all who map it, but for what is written to a mapping that `is_private`. It may
    /// reach beyond the file's end, but touching a page there kills the process.
    pub(super) fn of_file(
        file: &std::fs::File,
        offset: u64,
        len: usize,
        is_private: bool,
    ) -> io::Result<Self> {
        let mut options = MmapOptions::new();
        options.offset(offset).len(len);
        if !is_private {
            return options.map_raw(file).map(Self);
        }
        // SAFETY: the danger is a slice of bytes that others change. None is made: it becomes a raw mapping at once.
        unsafe { options.no_reserve_swap().map_copy(file) }.map(|mapping| Self(mapping.into()))
    }
}

/// An array of atomics, which keeps its pages mapped. Clones are the same array.
#[derive(Debug)]
pub(crate) struct Array<T> {
    items: NonNull<[T]>,
    pages: Arc<Pages>,
}

// SAFETY: it gives out only `&T`, and never drops a `T`.
unsafe impl<T: Sync> Send for Array<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for Array<T> {}

impl<T: Zeroable> Array<T> {
    /// Private pages, which the system fills with zeros on first touch.
    ///
    /// Until then they are only address space (`MAP_NORESERVE`). Otherwise Linux would count them as
    /// memory that a child needs, and refuse to `fork`.
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        let bytes = len.checked_mul(size_of::<T>()).ok_or(io::ErrorKind::OutOfMemory)?;
        // An array that could use a huge page starts at the edge of one.
        let slack = if bytes >= HUGE_PAGE { HUGE_PAGE } else { 0 };
        let mapping =
            MmapOptions::new().len(bytes.saturating_add(slack)).no_reserve_swap().map_anon()?;
        let start = mapping.as_ptr().addr().wrapping_neg() % slack.max(1);
        Self::within(&Arc::new(Pages(mapping.into())), start..start + bytes)
            .ok_or(io::ErrorKind::InvalidInput.into())
    }

    /// See [`Pages::items`].
    pub(super) fn within(pages: &Arc<Pages>, bytes: Range<usize>) -> Option<Self> {
        Some(Self { items: pages.items(bytes)?.into(), pages: Arc::clone(pages) })
    }

    /// Asks for huge pages under the first `len` items. It is only advice, so a refusal is no error.
    #[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
    pub(crate) fn prefer_huge_pages(&self, len: usize) {
        #[cfg(target_os = "linux")]
        let _ = (self.pages.0).advise_range(
            memmap2::Advice::HugePage,
            self.offset(),
            len * size_of::<T>(),
        );
    }

    /// Returns once a file's pages are on its disk.
    #[cfg(all(target_os = "linux", target_endian = "little"))]
    pub(super) fn flush(&self) -> io::Result<()> {
        self.pages.0.flush_range(self.offset(), size_of_val::<[T]>(self))
    }

    #[cfg(target_os = "linux")]
    fn offset(&self) -> usize {
        self.as_ptr().addr() - self.pages.0.as_ptr().addr()
    }
}

impl<T> Clone for Array<T> {
    fn clone(&self) -> Self {
        Self { items: self.items, pages: Arc::clone(&self.pages) }
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: it came from a shared reference into the mapping that `pages` keeps in place.
        unsafe { self.items.as_ref() }
    }
}
