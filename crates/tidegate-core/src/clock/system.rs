//! The real clock: the TSC where it can be trusted, and otherwise the system's own.

use std::sync::OnceLock;

use super::anchor::Anchor;
use super::host::Host;
use super::steady::Steady;
use super::tsc::{TscClock, TscSource};
use crate::memory::{Handle, zeroable};
use crate::sync::tsc as counter;
use crate::time::Timestamp;

zeroable! {
    /// Whoever shares one agrees on the time to the nanosecond.
    pub(crate) struct ClockState {
        pub(super) tsc: TscClock,
        steady: Steady,
    }
}

#[derive(Clone, Debug)]
pub(super) struct SystemClock {
    state: Handle<ClockState>,
    pub(super) anchor: Handle<Anchor>,
    host: &'static Host,
}

impl SystemClock {
    /// The clock that the process's private stores share.
    pub(super) fn private() -> Self {
        static PRIVATE: OnceLock<SystemClock> = OnceLock::new();
        PRIVATE.get_or_init(|| Self::shared(Handle::default(), Handle::default())).clone()
    }

    /// The clock of a file, which other processes may be reading, or may have before a reboot.
    pub(super) fn shared(state: Handle<ClockState>, anchor: Handle<Anchor>) -> Self {
        let host = Host::get();
        state.steady.sync(&anchor, host);
        if host.stretch_length.is_some() {
            state.tsc.revive();
        }
        Self { state, anchor, host }
    }

    /// The state, if this process can read the time off it with the TSC alone.
    pub(super) fn tsc_state(&self) -> Option<Handle<ClockState>> {
        self.host.stretch_length.map(|_| self.state.clone())
    }

    /// The time, read after all earlier loads.
    pub(super) fn now(&self) -> Timestamp {
        let ClockState { tsc, steady } = &*self.state;
        let floor = match self.host.stretch_length {
            Some(length) => match (tsc.at(self.ticks()), tsc.retired()) {
                (Some(now), _) => return now,
                (None, None) => return tsc.turn(self, length),
                (None, Some(floor)) => floor,
            },
            // Those who trust the TSC must not follow it where this process cannot.
            None if cfg!(target_arch = "x86_64") => tsc.retire(),
            None => Timestamp(0),
        };
        steady.now(&self.anchor, self.host).max(floor)
    }
}

impl TscSource for SystemClock {
    fn ticks(&self) -> u64 {
        counter::read_in_order()
    }

    fn true_time(&self) -> Timestamp {
        self.state.steady.sync(&self.anchor, self.host)
    }
}
