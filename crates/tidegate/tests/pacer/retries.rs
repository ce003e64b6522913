//! Which calls are tried again, and when they are given up.

use std::time::Duration;

use tidegate::{Call, Next, PaceError, PaceErrorKind, Pacer};

use crate::{Rig, headers, quota, seconds};

/// Sends a try when its turn comes, and has it answered at once.
fn attempt(rig: &Rig, call: &mut Call, status: u16, lines: &str) -> Result<Next, PaceError> {
    rig.pass(rig.next());
    call.wait()?;
    call.observe(status, headers(lines))
}

/// Why a call is given up when its first try gets no reply, if it is.
fn after_failure(mut call: Call, sent: bool) -> Option<PaceErrorKind> {
    call.wait().unwrap();
    call.observe_failure(sent).err().map(|error| error.kind())
}

#[test]
fn only_a_refusal_is_retried() {
    for (status, lines, next) in [
        (200, "", Next::Done),
        (200, "Retry-After: 1", Next::Done),
        (403, "", Next::Done),
        (500, "", Next::Done),
        (503, "", Next::Done),
        (429, "", Next::Retry),
        (503, "Retry-After: 1", Next::Retry),
        (403, "x-ratelimit-remaining: 0", Next::Retry),
    ] {
        let rig = Rig::new();
        let outcome = attempt(&rig, &mut rig.call("GET"), status, lines);
        assert_eq!(outcome.unwrap(), next, "{status} {lines}");
    }
}

#[test]
fn the_last_retry_ends_in_an_error_with_the_last_reply() {
    let rig = Rig::with(Pacer::builder().max_retries(2).max_wait(seconds(7)));
    let mut call = rig.call("GET");
    for _ in 0..2 {
        assert_eq!(attempt(&rig, &mut call, 429, "Retry-After: 1").unwrap(), Next::Retry);
    }
    let last = format!("Retry-After: 7\n{}", quota(60, 0, 6));
    let error = attempt(&rig, &mut call, 429, &last).unwrap_err();

    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::RetriesExhausted, 3));
    let reply = error.last_reply().unwrap();
    assert_eq!((reply.status(), reply.limit(), reply.remaining()), (429, Some(60), Some(0)));
    assert_eq!((reply.retry_after(), reply.reset_after()), (Some(seconds(7)), Some(seconds(6))));
    assert_eq!(
        error.to_string(),
        "the call has no retries left; it was tried 3 times; the last reply had status 429; \
         the next call may go in 7.000 s"
    );
}

#[test]
fn a_wait_past_the_deadline_is_not_begun() {
    let rig = Rig::with(Pacer::builder().deadline(seconds(30)));
    let mut call = rig.call("GET");
    assert_eq!(attempt(&rig, &mut call, 429, "Retry-After: 20").unwrap(), Next::Retry);
    let error = attempt(&rig, &mut call, 429, "Retry-After: 20").unwrap_err();
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::Deadline, 2));

    let error = rig.call("GET").deadline(seconds(5)).wait().unwrap_err();
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::Deadline, 0));
    assert_eq!(error.last_reply().unwrap().status(), 429);
}

#[test]
fn a_write_whose_outcome_is_unknown_needs_an_idempotency_key() {
    let unknown = Some(PaceErrorKind::OutcomeUnknown);
    let call = |method| Rig::new().call(method);
    for write in ["POST", "PUT", "PATCH", "DELETE", "PURGE"] {
        assert_eq!(after_failure(call(write), true), unknown);
        assert_eq!(after_failure(call(write).headers([("Idempotency-Key", " ")]), true), unknown);
        assert_eq!(after_failure(call(write).headers([("idempotency-KEY", "a")]), true), None);
        assert_eq!(after_failure(call(write).idempotent(true), true), None);
        assert_eq!(after_failure(call(write), false), None);
    }
    assert_eq!(after_failure(call("get"), true), None);
}

#[test]
fn a_429_shows_that_a_write_had_no_effect_and_a_503_does_not() {
    let rig = Rig::new();
    let mut call = rig.call("POST");
    assert_eq!(attempt(&rig, &mut call, 429, "Retry-After: 1").unwrap(), Next::Retry);
    let error = attempt(&rig, &mut call, 503, "Retry-After: 1").unwrap_err();
    assert_eq!(error.kind(), PaceErrorKind::OutcomeUnknown);
}

#[test]
fn a_body_that_cannot_be_replayed_is_not() {
    let rig = Rig::new();
    let stream = || rig.call("POST").idempotent(true).replayable(false);
    assert_eq!(after_failure(stream(), true), Some(PaceErrorKind::NotReplayable));
    let error = attempt(&rig, &mut stream(), 429, "").unwrap_err();
    assert_eq!(error.kind(), PaceErrorKind::NotReplayable);
}

#[test]
fn a_call_that_is_dropped_in_flight_frees_its_place() {
    let rig = Rig::new();
    let mut call = rig.call("GET");
    call.wait().unwrap();
    assert!(rig.next() > Duration::ZERO);
    drop(call);
    assert_eq!(rig.next(), Duration::ZERO);
}
