//! Waiting for a turn.

use std::time::Duration;

use tidegate::Algorithm;

use crate::{gcra, on_the_real_clock, seconds};

#[test]
fn a_wait_that_would_pass_its_deadline_fails_at_once() {
    let (limiter, _) = gcra("1/minute");
    assert!(limiter.wait("key", 1, Duration::ZERO).allowed());
    assert_eq!(limiter.wait("key", 1, seconds(59)).retry_after(), Some(seconds(60)));
    assert_eq!((limiter.stats().allowed, limiter.stats().denied), (1, 1));
}

#[test]
fn a_thread_waits_for_the_manual_clock() {
    let (limiter, clock) = gcra("1/minute");
    assert!(limiter.allow("key"));
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| limiter.wait("key", 1, Duration::MAX));
        clock.advance(seconds(59));
        assert!(!waiter.is_finished());
        clock.advance(seconds(1));
        assert!(waiter.join().unwrap().allowed());
    });
    assert!(!limiter.allow("key"));
}

#[test]
fn threads_on_the_real_clock_all_get_their_turn() {
    let limiter = on_the_real_clock("2000/second burst 1", Algorithm::Gcra).build().unwrap();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                assert!((0..10).all(|_| limiter.wait("key", 1, Duration::MAX).allowed()));
            });
        }
    });
    assert_eq!((limiter.stats().allowed, limiter.stats().denied), (40, 0));
}

#[cfg(feature = "tokio")]
mod tasks {
    use std::pin::Pin;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    use std::task::{Context, Poll, Wake, Waker};

    use tidegate::{Decision, Limiter};

    use super::*;
    use crate::stores::{block_on, is_redis, many, tick};

    /// A wait that is polled only when it has been woken, as under a real executor.
    struct Task<'a> {
        wait: Option<Pin<Box<dyn Future<Output = Decision> + Send + 'a>>>,
        limiter: &'a Limiter,
        woken: Arc<Flag>,
        polls: usize,
    }

    /// Relaxed: it publishes nothing.
    struct Flag(AtomicBool);

    impl Wake for Flag {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Relaxed);
        }
    }

    impl<'a> Task<'a> {
        /// Starts a wait that cannot end yet.
        fn queue(limiter: &'a Limiter, cost: u64, timeout: Duration) -> Self {
            let wait = Box::pin(limiter.wait_async("key", cost, timeout));
            let mut task =
                Self { wait: Some(wait), limiter, woken: Arc::new(Flag(true.into())), polls: 0 };
            assert_eq!(task.run(), None);
            task
        }

        /// Polls until the wait ends or sleeps.
        fn run(&mut self) -> Option<Decision> {
            while let Some(wait) = self.wait.as_mut().filter(|_| self.woken.0.swap(false, Relaxed))
            {
                self.polls += 1;
                let waker = Waker::from(Arc::clone(&self.woken));
                if let Poll::Ready(decision) = wait.as_mut().poll(&mut Context::from_waker(&waker))
                {
                    self.wait = None;
                    return Some(decision);
                }
                // Redis answers in order, so after this any reply that the wait is owed has woken it.
                _ = block_on(self.limiter.peek_async("key", 0));
            }
            None
        }

        fn passes(&mut self) -> bool {
            self.run().is_some_and(|decision| decision.allowed())
        }
    }

    #[test]
    fn a_waiter_does_not_oversleep() {
        let (limiter, clock) = gcra("3/3s");
        assert!(limiter.allow("key"));
        let mut task = Task::queue(&limiter, 3, seconds(1));
        clock.advance(seconds(1) - tick());
        assert!(!task.passes());
        clock.advance(tick());
        assert!(task.passes());
    }

    #[test]
    fn a_thousand_waiters_go_in_order_without_a_stampede() {
        let (limiter, clock) = gcra("1/second");
        assert!(limiter.allow("key"));
        let waiters = many(1000);
        let mut tasks: Vec<_> =
            (0..waiters).map(|_| Task::queue(&limiter, 1, Duration::MAX)).collect();
        for turn in 0..waiters {
            clock.advance(seconds(1));
            let passed: Vec<_> = (0..waiters).filter(|&index| tasks[index].passes()).collect();
            assert_eq!(passed, [turn]);
        }
        // To queue, to take over the watch of the clock, and to go. On Redis each awaits a reply.
        assert!(tasks.iter().all(|task| task.polls <= if is_redis() { 6 } else { 3 }));
    }

    #[test]
    fn a_small_cost_does_not_overtake_and_times_out_in_the_queue() {
        let (limiter, clock) = gcra("10/10s");
        assert!(limiter.allow_n("key", 5));
        let mut large = Task::queue(&limiter, 10, Duration::MAX);
        let mut small = Task::queue(&limiter, 1, seconds(2));
        clock.advance(seconds(2));
        assert_eq!(small.run().unwrap().retry_after(), Some(seconds(3)));
        clock.advance(seconds(3));
        assert!(large.passes());
    }

    #[test]
    fn a_cancelled_waiter_costs_nothing_and_gives_up_its_turn() {
        let (limiter, _) = gcra("10/10s");
        assert!(limiter.allow_n("key", 5));
        let large = Task::queue(&limiter, 10, Duration::MAX);
        let mut small = Task::queue(&limiter, 1, Duration::MAX);
        drop(large);
        assert_eq!(small.run().unwrap().remaining(), 4);
    }

    #[test]
    fn giving_units_back_wakes_the_waiter() {
        let reliefs: [fn(&Limiter); 3] = [
            |limiter| limiter.refund("key", 1),
            |limiter| limiter.reset("key"),
            |limiter| limiter.set_limits("2/hour").unwrap(),
        ];
        for relieve in reliefs {
            let (limiter, _) = gcra("1/hour");
            assert!(limiter.allow("key"));
            let mut task = Task::queue(&limiter, 1, Duration::MAX);
            relieve(&limiter);
            assert!(task.passes());
        }
    }

    /// On Redis, the waiter's first answer is then still on its way, or unread.
    #[test]
    fn a_waiter_misses_nothing_that_happens_just_after_its_first_poll() {
        for refunds in [true, false] {
            let (limiter, clock) = gcra("1/hour");
            assert!(limiter.allow("key"));
            let mut wait = Box::pin(limiter.wait_async("key", 1, Duration::MAX));
            assert!(wait.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
            _ = block_on(limiter.peek_async("key", 0));
            if refunds {
                limiter.refund("key", 1);
            } else {
                clock.advance(seconds(3600));
            }
            let woken = Arc::new(Flag(true.into()));
            assert!(Task { wait: Some(wait), limiter: &limiter, woken, polls: 0 }.passes());
        }
    }

    #[test]
    fn waiters_that_arrive_together_need_no_patience_while_there_is_room() {
        let (limiter, _) = gcra("3/hour");
        let wait = || limiter.wait_async("key", 1, Duration::ZERO);
        let decisions = block_on(async { tokio::join!(wait(), wait(), wait(), wait()) });
        assert_eq!(
            <[Decision; 4]>::from(decisions).map(|it| it.allowed()),
            [true, true, true, false]
        );
    }

    #[test]
    fn a_limiter_outlives_its_runtime() {
        let limiter = on_the_real_clock("500/second burst 1", Algorithm::Gcra).build().unwrap();
        for _ in 0..2 {
            let runtime =
                tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
            let wait = || limiter.wait_async("key", 1, Duration::MAX);
            let decisions = runtime.block_on(async { tokio::join!(wait(), wait(), wait()) });
            assert!(<[Decision; 3]>::from(decisions).iter().all(Decision::allowed));
        }
    }
}
