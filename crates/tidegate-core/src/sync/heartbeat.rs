//! A number that a thread changes every millisecond, for as long as anyone listens.
//!
//! A process has one such thread. A forked child has none, and its pulse says so from its first instruction.

use std::io;
use std::ops::Deref;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use super::forks::in_children;
use super::pulse::{BEAT, Pulse};
use super::without_signals;

static PULSE: Pulse = Pulse::stopped();
static HEART: Mutex<Heart> = Mutex::new(Heart { listeners: 0, thread: None, hears_forks: false });

struct Heart {
    listeners: usize,
    thread: Option<Beater>,
    hears_forks: bool,
}

struct Beater {
    handle: JoinHandle<()>,
    /// Relaxed: it publishes nothing.
    must_stop: Arc<AtomicBool>,
}

/// Keeps the process's pulse going.
#[derive(Debug)]
pub(crate) struct Heartbeat(());

impl Heartbeat {
    pub(crate) fn start() -> io::Result<Self> {
        let mut heart = HEART.lock().unwrap_or_else(PoisonError::into_inner);
        if !heart.hears_forks {
            in_children(stop_the_pulse)?;
            heart.hears_forks = true;
        }
        heart.forget_parents_thread();
        if heart.thread.is_none() {
            heart.thread = Some(Beater::spawn()?);
        }
        heart.listeners += 1;
        Ok(Self(()))
    }

    /// Gives a forked child a thread of its own. It waits for nobody, and tries only once.
    #[cold]
    pub(crate) fn restart(&self) {
        if let Ok(mut heart) = HEART.try_lock()
            && heart.forget_parents_thread()
        {
            heart.thread = Beater::spawn().ok();
        }
    }
}

impl Deref for Heartbeat {
    type Target = Pulse;

    #[inline(always)]
    fn deref(&self) -> &Pulse {
        &PULSE
    }
}

/// The last one waits for the thread to end, so that a library can then be unloaded.
impl Drop for Heartbeat {
    fn drop(&mut self) {
        let mut heart = HEART.lock().unwrap_or_else(PoisonError::into_inner);
        heart.listeners -= 1;
        if heart.listeners == 0 {
            heart.forget_parents_thread();
            if let Some(Beater { handle, must_stop }) = heart.thread.take() {
                must_stop.store(true, Relaxed);
                handle.thread().unpark();
                _ = handle.join();
            }
        }
    }
}

impl Heart {
    /// Says whether the pulse had stopped, as it has after a fork.
    fn forget_parents_thread(&mut self) -> bool {
        let had_stopped = PULSE.revive();
        if had_stopped {
            // To drop it would detach a thread that this process does not have.
            std::mem::forget(self.thread.take());
        }
        had_stopped
    }
}

impl Beater {
    fn spawn() -> io::Result<Self> {
        let must_stop = Arc::new(AtomicBool::new(false));
        let stop = Arc::clone(&must_stop);
        let beat = move || {
            while !stop.load(Relaxed) {
                PULSE.beat();
                thread::park_timeout(BEAT.into());
            }
            PULSE.doubt(PULSE.read());
        };
        let builder = thread::Builder::new().name("tidegate-clock".into());
        Ok(Self { handle: without_signals(|| builder.spawn(beat))?, must_stop })
    }
}

extern "C" fn stop_the_pulse() {
    PULSE.stop();
}
