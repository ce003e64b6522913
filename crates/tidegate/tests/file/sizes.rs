//! What a file takes of the disk and of the process, and what is said of that.

use tidegate::{Algorithm, ErrorKind, Gate, Limits, ManualClock};

use crate::{Place, START};

fn len(place: &Place) -> u64 {
    place.path().metadata().unwrap().len()
}

fn mappings(place: &Place) -> usize {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    maps.matches(place.path().to_str().unwrap()).count()
}

#[test]
fn limiters_on_one_file_share_one_mapping_and_a_check_adds_none() {
    let (place, clock) = (Place::new(), ManualClock::new(START));
    let low = place.limiter("4/hour", Algorithm::SlidingLog, &clock);
    let others: Vec<_> = (1..=100)
        .map(|it| place.limiter(&format!("{it}/hour"), Algorithm::SlidingLog, &clock))
        .collect();
    assert!((0..50).all(|_| others[99].allow("key")));
    assert!(!low.allow("key") && low.stats().bytes == len(&place));
    assert_eq!(mappings(&place), 1);
    drop((low, others));
    assert_eq!(mappings(&place), 0);
}

#[test]
fn a_higher_count_takes_no_gigabytes_that_nobody_asked_for() {
    let place = Place::new();
    let limiter = place.builder("5/minute", Algorithm::SlidingLog).build().unwrap();
    let (before, high) = (len(&place), Limits::new("1000/minute").unwrap());
    for error in [
        place.builder("1000/minute", Algorithm::SlidingLog).build().unwrap_err(),
        place.builder("1000/minute", Algorithm::SlidingLog).max_keys(100).build().unwrap_err(),
        limiter.set_limits("1000/minute").unwrap_err(),
        limiter.under(&high).unwrap_err(),
    ] {
        assert!(error.to_string().contains("would take 37.0 GB of disk; set max_keys"), "{error}");
        assert_eq!(error.kind(), ErrorKind::Store);
    }
    assert_eq!(len(&place), before);
    assert!(limiter.set_limits("8/minute").is_ok() && limiter.allow_n("key", 8));
}

#[test]
fn a_policy_of_many_large_tables_shrinks_them_and_says_so() {
    let rule = |it| {
        format!(
            "{{ name = 'r{it}', paths = '/{it}', key = 'ip', algorithm = 'sliding-log', limit = '100/{it}h' }},"
        )
    };
    let (place, rules) = (Place::new(), (1..=12).map(rule).collect::<String>());
    let gate = Gate::builder()
        .store(&place.store())
        .build(format!("version = 1\nrule = [{rules}]"))
        .unwrap();
    assert!(len(&place) < 1_800_000_000 && gate.stats().undersized);
    assert_eq!(
        gate.warnings().iter().filter(|it| it.contains("(sliding-log) has room for")).count(),
        12
    );
}

#[test]
fn a_table_is_sized_for_the_whole_policy_in_any_order() {
    let rule = |name, limit| {
        format!(
            "[[rule]]\nname = '{name}'\npaths = '/{name}'\nkey = 'ip'\nalgorithm = 'sliding-log'\nlimit = '{limit}'\n"
        )
    };
    let (login, api) = (rule("login", "5/hour"), rule("api", "5000/hour"));
    for policy in [format!("version = 1\n{login}{api}"), format!("version = 1\n{api}{login}")] {
        let in_memory = Gate::new(&policy).unwrap();
        assert!(in_memory.stats().capacity >= 1_000_000 && in_memory.warnings().is_empty());

        let place = Place::new();
        let in_file = Gate::builder().store(&place.store()).build(&policy).unwrap();
        assert_eq!((in_file.stats().capacity, in_file.stats().bytes), (732, len(&place)));
        let warning = "5/hour (sliding-log) has room for 732 keys, where it would have 782936";
        assert!(
            matches!(&in_file.warnings()[..], [only] if only.contains(warning)),
            "{:?}",
            in_file.warnings()
        );
    }
}

#[test]
fn a_small_file_is_a_warning_to_whoever_names_no_size() {
    let place = Place::new();
    let maker = place.builder("1/hour", Algorithm::Gcra).max_keys(100).build().unwrap();
    let opener = place.builder("1/hour", Algorithm::Gcra).build().unwrap();
    assert_eq!(
        [&maker, &opener].map(|it| (it.stats().capacity, it.stats().undersized)),
        [(183, false), (183, true)]
    );
    assert!(
        maker.warnings().is_empty()
            && opener.warnings()[0].starts_with("1/hour (gcra) has room for 183 keys")
    );
}

#[test]
fn a_rolling_window_takes_at_most_512_bytes_a_key() {
    for limit in ["1/ms", "2300/15m", "105_600/day", "1_000_000_000_000_000_000/10 years"] {
        let place = Place::new();
        let stats = place
            .builder(limit, Algorithm::RollingWindow)
            .max_keys(100_000)
            .build()
            .unwrap()
            .stats();
        assert!(stats.bytes == len(&place) && stats.bytes <= 512 * 100_000, "{limit}: {stats:?}");
    }
}
