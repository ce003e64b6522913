//! Keeps the callers that wait for a key in the order of their arrival.
//!
//! Only the first in a queue watches the clock. The rest sleep until it leaves. The lock here is
//! for waiters: a decision never takes it.
//!
//! The child of a `fork` starts with empty queues, since the threads that held the places are gone.
//! As with any lock, the parent must not fork while another of its threads is inside this one.

use std::collections::{BTreeMap, HashMap};
use std::ops::DerefMut;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::Waker;
use std::{mem, process};

use crate::key::KeyHash;
use crate::sync::{AtomicU64, Mutex, fence};
use crate::time::Timestamp;

/// A queue for each key that someone waits for.
#[derive(Debug, Default)]
pub struct Queues {
    /// How many places there are. Relaxed: the fences in `join` and `wake` order it.
    places: AtomicU64,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    queues: HashMap<KeyHash, Queue>,
    /// The process that the waiters belong to.
    process: u32,
    /// None is given twice, so a place from before a `fork` is never taken for a later one.
    last_ticket: u64,
}

#[derive(Debug, Default)]
struct Queue {
    waiters: BTreeMap<u64, Waker>,
    /// When the first waiter means to try again. Zero until one has been denied.
    due: Timestamp,
    /// How often units have been given back.
    reliefs: u64,
}

impl Queue {
    /// Returns the waiter to wake.
    fn relieve(&mut self) -> Option<Waker> {
        self.reliefs += 1;
        self.waiters.values().next().cloned()
    }
}

impl Queues {
    /// Whether anyone waits for `key`.
    pub fn has_waiters(&self, key: KeyHash) -> bool {
        self.places.load(Relaxed) > 0 && self.lock().queues.contains_key(&key)
    }

    /// Takes the last place in the key's queue.
    pub fn join(&self, key: KeyHash) -> Place<'_> {
        let mut state = self.lock();
        state.last_ticket += 1;
        let ticket = state.last_ticket;
        state.queues.entry(key).or_default().waiters.insert(ticket, Waker::noop().clone());
        self.places.fetch_add(1, Relaxed);
        // Pairs with the fence in `wake`: either that sees this place, or this waiter's next look
        // at the key sees what was given back.
        fence(SeqCst);
        Place { queues: self, key, ticket }
    }

    /// After units were given back, wakes the first waiter for `key`, or for every key.
    pub fn wake(&self, key: Option<KeyHash>) {
        // Pairs with the fence in `join`.
        fence(SeqCst);
        if self.places.load(Relaxed) == 0 {
            return;
        }
        let first: Vec<_> = match key {
            Some(key) => {
                self.lock().queues.get_mut(&key).and_then(Queue::relieve).into_iter().collect()
            }
            None => self.lock().queues.values_mut().filter_map(Queue::relieve).collect(),
        };
        first.into_iter().for_each(Waker::wake);
    }

    fn lock(&self) -> impl DerefMut<Target = State> {
        let process = process::id();
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if mem::replace(&mut state.process, process) != process {
            // Dropping a waker would run the code of an executor that was left in the parent.
            mem::forget(mem::take(&mut state.queues));
            self.places.store(0, Relaxed);
        }
        state
    }
}

/// A place in a queue. Dropping it gives the turn to the next waiter.
#[derive(Debug)]
pub struct Place<'a> {
    queues: &'a Queues,
    key: KeyHash,
    ticket: u64,
}

impl Place<'_> {
    /// Leaves `waker` to be woken when there is news. Returns `None` to the first in the queue, and
    /// to the others the time at which the first means to try again.
    pub fn behind_until(&self, waker: &Waker) -> Option<Timestamp> {
        let mut state = self.queues.lock();
        let queue = state.queues.get_mut(&self.key)?;
        queue.waiters.get_mut(&self.ticket)?.clone_from(waker);
        (*queue.waiters.first_key_value()?.0 != self.ticket).then_some(queue.due)
    }

    /// Says, for those behind, when this waiter means to try again.
    pub fn set_due(&self, due: Timestamp) {
        if let Some(queue) = self.queues.lock().queues.get_mut(&self.key) {
            queue.due = due;
        }
    }

    /// A count that rises when units are given back, so that an answer from before that can be told.
    pub fn reliefs(&self) -> u64 {
        self.queues.lock().queues.get(&self.key).map_or(0, |queue| queue.reliefs)
    }

    /// Leaves the queue, and returns the waiter whose turn that makes it.
    fn leave(&self) -> Option<Waker> {
        let mut state = self.queues.lock();
        let queue = state.queues.get_mut(&self.key)?;
        queue.waiters.remove(&self.ticket)?;
        self.queues.places.fetch_sub(1, Relaxed);
        match queue.waiters.first_key_value() {
            Some((&next, waker)) => (next > self.ticket).then(|| waker.clone()),
            None => state.queues.remove(&self.key).and(None),
        }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        if let Some(next) = self.leave() {
            next.wake();
        }
    }
}
