//! Checks by async callers.

use crate::stores::block_on;
use crate::{Rig, headers, with_request};

#[test]
fn a_task_gets_the_verdicts_that_a_thread_does() {
    let [tasks, threads] = [(); 2].map(|()| Rig::example("ticketing"));
    let lines =
        ["POST /purchases user=ada ip=192.0.2.1", "GET /health/live", "GET /events user=bo"];
    for line in lines.repeat(20) {
        // The request is gone before the future is polled.
        let ours = block_on(with_request(line, |request| tasks.check_async(request)));
        let theirs = threads.send(line);
        assert_eq!((ours.outcome(), headers(&ours)), (theirs.outcome(), headers(&theirs)));
    }
    assert_eq!((tasks.stats(), tasks.stats().bans_started), (threads.stats(), 2));
}
