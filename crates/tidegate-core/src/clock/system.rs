//! The real clock: the CPU's counter where it can be trusted, and otherwise the system's own.

use std::sync::OnceLock;

use super::host::Host;
use super::paced::{Paced, Pacing};
use super::steady::Steady;
use crate::sync::{Held, counter};
use crate::time::Timestamp;

/// All that a clock remembers. Whoever shares one agrees on the time to the nanosecond.
#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct Dial {
    pub(super) paced: Paced,
    steady: Steady,
}

#[derive(Clone, Debug)]
pub(super) struct SystemClock {
    dial: Held<Dial>,
    host: &'static Host,
}

impl SystemClock {
    /// The clock that the process's private stores share.
    pub(super) fn private() -> Self {
        static DIAL: OnceLock<Dial> = OnceLock::new();
        Self { dial: Held::forever(DIAL.get_or_init(Dial::default)), host: Host::get() }
    }

    /// The clock of a file, which other processes may be reading, or may have before a reboot.
    pub(super) fn shared(dial: Held<Dial>) -> Self {
        let host = Host::get();
        dial.steady.sync(host);
        if host.stretch_length.is_some() {
            dial.paced.revive();
        }
        Self { dial, host }
    }

    /// The dial, if this process can read the time off it with the counter alone.
    pub(super) fn paced_dial(&self) -> Option<Held<Dial>> {
        self.host.stretch_length.map(|_| self.dial.clone())
    }

    /// The time, read after all earlier loads.
    pub(super) fn now(&self) -> Timestamp {
        let Dial { paced, steady } = &*self.dial;
        let floor = match self.host.stretch_length {
            Some(length) => match (paced.at(self.ticks()), paced.retired()) {
                (Some(now), _) => return now,
                (None, None) => return paced.turn(self, length),
                (None, Some(floor)) => floor,
            },
            // Those who trust the counter must not follow it where this process cannot.
            None if cfg!(target_arch = "x86_64") => paced.retire(),
            None => Timestamp(0),
        };
        steady.now(self.host).max(floor)
    }
}

impl Pacing for SystemClock {
    fn ticks(&self) -> u64 {
        counter::read_in_order()
    }

    fn true_time(&self) -> Timestamp {
        self.dial.steady.sync(self.host)
    }
}
