//! Processes that are killed or stopped at random points. If one held the test up, it would hang.

use std::collections::BTreeSet;
use std::time::Duration;

use tidegate::{Algorithm, Limiter};

use crate::worker::{Worker, orders, say};
use crate::{AGES, Place, spent};

fn open(store: &str, limits: &str, algorithm: &str, max_keys: usize) -> Limiter {
    let builder = Limiter::builder(limits).algorithm(algorithm.parse().unwrap());
    builder.store(store).max_keys(max_keys).build().unwrap()
}

fn pause(random: &mut fastrand::Rng, most_micros: u64) {
    std::thread::sleep(Duration::from_micros(random.u64(0..most_micros)));
}

/// Each victim hits its keys in order, three times each, so the file must show some of them with three
/// units spent, then one with fewer, and then none.
#[test]
fn a_kill_leaves_at_most_the_dying_calls_charge() {
    const KEYS: u64 = 1500;
    const KILLS: u64 = 75;
    let limits = format!("3/{AGES}; 4/3000 days");
    let open = |store: &str, algorithm: &str| open(store, &limits, algorithm, 130_000);
    if let Some([store, algorithm, victim]) = orders() {
        let limiter = open(&store, &algorithm);
        say(1);
        (0..3 * KEYS).for_each(|hit| assert!(limiter.allow((&victim, hit / 3))));
        return;
    }
    let (mut random, mut cut_short) = (fastrand::Rng::with_seed(1), 0);
    for algorithm in Algorithm::ALL.iter().map(|it| it.name()) {
        let place = Place::new();
        let limiter = open(&place.store(), algorithm);
        for victim in (0..KILLS).map(|number| number.to_string()) {
            let mut worker = Worker::ready(&[&place.store(), algorithm, &victim]);
            worker.go();
            assert_eq!(worker.hear(), 1);
            for hit in 0..random.u64(1..200) {
                assert_eq!(limiter.allow(("witness", &victim, hit / 4)), hit % 4 < 3);
            }
            drop(worker);

            let spent: Vec<_> = (0..KEYS).map(|key| spent(&limiter, (&victim, key))).collect();
            let done = spent.iter().take_while(|&it| it == &[3, 3]).count();
            if let [dying, untouched @ ..] = &spent[done..] {
                assert!(dying[0].abs_diff(dying[1]) <= 1 && dying[1] <= 3, "{dying:?}");
                assert!(untouched.iter().all(|it| it == &[0, 0]), "under {algorithm}");
                let left = (0..4).filter(|_| limiter.allow((&victim, done))).count() as u64;
                assert_eq!(left, 3 - dying[0], "under {algorithm}");
                cut_short += usize::from(done > 0);
            }
        }
        assert_eq!(limiter.stats().evictions, 0);
    }
    assert!(cut_short > 0, "no kill came in the middle of a victim's work");
}

#[test]
fn a_process_that_is_stopped_or_killed_while_it_makes_the_file_holds_nobody_up() {
    let limits = format!("3/{AGES}; 3/3000 days; 3/2000 days");
    let open = |store: &str| open(store, &limits, "sliding-log", 100);
    if let Some([store]) = orders() {
        say((0..9).filter(|_| open(&store).allow("key")).count() as u64);
        loop {
            std::thread::park();
        }
    }
    let (mut random, mut lengths) = (fastrand::Rng::with_seed(2), BTreeSet::new());
    for round in 0..120 {
        let place = Place::new();
        let mut worker = Worker::ready(&[&place.store()]);
        worker.go();
        pause(&mut random, 10 << (round % 12));
        worker.stop();
        lengths.insert(place.path().metadata().ok().map(|it| it.len()));
        let survivor = (round / 12 % 2 == 0).then_some(worker);

        let limiter = open(&place.store());
        assert_eq!((0..9).filter(|_| limiter.allow("witness")).count(), 3);
        if let Some(mut worker) = survivor {
            worker.resume();
            assert_eq!((worker.hear(), spent(&limiter, "key")), (3, vec![3; 3]));
        }
    }
    assert!(lengths.len() > 2, "no process was caught with the file half made: {lengths:?}");
}

/// The table is crowded and its keys come and go, so the worker stops inside every protocol.
#[test]
fn one_process_keeps_deciding_on_the_same_keys_wherever_another_is_stopped() {
    const KEYS: u64 = 64;
    const COUNT: u64 = 200;
    let limits = format!("{COUNT}/{AGES}");
    let open = |store: &str, algorithm: &str| open(store, &limits, algorithm, KEYS as usize + 2);
    let churn = |limiter: &Limiter, random: &mut fastrand::Rng| match random.u8(..8) {
        0 => limiter.refund(random.u64(..KEYS), 2),
        1 => limiter.reset(random.u64(..KEYS)),
        _ => _ = limiter.check(random.u64(..KEYS)),
    };
    if let Some([store, algorithm]) = orders() {
        let (limiter, mut random) = (open(&store, &algorithm), fastrand::Rng::with_seed(3));
        say(1);
        loop {
            churn(&limiter, &mut random);
        }
    }
    let mut random = fastrand::Rng::with_seed(4);
    for algorithm in Algorithm::ALL.iter().map(|it| it.name()) {
        let place = Place::new();
        let limiter = open(&place.store(), algorithm);
        let mut worker = Worker::ready(&[&place.store(), algorithm]);
        worker.go();
        assert_eq!(worker.hear(), 1);
        let (mut left_at, mut moved) = (Vec::new(), 0);
        for _ in 0..1000 {
            pause(&mut random, 50);
            worker.stop();
            let state = || (0..KEYS).flat_map(|key| spent(&limiter, key)).collect::<Vec<_>>();
            moved += usize::from(state() != left_at);
            for key in 0..KEYS {
                let (before, cost) = (spent(&limiter, key)[0], random.u64(1..4));
                let fits = before + cost <= COUNT;
                assert_eq!(limiter.allow_n(key, cost), fits, "under {algorithm}");
                assert_eq!(spent(&limiter, key), [before + cost * u64::from(fits)]);
            }
            (0..16).for_each(|_| churn(&limiter, &mut random));
            left_at = state();
            worker.resume();
        }
        assert!(moved > 1, "the worker never ran between two stops");
    }
}
