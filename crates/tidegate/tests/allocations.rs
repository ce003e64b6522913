//! A decision allocates nothing. This test has a binary to itself, for its allocator.

mod counting;

use counting::ALLOCATIONS;
use tidegate::{Algorithm, Limiter, Limits, WhenFull};

/// The allocations of `work` on a new thread, so that a thread's first call is included.
fn allocations(work: impl FnOnce() + Send) -> usize {
    let count = || {
        let before = ALLOCATIONS.get();
        work();
        ALLOCATIONS.get() - before
    };
    std::thread::scope(|scope| scope.spawn(count).join().unwrap())
}

#[test]
fn no_verb_allocates() {
    assert_eq!(allocations(|| drop(std::hint::black_box(Box::new(1)))), 1);
    for &algorithm in Algorithm::ALL {
        for (limits, when_full) in [("9/day", WhenFull::Evict), ("9/day; 20/month", WhenFull::Deny)]
        {
            let builder = Limiter::builder(limits).algorithm(algorithm).when_full(when_full);
            let (limiter, mut decisions) =
                (builder.max_keys(100).build().unwrap(), Vec::with_capacity(100));
            limiter.set_limits(&limits.replacen('9', "10", 1)).unwrap();
            let plan = Limits::new(&limits.replacen('9', "100", 1)).unwrap();
            limiter.under(&plan).unwrap();
            let count = allocations(|| {
                for key in 0..1000 {
                    (0..12)
                        .for_each(|_| _ = (limiter.check(("user", key)), limiter.allow("shared")));
                    let _ =
                        (limiter.peek(key), limiter.check_each(key, 2), limiter.peek_each(key, 1));
                    let _ = limiter.under(&plan).unwrap().check(key);
                    limiter.charge(key, 20);
                    limiter.refund(key, 1);
                    limiter.reset(key / 2);
                }
                limiter.check_batch(0..100, &mut decisions);
            });
            let stats = limiter.stats();
            assert!(
                stats.allowed > 0 && stats.denied > 0 && stats.evictions + stats.turned_away > 0
            );
            assert_eq!(count, 0, "{limits} under {algorithm}");
        }
    }
}
