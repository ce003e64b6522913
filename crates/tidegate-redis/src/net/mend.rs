//! The thread that tries a server until it is back, and meanwhile asks the others whether it has been replaced.
//!
//! Under Sentinel it never ends, since a primary that has been replaced goes on taking writes for some seconds.

use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use tidegate_core::lock;

use super::fleet::State;
use super::layout::Kind;
use super::{Fleet, PATIENCE};
use crate::threads::spawn;

/// The pause between rounds doubles from the first of these to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(500)];

/// Starts the thread, if there is work for it. If it cannot start, the next call tries again.
pub(super) fn start(fleet: &Arc<Fleet>, state: &mut State) {
    if !state.is_mending && has_work(fleet, state) {
        let fleet = Arc::downgrade(fleet);
        state.is_mending = spawn("tidegate-mend", move || keep_mending(&fleet)).is_ok();
    }
}

fn has_work(fleet: &Fleet, state: &State) -> bool {
    state.in_doubt || !state.health.down.is_empty() || fleet.site.config.sentinel.is_some()
}

fn keep_mending(fleet: &Weak<Fleet>) {
    let [mut pause, longest] = PAUSES;
    for round in 0.. {
        if !fleet.upgrade().is_some_and(|fleet| mend_once(&fleet, round)) {
            return;
        }
        thread::sleep(pause);
        pause = longest.min(2 * pause);
    }
}

/// False once all is well.
fn mend_once(fleet: &Fleet, round: usize) -> bool {
    let mut state = lock(&fleet.state);
    state.is_mending = has_work(fleet, &state);
    if !state.is_mending {
        return false;
    }
    state.in_doubt = false;
    let down: Vec<_> = state.health.down.keys().cloned().collect();
    drop(state);
    let mut contacts = fleet.site.contacts();
    if !down.is_empty() {
        // They take turns to go first, so that one whose view is stale does not hide the successor.
        let first = round % contacts.len();
        contacts.rotate_left(first);
        contacts.sort_by_key(|contact| down.contains(contact));
    }
    let deadline = Instant::now() + PATIENCE * contacts.len() as u32;
    let discovered = fleet.discover(contacts, deadline);
    let failures = match fleet.site.layout.load_full() {
        Some(layout) if layout.kind == Kind::Cluster => {
            let primaries = layout.primaries().into_iter().filter(|it| down.contains(it));
            fleet.try_each(&layout, &primaries.collect::<Vec<_>>(), Instant::now() + PATIENCE)
        }
        _ => {
            discovered.err().and_then(|it| Some((down.first()?.clone(), it))).into_iter().collect()
        }
    };
    for (node, failure) in failures {
        lock(&fleet.state).health.down.entry(node).and_modify(|old| *old = failure);
    }
    true
}
