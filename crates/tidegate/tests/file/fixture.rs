//! Files that earlier releases wrote. A fixture is never made again.

use std::net::Ipv4Addr;
use std::time::Duration;

use tidegate::{Algorithm, Limiter, ManualClock, Outcome};

use crate::{Place, START, send, spent};

const MINUTE: Duration = Duration::from_secs(60);

/// Every way to store a state: uneven ticks, calendar months, side words, and two limits of one period.
fn limiters(place: &Place, clock: &ManualClock) -> [Limiter; 6] {
    [
        ("60/week; 70/week", Algorithm::Gcra),
        ("60/hour", Algorithm::FixedWindow),
        ("60/month", Algorithm::FixedWindow),
        ("60/day", Algorithm::SlidingWindow),
        ("60/hour", Algorithm::SlidingLog),
        ("60/year", Algorithm::Gcra),
    ]
    .map(|(limits, algorithm)| place.limiter(limits, algorithm, clock))
}

fn bytes_per_second(place: &Place, clock: &ManualClock) -> [Limiter; 2] {
    [Algorithm::Gcra, Algorithm::SlidingWindow]
        .map(|it| place.limiter("7_000_000_001/s", it, clock))
}

fn key(number: u64) -> impl tidegate::Key {
    ("x".repeat(2 * number as usize), number, Ipv4Addr::LOCALHOST)
}

/// The tables are full enough for some keys to be away from home.
fn write(place: &Place) {
    let clock = ManualClock::new(START);
    let (limiters, gate) = (limiters(place, &clock), place.gate(&clock));
    for hit in 0..40 {
        limiters.iter().for_each(|it| assert!((hit..40).all(|number| it.allow(key(number)))));
        clock.advance(Duration::from_secs(1));
    }
    assert_eq!((0..5).filter(|_| send(&gate, "mallory").allowed()).count(), 2);
    assert_eq!((0..4).filter(|_| send(&gate, "trudy").allowed()).count(), 2);
    gate.ban("user", "eve", None).unwrap();
    for _ in 0..2 {
        clock.advance(Duration::from_secs(1));
        bytes_per_second(place, &clock).iter().for_each(|it| it.charge("key", 3_000_000_000));
    }
    drop(place.builder("60/week", Algorithm::Gcra).build().unwrap());
}

fn verify(place: &Place) {
    let clock = ManualClock::new(START + 42 * 1_000_000_000);
    let (limiters, gate) = (limiters(place, &clock), place.gate(&clock));
    for limiter in &limiters {
        let each = limiter.limits().len();
        (0..40)
            .for_each(|it| assert_eq!(spent(limiter, key(it)), vec![it + 1; each], "{limiter:?}"));
    }
    assert_eq!(limiters[4].peek_n(key(39), 30).retry_after(), Some(Duration::from_secs(3567)));
    let bytes = bytes_per_second(place, &clock).map(|it| spent(&it, "key")[0]);
    assert_eq!(bytes, [3_000_000_000, 6_000_000_000]);
    assert_eq!(spent(&place.limiter("600/year", Algorithm::Gcra, &clock), key(9)), [10]);

    assert_eq!(send(&gate, "eve").retry_after(), None);
    assert_eq!(send(&gate, "mallory").outcome(), Outcome::Banned);
    assert_eq!(send(&gate, "trudy").new_bans().next(), Some(("user", Some(15 * MINUTE))));
    clock.advance(15 * MINUTE);
    let third_denial = (0..3).map(|_| send(&gate, "mallory")).last().unwrap();
    assert_eq!(third_denial.new_bans().next(), Some(("user", Some(60 * MINUTE))));
    assert!(place.builder("60/week", Algorithm::Gcra).build().unwrap().allow("on the real clock"));
}

#[test]
fn version_1_opens_whole() {
    verify(&Place::holding(include_bytes!("version-1.state")));
}

/// With `TIDEGATE_TEST_EXCHANGE` set to a path, one run leaves its file there for the next, which may
/// be on another CPU.
#[test]
fn a_file_that_this_release_wrote_opens_whole() {
    let place = Place::new();
    write(&place);
    if let Ok(path) = std::env::var("TIDEGATE_TEST_EXCHANGE") {
        if std::fs::exists(&path).unwrap() {
            verify(&Place::holding(&std::fs::read(&path).unwrap()));
        }
        std::fs::write(path, place.bytes()).unwrap();
    }
    verify(&place);
}
