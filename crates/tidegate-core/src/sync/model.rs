//! The primitives under loom.

use std::sync::Mutex;
use std::sync::atomic::Ordering;

use loom::sync::atomic::AtomicUsize;

use super::Pulse;

/// loom has no 128-bit atomic. This one numbers each value that it meets, and keeps the number in
/// a loom atomic, so orderings, stale reads and ABA behave as they would on the whole value.
#[derive(Debug, Default)]
pub(crate) struct AtomicWord {
    number: AtomicUsize,
    /// Number `n` is at `n - 1`, and number 0 is the value 0. loom does not see this lock.
    values: Mutex<Vec<u128>>,
}

impl AtomicWord {
    pub(crate) fn is_lock_free() -> bool {
        true
    }

    pub(crate) fn load(&self, order: Ordering) -> u128 {
        let index = self.number.load(order).checked_sub(1);
        index.map_or(0, |index| self.values.lock().unwrap()[index])
    }

    pub(crate) fn optimistic_load(&self) -> u128 {
        let high = self.load(Ordering::Acquire) >> 64 << 64;
        high | u128::from(self.load(Ordering::Acquire) as u64)
    }

    pub(crate) fn upper_half(&self) -> u64 {
        (self.load(Ordering::Acquire) >> 64) as u64
    }

    pub(crate) fn guess(words: &[Self], top: u32) -> &Self {
        let matches = |word: &&Self| (word.load(Ordering::Relaxed) >> 96) as u32 == top;
        words[1..].iter().find(matches).unwrap_or(&words[0])
    }

    pub(crate) fn any_has_top(words: &[Self], top: u32) -> bool {
        words.iter().any(|word| (word.upper_half() >> 32) as u32 == top)
    }

    pub(crate) fn cas(&self, current: u128, new: u128, order: Ordering) -> bool {
        let (current, new) = (self.number_of(current), self.number_of(new));
        self.number.compare_exchange(current, new, order, Ordering::Relaxed).is_ok()
    }

    pub(crate) fn touch(&self) {}

    fn number_of(&self, value: u128) -> usize {
        if value == 0 {
            return 0;
        }
        let mut values = self.values.lock().unwrap();
        if !values.contains(&value) {
            values.push(value);
        }
        1 + values.iter().position(|&known| known == value).unwrap()
    }
}

/// Never yields, so a loop that waits for another thread runs past loom's branch limit and fails
/// its model. That makes every model a test of lock-freedom too.
pub(crate) struct Backoff;

impl Backoff {
    pub(crate) fn new() -> Self {
        Self
    }

    pub(crate) fn spin(&self) {}
}

/// A pulse with no thread, which stays in doubt.
#[derive(Debug)]
pub(crate) struct Heartbeat(Pulse);

impl Heartbeat {
    pub(crate) fn start() -> std::io::Result<Self> {
        Ok(Self(Pulse::by_hand()))
    }

    pub(crate) fn restart(&self) {}
}

impl std::ops::Deref for Heartbeat {
    type Target = Pulse;

    fn deref(&self) -> &Pulse {
        &self.0
    }
}

pub(crate) fn prefetch<T>(_: *const T) {}

/// Only the printed form of a thread's id is the same in every execution.
pub(crate) fn thread_identity() -> u64 {
    format!("{:?}", loom::thread::current().id()).bytes().map(u64::from).sum()
}
