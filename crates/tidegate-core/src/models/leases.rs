//! Calls that spend from a lease while its agent counts, closes and replaces it.

use std::sync::Arc;

use super::{explore, key, race};
use crate::key::memo::Memo;
use crate::remote::lease::board::{Board, Figures, Name, Notice};
use crate::{KeyHash, Timestamp};

const FIRST: Name = Name { key: key(1), terms: 1 };
const SECOND: Name = Name { key: key(2), terms: 1 };

/// Its figures show when it ends.
fn notice(ends: u64) -> Notice {
    let figures = [Figures { room: ends, ..Figures::default() }].into_iter().collect();
    Notice { ends: Timestamp(ends), dry_until: Timestamp(ends), figures, ..Notice::default() }
}

fn post(board: &Board, name: Name, units: u64, ends: u64) {
    board.slot(0).assign(name);
    board.slot(0).open(units, &notice(ends));
}

fn leased(units: u64) -> Arc<Board> {
    let board = Board::new().unwrap();
    post(&board, FIRST, units, 10);
    Arc::new(board)
}

/// The figures that came with a unit, if there was one.
fn take(board: &Board, name: Name, now: u64) -> Option<u64> {
    let mut offer = board.find(name, Timestamp(now))?;
    let room = offer.figures(0).room;
    offer.take(1).then_some(room)
}

#[test]
fn two_calls_race_for_the_last_unit() {
    explore(|| {
        let (first, second) = race(&leased(1), |it| take(it, FIRST, 0), |it| take(it, FIRST, 0));
        assert_ne!(first.is_some(), second.is_some());
    });
}

#[test]
fn a_unit_is_spent_or_else_given_up() {
    explore(|| {
        let (taken, left) = race(&leased(2), |it| take(it, FIRST, 0), |it| it.slot(0).close());
        assert_eq!(u64::from(taken.is_some()) + left, 2);
    });
}

#[test]
fn a_unit_that_has_been_reported_is_not_put_back() {
    explore(|| {
        let board = leased(1);
        let undo = |board: &Board| {
            let mut offer = board.find(FIRST, Timestamp(0)).unwrap();
            _ = offer.take(1).then(|| offer.put_back(1));
        };
        let ((), counted) = race(&board, undo, |it| it.slot(0).count());
        assert!(board.slot(0).left() <= counted);
    });
}

#[test]
fn units_come_with_their_own_end_and_figures() {
    explore(|| {
        let board = leased(1);
        let (taken, ()) = race(&board, |it| take(it, FIRST, 0), |it| post(it, FIRST, 1, 20));
        let is_of_the_second = board.slot(0).left() == 0;
        assert!(taken.is_none_or(|room| room == if is_of_the_second { 20 } else { 10 }));
    });
    explore(|| {
        let (late, ()) = race(&leased(1), |it| take(it, FIRST, 15), |it| post(it, FIRST, 0, 20));
        assert_eq!(late, None);
    });
}

#[test]
fn no_call_spends_or_is_denied_by_another_keys_lease() {
    explore(|| {
        let (taken, ()) = race(&leased(1), |it| take(it, SECOND, 0), |it| post(it, SECOND, 0, 10));
        assert_eq!(taken, None);
    });
    explore(|| {
        let deny = |board: &Board| {
            let offer = board.find(SECOND, Timestamp(0)).filter(|it| it.left() == 0);
            offer.is_some_and(|it| it.deny())
        };
        assert!(!race(&leased(0), deny, |it| post(it, SECOND, 1, 10)).0);
    });
}

#[test]
fn a_grant_that_was_asked_for_before_a_charge_is_void() {
    explore(|| {
        let board = leased(0);
        let edition = board.slot(0).edition();
        let reopen = move |board: &Board| {
            board.slot(0).close();
            board.slot(0).open(1, &Notice { edition, ..notice(20) });
        };
        let charge = |board: &Board| {
            board.void(FIRST.key);
            take(board, FIRST, 0)
        };
        assert_eq!(race(&board, reopen, charge).1, None);
        assert_eq!(take(&board, FIRST, 0), None);
    });
}

#[test]
fn a_torn_digest_is_not_believed() {
    explore(|| {
        let digest = |hash: u64| KeyHash { place: hash << 8, print: hash << 16 };
        let get =
            move |memo: &Memo, hash| assert_eq!(memo.get(hash, || digest(hash)), digest(hash));
        let memo = Arc::new(Memo::new().unwrap());
        race(&memo, move |it| get(it, 1), |it| get(it, 2));
        get(&memo, 1);
    });
}
