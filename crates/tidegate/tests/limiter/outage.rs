//! A Redis that does not answer.

use tidegate::Algorithm;

use crate::stores::{self, block_on};
use crate::{builder, seconds};

#[test]
fn each_call_gets_the_chosen_answer_and_is_marked_and_counted() {
    for (options, passes) in
        [("", 3), ("&outage=local", 3), ("&outage=allow", 6), ("&outage=deny", 0)]
    {
        let (_server, store) = stores::silent(options);
        let limiter = builder("3/hour", Algorithm::Gcra).0.store(&store).build().unwrap();
        let mut decisions = vec![limiter.check("key"), block_on(limiter.check_async("key", 1))];
        decisions.push(limiter.wait("key", 1, seconds(0)));
        limiter.check_batch(["key"; 3], &mut decisions);

        assert!(decisions.iter().all(|it| it.degraded()), "{options}");
        assert_eq!(decisions.iter().filter(|it| it.allowed()).count(), passes, "{options}");
        assert_eq!(limiter.stats().degraded, 6);
        assert_eq!(limiter.check_n("key", 4).retry_after(), None);
        assert!(!format!("{} {limiter:?}", limiter.store_fault().unwrap()).contains("sesame"));
    }
}
