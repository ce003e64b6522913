//! Children that inherit a store which is in use.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use futures_executor::block_on;

use crate::support::{Server, in_child, left, limiter, ran_alone};

/// In a process of its own, so that the children hold no other test's sockets or locks.
#[test]
fn children_share_the_quota_and_nothing_else() {
    if ran_alone("children_share_the_quota") {
        return;
    }
    let server = Server::start();
    let (limiter, done) = (limiter("1000000/10 years", &server.url()), AtomicBool::new(false));
    left(block_on(limiter.peek_async("warm", 1)));
    // A reply that went to the wrong process would show another key's count.
    let count_down = |key: &str, check: &dyn Fn(&str) -> u64| {
        let mut counts = (0..1_000_000).rev().take_while(|_| !done.load(Ordering::Relaxed));
        assert!(counts.all(|expected| check(key) == expected));
    };
    let child = |number: u64| {
        in_child(|| {
            assert_eq!(left(limiter.check("children")), 999_999 - 2 * number);
            assert_eq!(left(block_on(limiter.check_async("children", 1))), 999_998 - 2 * number);
        })
    };
    thread::scope(|scope| {
        scope.spawn(|| count_down("thread", &|key| left(limiter.check(key))));
        scope.spawn(|| count_down("task", &|key| left(block_on(limiter.check_async(key, 1)))));
        let all_returned = (0..40).all(child);
        done.store(true, Ordering::Relaxed);
        assert!(all_returned);
    });
    assert_eq!(left(limiter.peek("children")), 1_000_000 - 80);
}
