//! Arrays that cost no memory until they are written.

#![allow(unsafe_code)]

use std::io;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

use memmap2::{MmapOptions, MmapRaw};

use crate::sync::Zeroable;

/// An array of atomics in pages of its own: private ones, which the system fills with zeros on first
/// touch, or those of a file.
#[derive(Debug)]
pub(crate) struct Zeroed<T> {
    pages: MmapRaw,
    len: usize,
    items: PhantomData<T>,
}

impl<T: Zeroable> Zeroed<T> {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        Ok(Self { pages: Self::options(len)?.map_anon()?.into(), len, items: PhantomData })
    }

    /// Shares part of a file with all who map it. The file must reach that far, and stay so long:
    /// touching a page beyond its end kills the process.
    #[cfg(all(target_os = "linux", target_endian = "little"))]
    pub(crate) fn in_file(file: &std::fs::File, offset: u64, len: usize) -> io::Result<Self> {
        if !offset.is_multiple_of(align_of::<T>() as u64) {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        Ok(Self {
            pages: Self::options(len)?.offset(offset).map_raw(file)?,
            len,
            items: PhantomData,
        })
    }

    /// Returns once a file's pages are on its disk.
    #[cfg(all(target_os = "linux", target_endian = "little"))]
    pub(crate) fn flush(&self) -> io::Result<()> {
        self.pages.flush()
    }

    fn options(len: usize) -> io::Result<MmapOptions> {
        const { assert!(align_of::<T>() <= 4096, "a page must be aligned for `T`") };
        let mut options = MmapOptions::new();
        options.len(len.checked_mul(size_of::<T>()).ok_or(io::ErrorKind::OutOfMemory)?);
        Ok(options)
    }

    /// Asks for huge pages. It is only advice, so a refusal is no error.
    pub(crate) fn prefer_huge_pages(&self) {
        #[cfg(target_os = "linux")]
        let _ = self.pages.advise(memmap2::Advice::HugePage);
    }
}

impl<T: Zeroable> Deref for Zeroed<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the mapping is not null, is aligned for `T`, holds `len` of them and lives as long as
        // `self`. `Zeroable` makes any bytes valid and lets them change, and only `&T` is given out.
        unsafe {
            NonNull::slice_from_raw_parts(
                NonNull::new_unchecked(self.pages.as_mut_ptr()).cast(),
                self.len,
            )
            .as_ref()
        }
    }
}
