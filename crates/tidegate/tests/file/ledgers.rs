//! The ledgers that Python's `limits` counts in, and their pooled log.

use std::collections::VecDeque;
use std::time::Duration;

use tidegate::__private::{Ledgers, Manner::Blocking, Span, Spending, complete, ledgers};
use tidegate::Algorithm::{self, FirstHitWindow, PooledLog, SlidingWindow};
use tidegate::{Limiter, ManualClock};

use crate::{Place, START};

const SECOND: u64 = 1_000_000_000;
const MINUTE: Span = Span(60 * SECOND);

struct Books(Ledgers, ManualClock);

impl Books {
    fn open(store: &str) -> Self {
        let clock = ManualClock::new(START);
        Self(ledgers(store, Some(40), Some(clock.clone())).unwrap(), clock)
    }

    fn spend(&self, algorithm: Algorithm, key: u64, count: u64, cost: u64) -> bool {
        let ledger = self.0.open(algorithm, MINUTE).unwrap();
        complete(ledger.spend(self.0.store().hash(&key), count, cost, Blocking))
    }

    fn spent(&self, algorithm: Algorithm, key: u64) -> Spending {
        let ledger = self.0.open(algorithm, MINUTE).unwrap();
        complete(ledger.inspect(self.0.store().hash(&key), Blocking)).0
    }
}

/// Under each algorithm, key 1 spends 3 every ten seconds from 0 to 70. Key 2 spends 5 at 70.
fn write(place: &Place) {
    let books = Books::open(&place.store());
    for second in (0..=70).step_by(10) {
        books.1.set(START + second * SECOND);
        for algorithm in [FirstHitWindow, SlidingWindow, PooledLog] {
            assert!(books.spend(algorithm, 1, 100, 3));
            assert!(second < 70 || books.spend(algorithm, 2, 100, 5));
        }
    }
}

fn verify(place: &Place) {
    let books = Books::open(&place.store());
    books.1.set(START + 75 * SECOND);
    for (algorithm, key, current, previous, seconds) in [
        (FirstHitWindow, 1, 6, 0, 45),
        (SlidingWindow, 1, 6, 18, 45),
        (PooledLog, 1, 18, 0, 5),
        (PooledLog, 2, 5, 0, 55),
    ] {
        let expected = Spending { current, previous, next_change: Span(seconds * SECOND) };
        assert_eq!(books.spent(algorithm, key), expected, "{algorithm}");
    }
    assert_eq!(Books::open(&place.store()).0.clear().unwrap(), 6);
}

#[test]
fn the_fixture_opens_whole() {
    verify(&Place::unpacking(include_bytes!("version-1-ledgers.gz")));
}

#[test]
fn a_file_that_this_release_wrote_opens_whole() {
    let place = Place::new();
    write(&place);
    verify(&place);
}

/// Its waits too, which no ledger asks for.
#[test]
fn a_pooled_log_agrees_with_a_list_of_every_hit() {
    for (seed, count) in [(1, 3), (2, 200), (3, 70_000), (4, 500_000_000_000)] {
        let (mut dice, clock) = (fastrand::Rng::with_seed(seed), ManualClock::new(START));
        let builder = Limiter::builder(&format!("{count}/minute")).algorithm(PooledLog);
        let limiter = builder.max_keys(10).clock(clock.clone()).build().unwrap();
        let mut hits = VecDeque::<(u64, u64)>::new();
        for _ in 0..20_000 {
            let longest = if dice.u8(..) == 0 { 70_000_000 } else { 200_000 };
            clock.advance(Duration::from_micros(dice.u64(..longest) * dice.u64(..2)));
            let (now, cost) = (clock.now_ns(), dice.u64(1..=count / 100 + 2));
            hits.retain(|&(expiry, _)| expiry > now);
            let mut excess = (hits.iter().map(|it| it.1).sum::<u64>() + cost).saturating_sub(count);
            let must_go = hits.iter().take_while(|it| {
                let left = excess.saturating_sub(it.1);
                std::mem::replace(&mut excess, left) > 0
            });
            let wait = must_go.last().map_or(0, |it| it.0 - now);
            if wait == 0 {
                hits.push_back((now + MINUTE.0, cost));
            }
            let decision = limiter.check_n("key", cost);
            assert_eq!(decision.retry_after(), Some(Duration::from_nanos(wait)), "seed {seed}");
            assert_eq!(decision.remaining(), count - hits.iter().map(|it| it.1).sum::<u64>());
            if dice.u16(..2000) == 0 {
                limiter.reset("key");
                hits.clear();
            }
        }
    }
}

/// The smallest pool holds 131,072 hits for sure.
#[test]
fn a_full_pool_holds_hits_for_longer_and_is_exact_again_afterwards() {
    const HITS: u64 = 600_000;
    let books = Books::open("memory");
    for _ in 0..HITS {
        books.1.advance(Duration::from_micros(50));
        assert!(books.spend(PooledLog, 1, HITS, 1));
    }
    assert!(!books.spend(PooledLog, 1, HITS, 1));
    let in_view_at = |second: u64| {
        books.1.set(START + second * SECOND);
        books.spent(PooledLog, 1).current
    };
    assert_eq!(in_view_at(65), 500_000);
    let late = in_view_at(89);
    assert!((20_001..=HITS - 131_072).contains(&late), "{late}");
    assert_eq!(in_view_at(90), 0);

    assert!(books.spend(PooledLog, 1, HITS, 1) && in_view_at(91) == 1);
    assert!(books.spend(PooledLog, 1, HITS, 2));
    assert_eq!([149, 150, 151].map(in_view_at), [3, 2, 0]);
}

#[test]
fn a_file_with_no_options_never_refuses_a_period() {
    let place = Place::new();
    let ledgers = ledgers(&place.store(), None, None).unwrap();
    for minutes in 1..=30 {
        ledgers.open(SlidingWindow, Span(minutes * MINUTE.0)).unwrap();
    }
    assert!(std::fs::metadata(place.path()).unwrap().len() < 1_700_000_000);
}

#[test]
fn computed_periods_do_not_fill_a_store() {
    let place = Place::new();
    let open = |books: &Books, seconds| {
        books.0.open(SlidingWindow, Span(seconds * SECOND)).map(drop).map_err(|it| it.to_string())
    };
    for store in ["memory", &place.store()] {
        let books = Books::open(store);
        assert!((1..=128).all(|seconds| open(&books, seconds).is_ok()));
        assert!(open(&books, 129).unwrap_err().contains("128 periods"));
    }
    let another_process = Books::open(&place.store());
    assert!(open(&another_process, 128).is_ok() && open(&another_process, 129).is_err());
}
