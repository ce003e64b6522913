//! The manual clock.

use std::mem::MaybeUninit;
use std::time::Duration;

use tidegate::ManualClock;

use crate::arguments::{new_handle, required};
use crate::status::{free, guard, tidegate_status};

/// A clock that moves only when told to, for tests and replays. It may be set back, but a limiter
/// does not follow: its time stands still until the clock catches up.
#[derive(Debug)]
pub struct tidegate_manual_clock(pub(crate) ManualClock);

/// Makes a clock that shows `unix_ns` nanoseconds since the Unix epoch.
///
/// NULL: none. Ownership: the caller frees `*clock`, which is NULL after a failure. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_manual_clock_new(
    unix_ns: u64,
    clock: Option<&mut MaybeUninit<Option<Box<tidegate_manual_clock>>>>,
) -> tidegate_status {
    guard(|| {
        let clock = new_handle(clock, "clock")?;
        *clock = Some(Box::new(tidegate_manual_clock(ManualClock::new(unix_ns))));
        Ok(())
    })
}

/// Frees the handle. Whatever uses the clock keeps it, at the time that it shows.
///
/// NULL: `clock`, to do nothing. Ownership: takes `clock`. Threads: no other call may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_manual_clock_free(clock: Option<Box<tidegate_manual_clock>>) {
    free(clock);
}

/// Reads the time shown, in nanoseconds since the Unix epoch.
///
/// NULL: none. Ownership: borrows. Threads: any, lock-free.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_manual_clock_now(
    clock: Option<&tidegate_manual_clock>,
    unix_ns: Option<&mut MaybeUninit<u64>>,
) -> tidegate_status {
    guard(|| {
        let clock = required(clock, "clock")?;
        required(unix_ns, "unix_ns")?.write(clock.0.now_ns());
        Ok(())
    })
}

/// Shows `unix_ns` from now on, and wakes the waits that this makes due.
///
/// NULL: none. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_manual_clock_set(
    clock: Option<&tidegate_manual_clock>,
    unix_ns: u64,
) -> tidegate_status {
    guard(|| {
        required(clock, "clock")?.0.set(unix_ns);
        Ok(())
    })
}

/// Moves the clock forwards, and wakes the waits that this makes due.
///
/// NULL: none. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_manual_clock_advance(
    clock: Option<&tidegate_manual_clock>,
    by_ns: u64,
) -> tidegate_status {
    guard(|| {
        required(clock, "clock")?.0.advance(Duration::from_nanos(by_ns));
        Ok(())
    })
}
