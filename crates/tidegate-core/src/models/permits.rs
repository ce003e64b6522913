//! Races to take, renew and release permits. A key's first seat needs no span here.

use std::sync::Arc;

use super::{SECOND, explore_long, key, race};
use crate::memory::Arena;
use crate::permits::Permits;
use crate::table::{Geometry, PressureGauge};
use crate::{Permit, PermitAsk, Timestamp};

fn permits() -> Arc<Permits> {
    let permits =
        Permits::new(&Arena::Private, Geometry::for_keys(4), PressureGauge::new().unwrap());
    Arc::new(permits.unwrap().expiring())
}

fn ask(most: u64, id: u64) -> PermitAsk {
    PermitAsk { key: key(1), most, id }
}

fn at(seconds: u64) -> Timestamp {
    Timestamp(seconds * SECOND)
}

fn take(permits: &Permits, most: u64, id: u64, seconds: u64) -> Option<Permit> {
    permits.take(ask(most, id), at(seconds)).map(|(permit, _)| permit)
}

#[test]
fn two_calls_race_for_the_last_permit() {
    explore_long(|| {
        let permits = permits();
        let (first, second) = race(&permits, |it| take(it, 1, 1, 0), |it| take(it, 1, 2, 0));
        assert_ne!(first.is_some(), second.is_some());
    });
}

#[test]
fn a_late_renewal_keeps_its_seat_or_else_leaves_it_to_the_new_holder() {
    explore_long(|| {
        let permits = permits();
        let late = take(&permits, 1, 1, 0).unwrap();
        let (_, new) = race(&permits, move |it| it.renew(late, at(11)), |it| take(it, 1, 2, 11));
        assert_eq!(permits.free(ask(1, 3), at(12)), 0);
        permits.release(late, at(12));
        assert_eq!(permits.free(ask(1, 3), at(12)), u64::from(new.is_none()));
    });
}

#[test]
fn a_renewal_does_not_bring_back_a_permit_that_is_released() {
    explore_long(|| {
        let permits = permits();
        let permit = take(&permits, 1, 1, 0).unwrap();
        race(&permits, move |it| it.renew(permit, at(1)), |it| it.release(permit, at(1)));
        assert_eq!(permits.free(ask(1, 2), at(1)), 1);
    });
}

/// With the first seat free, only the span says that the second is taken.
#[test]
fn a_span_is_not_narrowed_past_a_seat_that_is_taken_again() {
    // loom does not reach every schedule from either thread going first.
    for taker_goes_first in [false, true] {
        explore_long(move || {
            let permits = permits();
            let [first, second] = [1, 2].map(|id| take(&permits, 3, id, 0).unwrap());
            let act = move |permits: &Permits, takes| match takes {
                true => assert!(take(permits, 3, 3, 0).is_some()),
                false => permits.release(second, at(0)),
            };
            race(&permits, move |it| act(it, !taker_goes_first), |it| act(it, taker_goes_first));
            permits.release(first, at(0));
            assert_eq!(permits.free(ask(3, 4), at(0)), 2);
        });
    }
}
