//! What a later process finds, and one that runs beside it with other limits.

use std::time::Duration;

use tidegate::{Algorithm, ManualClock, Outcome};

use crate::{Place, START, send, spent};

const MINUTE: Duration = Duration::from_secs(60);

#[test]
fn quotas_outlast_every_process() {
    for &algorithm in Algorithm::ALL {
        let (place, clock) = (Place::new(), ManualClock::new(START));
        let restart = || place.limiter("3/hour", algorithm, &clock);
        assert_eq!([(); 4].map(|()| restart().allow("key")), [true, true, true, false]);
        clock.advance(120 * MINUTE);
        assert!(restart().allow_n("key", 3));
    }
}

#[test]
fn denials_bans_and_past_offences_outlast_every_process() {
    let (place, clock) = (Place::new(), ManualClock::new(START));
    let outcomes = |times| (0..times).map(|_| send(&place.gate(&clock), "eve")).collect::<Vec<_>>();
    assert_eq!(outcomes(5)[4].new_bans().next(), Some(("user", Some(15 * MINUTE))));
    assert_eq!(outcomes(1)[0].outcome(), Outcome::Banned);
    clock.advance(15 * MINUTE);
    assert_eq!(outcomes(3)[2].new_bans().next(), Some(("user", Some(60 * MINUTE))));
    assert!(place.gate(&clock).unban("user", "eve").unwrap());
    assert_eq!(outcomes(1)[0].outcome(), Outcome::Denied);
}

/// The higher limit takes a sliding log into side words that the older process has never mapped.
#[test]
fn old_and_new_limits_run_side_by_side_and_see_each_others_charges() {
    for &algorithm in Algorithm::ALL {
        let (place, clock) = (Place::new(), ManualClock::new(START));
        let old = place.limiter("4/hour", algorithm, &clock);
        assert!(old.allow_n("key", 2));
        let new = place.limiter("300/hour; 1000/day", algorithm, &clock);
        assert_eq!(spent(&new, "key"), [2, 0], "under {algorithm}");
        assert!(old.allow("key") && (0..97).all(|_| new.allow("key")));
        assert!(!old.allow("key"), "under {algorithm}");

        old.refund("key", 98);
        assert!(old.allow("key"), "under {algorithm}");
        assert_eq!(spent(&new, "key"), [3, 97], "under {algorithm}");
    }
}

#[test]
fn a_file_cannot_grow_to_more_keys_and_serves_a_process_that_asks_for_fewer() {
    let (place, clock) = (Place::new(), ManualClock::new(START));
    let builder = |limits| place.builder(limits, Algorithm::Gcra).clock(clock.clone());
    assert!(builder("1/hour").max_keys(1000).build().unwrap().allow("key"));
    assert!(!builder("1/hour; 1/day").max_keys(10).build().unwrap().allow("key"));
    assert!(!builder("1/hour").build().unwrap().allow("key"));
    let daily = builder("1/day").max_keys(1000).build().unwrap();
    assert!((0..999).all(|key| daily.allow(key)) && daily.stats().evictions == 0);

    let error = builder("1/hour").max_keys(1001).build().unwrap_err().to_string();
    assert!(error.ends_with("a lower max_keys, and cannot grow; move to a new file"), "{error}");
}
