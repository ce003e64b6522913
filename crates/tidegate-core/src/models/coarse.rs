//! A coarse reading is never older than the beat that it is given in.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{explore, race};
use crate::Timestamp;
use crate::clock::coarse::Coarse;
use crate::sync::{AtomicU64, Pulse};

struct Clocks {
    coarse: Coarse,
    pulse: Pulse,
    /// Relaxed: it is only swapped and added to, which always finds the latest value.
    exact: AtomicU64,
}

impl Clocks {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            coarse: Coarse::new().unwrap(),
            pulse: Pulse::by_hand(),
            exact: AtomicU64::new(0),
        })
    }

    fn beat_at(&self, time: u64) -> &Self {
        self.exact.swap(time, Relaxed);
        self.pulse.beat();
        self
    }

    fn read(&self) -> u64 {
        let exact = || Timestamp(self.exact.fetch_add(0, Relaxed));
        self.coarse.kept(&self.pulse).unwrap_or_else(|| self.coarse.refresh(&self.pulse, exact)).0
    }
}

#[test]
fn whoever_sees_a_beat_kept_sees_its_time() {
    explore(|| {
        let clocks = Clocks::new();
        clocks.beat_at(1).read();
        clocks.beat_at(5);
        assert_eq!(race(&clocks, Clocks::read, Clocks::read), (5, 5));
    });
}

#[test]
fn a_stalled_call_does_not_bring_an_old_time_into_a_new_beat() {
    explore(|| {
        let clocks = Clocks::new();
        clocks.beat_at(1);
        let (_, later) = race(&clocks, Clocks::read, |it| [it.beat_at(5).read(), it.read()]);
        assert_eq!((later, clocks.read(), clocks.read()), ([5, 5], 5, 5));
    });
}
