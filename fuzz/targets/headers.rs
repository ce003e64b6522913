//! No replies can hold a pacer back for longer than its `max_wait`.
//!
//! A reply is a status or the path of a call, then a `name: value` on each line. A NUL comes between two of them.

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
        let start = str::from_utf8(lines.next().unwrap()).unwrap_or_default();
        let headers = lines.map(|line| {
            let mut halves = line.splitn(2, |&byte| byte == b':');
            (halves.next().unwrap(), halves.next().unwrap_or_default())
        });
        let cost = [1, 1, 7, u64::MAX][reply.len() % 4];
        if start.starts_with('/') {
            let mut call = pacer.call("GET").route(start).cost(cost).deadline(Duration::ZERO);
            let wait = call.wait().err().and_then(|error| error.retry_after()).unwrap_or_default();
            assert!(wait <= MAX_WAIT, "{wait:?}");
            _ = call.observe([200, 403, 429][reply.len() % 3], headers);
            continue;
        }
        // A call may have to wait for several windows in turn, each of which has been told of.
        for waits in 0.. {
            let delay = pacer.delay(cost).unwrap();
            assert!(delay <= MAX_WAIT && waits < 64, "{delay:?} after {waits} waits");
            clock.advance(delay);
            if pacer.wait(cost, Duration::ZERO).is_ok() {
                break;
            }
        }
        pacer.observe(start.parse().unwrap_or(200), headers);
    }
    assert!(pacer.delay(1).unwrap() <= MAX_WAIT);
});
