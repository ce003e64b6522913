//! Calls in flight, under a gate and a semaphore.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use tidegate::{Gate, ManualClock, Request, Semaphore};

use crate::{NOTHING, Rig, headers, seconds, stores, versioned};

fn capped(most: u64) -> String {
    format!(
        "rule = [{{ name = 'r', key = 'user', in_flight = {most}, override = [{{ when.user = 'vip', in_flight = 3 }}] }}]"
    )
}

#[test]
fn a_permit_is_held_until_its_verdict_is_settled_or_its_last_clone_is_dropped() {
    let (gate, call) = (Rig::new(&capped(2)), "GET / user=a");
    let (first, second) = (gate.send(call), gate.send(call));
    assert_eq!(
        (first.remaining(), second.remaining(), gate.passes(1, "GET / user=b")),
        (Some(1), Some(0), 1)
    );
    let policy = r#"RateLimit-Policy: "r:in-flight";q=2;qu="concurrent-requests""#;
    assert_eq!(
        headers(&gate.send(call))[..3],
        [policy, r#"RateLimit: "r:in-flight";r=0;t=1"#, "Retry-After: 1"]
    );

    gate.wait(seconds(3600));
    let clone = first.clone();
    drop(first);
    assert!(!gate.send(call).allowed() && !gate.look(call).allowed());
    drop(clone);
    gate.settle(&second, 200, &NOTHING).unwrap();
    let both = [gate.send(call), gate.send(call)];
    gate.settle(&second, 200, &NOTHING).unwrap();
    drop(second);
    assert!(both.iter().all(|it| it.allowed()) && !gate.send(call).allowed());
    assert_eq!(
        [0; 4].map(|_| gate.send("GET / user=vip")).map(|it| it.allowed()),
        [true, true, true, false]
    );
}

#[test]
fn a_lower_cap_counts_the_calls_that_began_under_a_higher() {
    let (gate, call) = (Rig::new(&capped(20)), "GET / user=a");
    let mut held: Vec<_> = (0..20).map(|_| gate.send(call)).collect();
    gate.reload(versioned(&capped(2))).unwrap();
    held.drain(..18);
    assert!(!gate.send(call).allowed());
    held.pop();
    assert_eq!(gate.send(call).remaining(), Some(0));
    assert!(gate.look(call).allowed());
}

#[test]
fn threads_never_have_more_than_the_cap_and_leave_none_behind() {
    let (gate, running, passed) = (Rig::new(&capped(6)), AtomicU64::new(0), AtomicU64::new(0));
    let work = || {
        for _ in 0..stores::many(2000) {
            let verdicts = [0; 3].map(|_| gate.send("GET / user=a"));
            let held = verdicts.iter().filter(|it| it.allowed()).count() as u64;
            assert!(running.fetch_add(held, SeqCst) + held <= 6);
            passed.fetch_add(held, SeqCst);
            running.fetch_sub(held, SeqCst);
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(work)));
    assert_eq!((passed.load(SeqCst) > 6, gate.look("GET / user=a").remaining()), (true, Some(6)));
}

/// The holder's clock stands still, as that of a process which was killed would.
#[test]
fn a_permit_that_is_not_renewed_comes_back_in_ten_seconds_and_is_then_another_s() {
    let (store, request) = (stores::fresh(), Request::new("GET", "/"));
    let worker = || {
        let clock = ManualClock::new(crate::START * 1_000_000_000);
        let builder = Gate::builder().store(&store).max_keys(100).clock(clock.clone());
        Rig { gate: builder.build(versioned(&capped(1))).unwrap(), clock }
    };
    let (dead, other) = (worker(), worker());
    let lost = dead.check(&request);
    other.wait(Duration::from_millis(9990));
    assert_eq!(
        other.check(&request).allowed(),
        stores::is_memory(),
        "only a store in memory is not shared"
    );
    other.wait(Duration::from_millis(10));
    let taken = other.check(&request);
    drop(lost);
    assert!(taken.allowed() && !other.check(&request).allowed());
}

#[test]
fn a_task_that_is_dropped_keeps_no_permit() {
    let (gate, request) =
        (Rig::new(&capped(1)), Request::new("GET", "/").peer([192, 0, 2, 1].into()));
    let mut check = Box::pin(gate.check_async(&request));
    _ = check.as_mut().poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
    drop(check);
    assert!(stores::block_on(gate.check_async(&request)).allowed());
}

fn semaphore(permits: u64) -> (Semaphore, ManualClock) {
    let clock = ManualClock::new(0);
    let builder = Semaphore::builder(permits).store(&stores::fresh()).max_keys(100);
    (builder.clock(clock.clone()).build().unwrap(), clock)
}

#[test]
fn a_semaphore_s_waiters_all_get_a_turn() {
    let ((semaphore, _), running) = (semaphore(2), AtomicU64::new(0));
    let work = || {
        for _ in 0..stores::many(200) {
            let _permit = semaphore.acquire("key", Duration::MAX).unwrap();
            assert!(running.fetch_add(1, SeqCst) < 2);
            thread::yield_now();
            running.fetch_sub(1, SeqCst);
        }
    };
    thread::scope(|scope| (0..6).for_each(|_| _ = scope.spawn(work)));
    assert_eq!(semaphore.available("key"), 2);
    assert!(Semaphore::new(0).unwrap_err().to_string().contains("from 1 to 10000"));
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn tasks_wait_in_order_until_their_deadlines() {
    let (semaphore, clock) = semaphore(1);
    let held = semaphore.try_acquire("key").unwrap();
    assert!(semaphore.acquire_async("key", Duration::ZERO).await.is_none());
    let turns = AtomicU64::new(0);
    let wait = async |timeout| {
        semaphore.acquire_async("key", seconds(timeout)).await.map(|_| turns.fetch_add(1, SeqCst))
    };
    let impatient = async {
        let turn = wait(1).await;
        drop(held);
        turn
    };
    let turns =
        tokio::join!(biased; impatient, wait(9), wait(9), async { clock.advance(seconds(1)) });
    assert_eq!(turns, (None, Some(0), Some(1), ()));
}
