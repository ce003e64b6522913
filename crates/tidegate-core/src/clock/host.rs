//! The machine's clocks, as this process can read them.

use std::sync::OnceLock;
use std::time::{Duration, Instant, SystemTime};

use super::tsc::{MAX_LENGTH, STRETCH};
use crate::sync::{AtomicWord, tsc};
use crate::time::{Span, Timestamp};

/// The operating system's clocks.
pub(crate) trait Os {
    /// Tells apart the starts that the next two are counted from.
    fn boot(&self) -> u64;
    /// Monotonic time, which stands still during a suspend.
    fn uptime(&self) -> Span;
    /// Monotonic time, which does not.
    fn since_boot(&self) -> Span;
    fn wall(&self) -> Timestamp;
}

#[derive(Debug)]
pub(super) struct Host {
    uptime: Uptime,
    /// The nanoseconds in a stretch of the TSC, if that can be trusted.
    pub(super) stretch_length: Option<u64>,
}

impl Host {
    /// The first call takes half a millisecond, to measure the counter.
    pub(super) fn get() -> &'static Self {
        static HOST: OnceLock<Host> = OnceLock::new();
        HOST.get_or_init(|| Self { uptime: Uptime::new(), stretch_length: calibrate() })
    }
}

impl Os for Host {
    fn boot(&self) -> u64 {
        self.uptime.boot
    }

    fn uptime(&self) -> Span {
        self.uptime.read()
    }

    fn since_boot(&self) -> Span {
        self.uptime.read_with_suspends()
    }

    fn wall(&self) -> Timestamp {
        Timestamp(0) + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into()
    }
}

/// The time since boot, which must be the same in every process that shares a file.
#[cfg(target_os = "linux")]
#[derive(Debug)]
struct Uptime {
    /// The nanoseconds that this process's time namespace adds to each of the two clocks.
    shifts: [i64; 2],
    /// Half of the kernel's random name for this boot, or zero where that cannot be read.
    boot: u64,
}

#[cfg(target_os = "linux")]
impl Uptime {
    fn new() -> Self {
        let offsets = std::fs::read_to_string("/proc/self/timens_offsets").unwrap_or_default();
        let shift = |clock| {
            offsets.lines().find_map(|line| {
                let mut numbers = line.strip_prefix(clock)?.split_whitespace().map(str::parse);
                Some(nanoseconds(numbers.next()?.ok()?, numbers.next()?.ok()?))
            })
        };
        let name = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let boot = u128::from_str_radix(&name.trim().replace('-', ""), 16).unwrap_or(0) as u64;
        Self { shifts: ["monotonic", "boottime"].map(|clock| shift(clock).unwrap_or(0)), boot }
    }

    fn read(&self) -> Span {
        Self::read_less(rustix::time::ClockId::Monotonic, self.shifts[0])
    }

    fn read_with_suspends(&self) -> Span {
        Self::read_less(rustix::time::ClockId::Boottime, self.shifts[1])
    }

    fn read_less(clock: rustix::time::ClockId, shift: i64) -> Span {
        let time = rustix::time::clock_gettime(clock);
        Span(nanoseconds(time.tv_sec, time.tv_nsec).saturating_sub(shift).max(0) as u64)
    }
}

#[cfg(target_os = "linux")]
fn nanoseconds(seconds: i64, nanoseconds: i64) -> i64 {
    seconds.saturating_mul(1_000_000_000).saturating_add(nanoseconds)
}

/// No file is shared here, so any start will do.
#[cfg(not(target_os = "linux"))]
#[derive(Debug)]
struct Uptime {
    start: Instant,
    boot: u64,
}

#[cfg(not(target_os = "linux"))]
impl Uptime {
    fn new() -> Self {
        Self { start: Instant::now(), boot: 0 }
    }

    fn read(&self) -> Span {
        self.start.elapsed().into()
    }

    /// Whether the standard library's clock counts them depends on the system.
    fn read_with_suspends(&self) -> Span {
        self.read()
    }
}

fn calibrate() -> Option<u64> {
    if !tsc::is_trusted() || !AtomicWord::is_lock_free() {
        return None;
    }
    let (start, start_ticks) = sample()?;
    while start.elapsed() < Duration::from_micros(500) {
        std::hint::spin_loop();
    }
    let (end, end_ticks) = sample()?;
    let ticks = u128::from(end_ticks.checked_sub(start_ticks)?);
    let length = ((end - start).as_nanos() * u128::from(STRETCH)).checked_div(ticks)?;
    u64::try_from(length).ok().filter(|length| (1..=MAX_LENGTH).contains(length))
}

/// Both clocks at one instant: of several tries, the one that was disturbed least.
fn sample() -> Option<(Instant, u64)> {
    let bracket = |_| (tsc::read_in_order(), Instant::now(), tsc::read_in_order());
    let (before, instant, after) =
        (0..16).map(bracket).min_by_key(|&(before, _, after)| after.wrapping_sub(before))?;
    Some((instant, before.midpoint(after)))
}
