//! The verbs for async callers.

use tidegate::Algorithm;

use crate::stores::block_on;
use crate::{builder, limiter, seconds};

#[test]
fn each_verb_answers_as_its_blocking_twin() {
    for &algorithm in Algorithm::ALL {
        let [tasks, threads] = [(); 2].map(|()| limiter("5/minute; 7/hour", algorithm).0);
        block_on(async {
            for cost in [2, 4, 9, 0, 1] {
                assert_eq!(tasks.check_async("key", cost).await, threads.check_n("key", cost));
                assert_eq!(tasks.check_each_async("key", 1).await, threads.check_each("key", 1));
                tasks.charge_async("key", cost).await;
                threads.charge("key", cost);
                assert_eq!(tasks.peek_async("key", cost).await, threads.peek_n("key", cost));
                tasks.refund_async("key", 3).await;
                threads.refund("key", 3);
            }
            tasks.reset_async("key").await;
            assert_eq!(tasks.peek("key").remaining(), 5);

            let requests = || (0..1500_u64).map(|request| (request % 100, request % 3));
            let (mut ours, mut theirs) = (Vec::new(), Vec::new());
            tasks.check_batch_async(requests(), &mut ours).await;
            threads.check_batch_n(requests(), &mut theirs);
            assert_eq!((ours.len(), &ours), (1500, &theirs));
            let counts = |stats: tidegate::Stats| (stats.allowed, stats.denied, stats.degraded);
            assert_eq!(counts(tasks.stats()), counts(threads.stats()));
        });
    }
}

#[test]
fn a_global_limiter_has_them_too() {
    let global = builder("3/minute", Algorithm::Gcra).0.build_global().unwrap();
    block_on(async {
        assert_eq!(global.check_async(2).await.remaining(), 1);
        global.charge_async(2).await;
        assert_eq!(global.peek_async(1).await.retry_after(), Some(seconds(40)));
        global.refund_async(3).await;
        assert_eq!(global.check_each_async(1).await.each()[0].remaining(), 1);
        global.reset_async().await;
        assert_eq!((global.peek().remaining(), global.store_fault()), (3, None));
    });
}
