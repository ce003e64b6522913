//! Races to start, lift and find room for bans.

use std::sync::Arc;

use super::{SECOND, explore, key, race};
use crate::bans::Bans;
use crate::memory::Arena;
use crate::table::{Geometry, PressureGauge};
use crate::{BanSchedule, BanStatus, KeyHash, Span, Timestamp};

const KEY: KeyHash = key(1);
const FIRST: Span = Span(10 * SECOND);
const SECOND_BAN: Span = Span(20 * SECOND);

fn at(seconds: u64) -> Timestamp {
    Timestamp(seconds * SECOND)
}

/// Bans in a table of one bucket.
fn bans() -> Arc<Bans> {
    Arc::new(
        Bans::new(&Arena::Private, Geometry::for_keys(1), PressureGauge::new().unwrap()).unwrap(),
    )
}

fn start(bans: &Bans, key: KeyHash, seconds: u64) -> BanStatus {
    let schedule =
        BanSchedule { lengths: vec![FIRST, SECOND_BAN, Span::NEVER], memory: Span(99 * SECOND) };
    bans.start(key, &schedule, at(seconds))
}

fn assert_one_started(length: Span, (first, second): (BanStatus, BanStatus)) {
    let expected = [BanStatus::Started(length), BanStatus::Running(length)];
    assert!([first, second] == expected || [second, first] == expected, "{first:?}, {second:?}");
}

#[test]
fn racing_denials_start_one_ban() {
    explore(|| {
        let bans = bans();
        assert_one_started(FIRST, race(&bans, |b| start(b, KEY, 0), |b| start(b, KEY, 0)));
        assert_eq!(bans.running(at(0)), 1);
    });
}

#[test]
fn racing_denials_make_one_repeat() {
    explore(|| {
        let bans = bans();
        start(&bans, KEY, 0);
        assert_one_started(SECOND_BAN, race(&bans, |b| start(b, KEY, 10), |b| start(b, KEY, 10)));
        assert_eq!(bans.left(KEY, at(10)), Some(SECOND_BAN));
    });
}

/// The table is full, and the only slot to be had is that of `KEY`'s ban, which has ended.
#[test]
fn a_ban_that_starts_again_is_not_evicted() {
    explore(|| {
        let (bans, running, new) = (bans(), key(2), key(3));
        start(&bans, KEY, 0);
        start(&bans, running, 5);
        let (old_key, new_key) = race(&bans, |b| start(b, KEY, 10), move |b| start(b, new, 10));
        assert_ne!(old_key == BanStatus::NoRoom, new_key == BanStatus::NoRoom);
        for (key, status) in [(KEY, old_key), (new, new_key)] {
            assert_eq!(bans.left(key, at(10)).is_some(), status != BanStatus::NoRoom);
        }
        assert!(bans.left(running, at(10)).is_some());
    });
}

#[test]
fn a_ban_is_lifted_or_else_stays() {
    explore(|| {
        let bans = bans();
        let (_, lifted) = race(&bans, |b| start(b, KEY, 0), |b| b.lift(KEY, at(0)).is_some());
        assert_eq!(bans.left(KEY, at(0)).is_none(), lifted);
    });
}

#[test]
fn whoever_sees_a_ban_sees_that_there_are_bans() {
    explore(|| {
        let look = |b: &Bans| {
            assert!(b.running(at(0)) == 0 || b.may_hold_any(at(0)) && b.left(KEY, at(0)).is_some());
        };
        race(&bans(), look, |b| start(b, KEY, 0));
    });
}
