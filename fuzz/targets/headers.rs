//! No replies can hold a pacer back for longer than its `max_wait`.
//!
//! A reply is a status, then a `name: value` on each line. A NUL comes between two of them.

#![no_main]

use std::time::Duration;

use libfuzzer_sys::fuzz_target;
use tidegate::{ManualClock, Pacer};

const MAX_WAIT: Duration = Duration::from_secs(3600);

fuzz_target!(|bytes: &[u8]| {
    let clock = ManualClock::new(1_800_000_000_123_456_789);
    let pacer = Pacer::builder().max_wait(MAX_WAIT).clock(clock.clone()).build().unwrap();
    for reply in bytes.split(|&byte| byte == 0) {
        let mut lines = reply.split(|&byte| byte == b'\n');
        let status = str::from_utf8(lines.next().unwrap()).ok().and_then(|it| it.parse().ok());
        let headers = lines.map(|line| {
            let mut halves = line.splitn(2, |&byte| byte == b':');
            (halves.next().unwrap(), halves.next().unwrap_or_default())
        });
        let cost = [1, 1, 7, u64::MAX][reply.len() % 4];
        // A call may have to wait for several windows in turn, each of which has been told of.
        for waits in 0.. {
            let delay = pacer.delay(cost).unwrap();
            assert!(delay <= MAX_WAIT && waits < 64, "{delay:?} after {waits} waits");
            clock.advance(delay);
            if pacer.wait(cost, Duration::ZERO).is_ok() {
                break;
            }
        }
        pacer.observe(status.unwrap_or(200), headers);
    }
    assert!(pacer.delay(1).unwrap() <= MAX_WAIT);
});
