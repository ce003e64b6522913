//! The arrays and states that format 1 has gained since commit 3ca0112. A fixture is never made again.

use std::time::Duration;

use tidegate::{Algorithm, Limiter, Limits, ManualClock, Semaphore};

use crate::{Place, START, spent};

const MINUTE: Duration = Duration::from_secs(60);
/// It takes the wide form.
const MANY: u64 = 1_000_003;

fn limiters(place: &Place, clock: &ManualClock) -> [Limiter; 4] {
    [
        ("90_000_000/hour", Algorithm::RollingWindow),
        ("90_000_000/hour", Algorithm::FirstHitWindow),
        ("90_000_000/day in Asia/Tokyo", Algorithm::FixedWindow),
        ("90_000_000/month from day 31", Algorithm::FixedWindow),
    ]
    .map(|(limits, algorithm)| place.limiter(limits, algorithm, clock))
}

fn write(place: &Place) {
    let clock = ManualClock::new(START + 1);
    let limiters = limiters(place, &clock);
    for _ in 0..40 {
        assert!(limiters.iter().all(|it| it.allow("few") && it.allow_n("many", MANY)));
        clock.advance(MINUTE);
    }
    let plan = Limits::new("100_003/year").unwrap();
    assert!(
        place
            .limiter("1/year", Algorithm::Gcra, &clock)
            .under(&plan)
            .unwrap()
            .allow_n("key", 77_777)
    );
}

fn verify(place: &Place) {
    let clock = ManualClock::new(START + 1);
    clock.advance(40 * MINUTE);
    let (limiters, nanosecond) = (limiters(place, &clock), Duration::from_nanos(1));
    let ends = [
        60 * MINUTE - nanosecond,
        20 * MINUTE,
        380 * MINUTE - nanosecond,
        22_520 * MINUTE - nanosecond,
    ];
    for (limiter, end) in limiters.iter().zip(ends) {
        assert_eq!(
            [spent(limiter, "few"), spent(limiter, "many")],
            [[40], [40 * MANY]],
            "{limiter:?}"
        );
        assert_eq!(limiter.peek("many").reset_after(), end, "{limiter:?}");
    }
    assert_eq!(spent(&place.limiter("100_000/year", Algorithm::Gcra, &clock), "key"), [77_777]);
    clock.advance(30 * MINUTE);
    assert_eq!(spent(&limiters[0], "many"), [30 * MANY]);
}

#[test]
fn they_open_whole() {
    verify(&Place::holding(include_bytes!("version-1-additions.state")));
}

#[test]
fn a_file_that_this_release_wrote_opens_whole() {
    let place = Place::new();
    write(&place);
    verify(&place);
}

/// A process took seven permits of one key and one of another at the start, and died.
#[test]
fn permits_open_whole_and_then_expire() {
    let place = Place::holding(include_bytes!("version-1-permits.state"));
    let clock = ManualClock::new(START);
    let semaphore = Semaphore::builder(9)
        .store(&place.store())
        .max_keys(40)
        .clock(clock.clone())
        .build()
        .unwrap();
    clock.advance(Duration::from_secs(9));
    assert_eq!(["a", "b", "c"].map(|key| semaphore.available(key)), [2, 8, 9]);
    clock.advance(Duration::from_secs(2));
    assert_eq!(semaphore.available("a"), 9);
}
