//! A value that is read on every call and seldom replaced.

#![allow(unsafe_code)]

use std::ops::Deref;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, PoisonError};

use arc_swap::{ArcSwap, Guard};

use super::{AtomicPtr, Mutex};

/// How many different values are kept for good.
const KEPT: usize = if cfg!(tidegate_loom) { 2 } else { 1024 };

/// The value in force.
///
/// Guarding a value against being freed costs a reader two atomic writes, where a decision has
/// only one. So the first 1,024 different values that are light enough are never freed, and need no
/// guard. Only others are read through [`ArcSwap`], which keeps the memory bounded.
#[derive(Debug)]
pub struct Current<T> {
    /// One of `kept`, or null if the value is only in `latest`.
    unguarded: AtomicPtr<T>,
    /// It only grows, and only `replace` locks it.
    kept: Mutex<Vec<Arc<T>>>,
    latest: ArcSwap<T>,
}

impl<T: PartialEq> Current<T> {
    /// Starts with `value`.
    pub fn new(value: T) -> Self {
        let value = Arc::new(value);
        Self {
            unguarded: AtomicPtr::new(Arc::as_ptr(&value).cast_mut()),
            kept: Mutex::new(vec![Arc::clone(&value)]),
            latest: ArcSwap::new(value),
        }
    }

    /// The value in force, if it is one that needs no guard.
    #[inline(always)]
    pub fn unguarded(&self) -> Option<&T> {
        // Acquire pairs with the release in `replace`, which publishes the value.
        let value = self.unguarded.load(Acquire);
        // SAFETY: unless null, it points into an `Arc` that `kept` holds until `self` is dropped,
        // and nothing mutates a shared `Arc`.
        unsafe { value.as_ref() }
    }

    /// The value in force, which lives for as long as the reference does.
    #[inline]
    pub fn load(&self) -> CurrentRef<'_, T> {
        self.unguarded().map_or_else(|| CurrentRef::Guarded(self.latest.load()), CurrentRef::Kept)
    }

    /// Puts `value` in force, or a kept value that is equal to it. It is itself kept only if it `is_light`.
    pub fn replace(&self, value: T, is_light: bool) {
        let value = Arc::new(value);
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        if is_light && kept.len() < KEPT && !kept.contains(&value) {
            kept.push(Arc::clone(&value));
        }
        let unguarded = kept.iter().find(|kept| **kept == value).map_or(ptr::null(), Arc::as_ptr);
        self.latest.store(value);
        // Release pairs with the acquire in `unguarded`.
        self.unguarded.store(unguarded.cast_mut(), Release);
    }
}

/// A value that is, or just was, in force.
#[derive(Debug)]
pub enum CurrentRef<'a, T> {
    /// One that is never freed.
    Kept(&'a T),
    /// A later one.
    Guarded(Guard<Arc<T>>),
}

impl<T> Deref for CurrentRef<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        match self {
            Self::Kept(value) => value,
            Self::Guarded(value) => value,
        }
    }
}
