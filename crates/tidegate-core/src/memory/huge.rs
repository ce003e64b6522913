//! Huge pages that nobody asked for, within a budget.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::{Array, Zeroable};

/// The sizes on x86-64, and as a rule on ARM. Only speed depends on them.
pub(crate) const PAGE: usize = 4 << 10;
pub(crate) const HUGE_PAGE: usize = 2 << 20;

/// Advice on part of a mapping cuts it in two, and keeps it from merging with its neighbours. Linux allows a
/// process 65,530 mappings, so only this many arrays at a time get any.
const MOST_ARRAYS: usize = 1024;

/// Relaxed: it is only a count.
static ARRAYS: AtomicUsize = AtomicUsize::new(0);

/// An array's place in the budget.
#[derive(Debug)]
pub(crate) struct HugePages(());

impl<T: Zeroable> Array<T> {
    /// Asks for huge pages under the first `len` items, if the budget allows.
    pub(crate) fn use_huge_pages(&self, len: usize) -> Option<HugePages> {
        let one_more = |arrays| (arrays < MOST_ARRAYS).then_some(arrays + 1);
        ARRAYS.fetch_update(Relaxed, Relaxed, one_more).ok()?;
        self.prefer_huge_pages(len);
        Some(HugePages(()))
    }
}

impl Drop for HugePages {
    fn drop(&mut self) {
        ARRAYS.fetch_sub(1, Relaxed);
    }
}
