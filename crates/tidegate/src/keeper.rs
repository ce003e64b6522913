//! Keeps the permits that this process holds alive, and gives them back.
//!
//! A permit in a shared store expires, so that a process which is killed does not keep it. While its holder
//! lives, one thread renews it. That thread starts with the first permit, and a store in memory needs none.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::{mem, process};

use tidegate_core::{
    KeyHash, Manner, Operation, Owned, PERMIT_LIFE, PerProcess, Permit, PermitAsk, Route, Span,
    Store, Timestamp, lock, without_signals,
};

/// A permit outlasts two renewals that fail.
const RENEW_EVERY: Span = Span(PERMIT_LIFE.0 / 4);
/// The renewals in one exchange with Redis.
const BATCH: usize = 256;

#[derive(Debug)]
pub(crate) struct Keeper {
    store: Arc<Store>,
    ids: RandomState,
    /// Relaxed: it only has to differ each time.
    asked: AtomicU64,
    renewer: PerProcess<Renewer>,
}

/// Permits that one call holds. Dropping it releases them.
#[derive(Debug)]
pub(crate) struct Held {
    keeper: Arc<Keeper>,
    permits: Vec<Permit>,
    route: Route,
    renewer: Option<Arc<Owned<Renewer>>>,
}

#[derive(Debug, Default)]
struct Renewer(Arc<(Mutex<Book>, Condvar)>);

#[derive(Debug, Default)]
struct Book {
    permits: HashMap<u64, Permit>,
    renewed_at: Timestamp,
    thread: Option<JoinHandle<()>>,
    is_closed: bool,
}

impl Keeper {
    pub(crate) fn new(store: &Arc<Store>) -> Arc<Self> {
        let (ids, asked) = Default::default();
        Arc::new(Self { store: Arc::clone(store), ids, asked, renewer: PerProcess::new() })
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    /// A request for one of the key's permits, under a new id.
    pub(crate) fn ask(&self, key: KeyHash, most: u64) -> PermitAsk {
        // A forked child goes on from its parent's count.
        let process = if self.store.is_shared() { process::id() } else { 0 };
        // A manual clock can pass a deadline in no time, which the thread would not notice.
        if let Some(now) = self.store.clock().manual_time().filter(|_| self.store.is_shared()) {
            let renewer = self.renewer.get(Renewer::default);
            let book = lock(&renewer.value.0.0);
            if now - book.renewed_at >= RENEW_EVERY {
                renew(book, &self.store);
            }
        }
        PermitAsk { key, most, id: self.ids.hash_one((process, self.asked.fetch_add(1, Relaxed))) }
    }

    /// Takes charge of permits that have just been granted.
    pub(crate) fn hold(self: &Arc<Self>, permits: Vec<Permit>, route: Route) -> Held {
        let expires = self.store.is_shared() && route != Route::StandIn && !permits.is_empty();
        let renewer = expires.then(|| self.renewer.get(Renewer::default));
        if let Some(Renewer(shared)) = renewer.as_deref().map(|it| &it.value) {
            let mut book = lock(&shared.0);
            book.permits.extend(permits.iter().map(|&permit| (permit.id, permit)));
            if book.thread.is_none() {
                // If there is no thread to be had, the next permit tries again.
                book.thread = start(Arc::clone(shared), Arc::clone(&self.store));
            }
        }
        Held { keeper: Arc::clone(self), permits, route, renewer }
    }
}

impl Held {
    /// Runs `operations`, and releases the permits in the same exchange.
    pub(crate) fn finish(&mut self, mut operations: Vec<Operation<'_>>) {
        let permits = mem::take(&mut self.permits);
        match self.renewer.take() {
            // They are the parent's, whose call goes on. So is the lock.
            Some(renewer) if !renewer.is_ours() => return mem::forget(renewer),
            Some(renewer) => {
                let mut book = lock(&renewer.value.0.0);
                permits.iter().for_each(|permit| _ = book.permits.remove(&permit.id));
            }
            None => {}
        }
        operations.extend(permits.into_iter().map(Operation::Release));
        self.keeper.store.finish(&operations, self.route);
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.finish(Vec::new());
    }
}

/// It waits for the thread, so that a library can then be unloaded.
impl Drop for Renewer {
    fn drop(&mut self) {
        let mut book = lock(&self.0.0);
        book.is_closed = true;
        let thread = book.thread.take();
        drop(book);
        self.0.1.notify_one();
        _ = thread.map(JoinHandle::join);
    }
}

fn start(shared: Arc<(Mutex<Book>, Condvar)>, store: Arc<Store>) -> Option<JoinHandle<()>> {
    let run = move || {
        let (book, closing) = &*shared;
        loop {
            let slept =
                closing.wait_timeout_while(lock(book), RENEW_EVERY.into(), |it| !it.is_closed);
            match slept.unwrap_or_else(PoisonError::into_inner).0 {
                book if book.is_closed => return,
                book => renew(book, &store),
            }
        }
    };
    // A signal that came to this thread would not wake a server's event loop.
    without_signals(|| thread::Builder::new().name("tidegate-permits".into()).spawn(run)).ok()
}

/// It lets go of the book first. To renew a permit that is released meanwhile does nothing.
fn renew(mut book: MutexGuard<'_, Book>, store: &Store) {
    book.renewed_at = store.clock().now().at();
    let renewals: Vec<_> = book.permits.values().copied().map(Operation::Renew).collect();
    drop(book);
    renewals.chunks(BATCH).for_each(|batch| store.finish(batch, Route::Store(Manner::Blocking)));
}
