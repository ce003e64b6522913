//! A file of the default size that commit 3ca0112 wrote. A fixture is never made again.
//!
//! Only such a file has a front. Each table has enough keys for a few hundred to overflow it.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use flate2::read::GzDecoder;
use tidegate::{Algorithm, Gate, Limiter, ManualClock, Outcome};

use crate::{BANNING, Place, START, send, spent};

const KEYS: u64 = 13_000;
const BANNED: u64 = 300;

fn limiters(place: &Place, clock: &ManualClock) -> [Limiter; 4] {
    [
        ("6/week; 7/week burst 5", Algorithm::Gcra),
        ("6/hour; 9/month", Algorithm::FixedWindow),
        ("6/day", Algorithm::SlidingWindow),
        ("6/hour", Algorithm::SlidingLog),
    ]
    .map(|(limits, algorithm)| {
        place.builder(limits, algorithm).clock(clock.clone()).build().unwrap()
    })
}

fn gate(place: &Place, clock: &ManualClock) -> Gate {
    Gate::builder().store(&place.store()).clock(clock.clone()).build(BANNING).unwrap()
}

fn hits(key: u64) -> u64 {
    1 + key % 3
}

fn write(place: &Place) {
    let clock = ManualClock::new(START);
    for limiter in limiters(place, &clock) {
        assert!((0..KEYS).all(|key| (0..hits(key)).all(|_| limiter.allow(key))));
    }
    let gate = gate(place, &clock);
    for user in (0..BANNED).map(|number| format!("user-{number}")) {
        assert_eq!((0..5).filter(|_| send(&gate, &user).allowed()).count(), 2);
    }
    gate.ban("user", "eve", None).unwrap();
}

fn verify(place: &Place) {
    let clock = ManualClock::new(START + 60 * 1_000_000_000);
    for limiter in limiters(place, &clock) {
        let each = limiter.limits().len();
        for key in 0..KEYS {
            assert_eq!(spent(&limiter, key), vec![hits(key); each], "{key} in {limiter:?}");
            assert!(limiter.allow(key));
            assert_eq!(spent(&limiter, key), vec![hits(key) + 1; each], "{key} in {limiter:?}");
        }
        assert_eq!((limiter.stats().live_keys, limiter.stats().evictions), (KEYS, 0));
    }
    let gate = gate(place, &clock);
    assert_eq!(gate.stats().bans_running, BANNED + 1);
    assert_eq!(send(&gate, "eve").retry_after(), None);
    for verdict in (0..BANNED).map(|number| send(&gate, &format!("user-{number}"))) {
        // The ban has 14 minutes to go, and the limit 29.
        let wait = Some(Duration::from_secs(29 * 60));
        assert_eq!((verdict.outcome(), verdict.retry_after()), (Outcome::Banned, wait));
    }
}

/// The file is nearly all zeros. So the fixture is a gzipped list of its other 16-byte words, and of
/// its last, each after the number of zero words that come before it, in four bytes.
fn unpack(fixture: &[u8]) -> Place {
    let (place, mut list) = (Place::new(), Vec::new());
    GzDecoder::new(fixture).read_to_end(&mut list).unwrap();
    let (file, mut offset) = (File::create(place.path()).unwrap(), 0);
    for (zeros, word) in list.chunks(20).map(|item| item.split_first_chunk().unwrap()) {
        offset += 16 * u64::from(u32::from_le_bytes(*zeros));
        file.write_all_at(word, offset).unwrap();
        offset += 16;
    }
    place
}

#[test]
fn version_1_opens_whole() {
    verify(&unpack(include_bytes!("version-1-default-size.gz")));
}

#[test]
fn a_file_that_this_release_wrote_opens_whole() {
    let place = Place::new();
    write(&place);
    verify(&place);
}
