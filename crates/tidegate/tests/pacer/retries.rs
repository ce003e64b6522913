//! Which calls are tried again, and when they are given up.

use std::time::Duration;

use tidegate::{Call, Next, PaceError, PaceErrorKind, Pacer};

use crate::{Rig, assert_between, headers, millis, quota, seconds};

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

/// How long a call must wait for its next try. The clock is moved on to then.
fn wait_out(rig: &Rig, call: Call) -> (Call, Duration) {
    let mut call = call.deadline(Duration::ZERO);
    let wait = call.wait().err().map_or(Duration::ZERO, |error| error.retry_after().unwrap());
    rig.pass(wait);
    let mut call = call.deadline(Duration::MAX);
    if !wait.is_zero() {
        call.wait().unwrap();
    }
    (call, wait)
}

/// Gives every try the same reply. Returns the tries, the time that they took, and how they ended.
fn persist(
    rig: &Rig,
    mut call: Call,
    status: u16,
    lines: &str,
) -> (u32, Duration, Option<PaceErrorKind>) {
    let mut waited = Duration::ZERO;
    loop {
        let wait;
        (call, wait) = wait_out(rig, call);
        waited += wait;
        match call.observe(status, headers(lines)) {
            Ok(Next::Retry) => {}
            end => return (call.attempts(), waited, end.err().map(|error| error.kind())),
        }
    }
}

#[test]
fn x_should_retry_is_obeyed() {
    let exhausted = Some(PaceErrorKind::RetriesExhausted);
    for (status, lines, tries, end) in [
        (429, "x-should-retry: false", 1, None),
        (503, "x-should-retry: false\nRetry-After: 1", 1, None),
        (429, "x-should-retry: true", 5, exhausted),
        (503, "x-should-retry: true\nRetry-After: 1", 5, exhausted),
        (529, "X-Should-Retry: True", 5, None),
        (200, "x-should-retry: true", 1, None),
        (500, "x-should-retry: maybe", 1, None),
    ] {
        let rig = Rig::new();
        let (attempts, _, kind) = persist(&rig, rig.call("POST"), status, lines);
        assert_eq!((attempts, kind), (tries, end), "{status} {lines}");
    }
    let rig = Rig::new();
    let (_, waited, _) =
        persist(&rig, rig.call("GET"), 409, "x-should-retry: true\nRetry-After: 7");
    assert_eq!((waited, rig.next()), (seconds(28), Duration::ZERO));
}

#[test]
fn a_refusal_that_only_the_body_shows_is_retried_and_pauses_everyone() {
    for (named, lines, wait) in
        [(Some(seconds(60)), "Retry-After: 5", 60), (None, "Retry-After: 5", 5), (None, "", 1)]
    {
        let (rig, bare) = (Rig::new(), Rig::new());
        let mut call = rig.call("POST");
        call.wait().unwrap();
        assert_eq!(call.observe_refusal(200, headers(lines), named).unwrap(), Next::Retry);
        bare.observe_refusal(400, headers(lines), named);
        for delay in [rig.next(), bare.next()] {
            assert_between(delay, seconds(wait), millis(wait * 1250));
        }
    }
}

#[test]
fn the_last_retry_is_kept_for_the_end_of_a_window_that_is_known_to_be_long() {
    let told = || Rig::with(Pacer::builder().limits("10/second; 100/5 minutes; 1000/day"));
    let learnt = |lines: &str| {
        let rig = Rig::new();
        rig.exchange(200, lines);
        rig
    };
    for (rig, refusal, window) in [
        (Rig::new(), "RateLimit-Policy: 100;w=600", 600),
        (Rig::new(), "X-RateLimit-Limit-Minute: 100", 60),
        (learnt(&quota(100, 50, 900)), "", 900),
        (learnt("X-RateLimit-Remaining-Hour: 50"), "X-RateLimit-Remaining: 0", 3600),
        (told(), "", 300),
    ] {
        let (tries, waited, _) = persist(&rig, rig.call("GET"), 429, refusal);
        assert_eq!((tries, waited), (5, seconds(window)), "{refusal}");
    }

    // Nothing is known, or the refusal itself names a wait or shows that the window has room.
    let room = quota(100, 50, 900);
    for (rig, refusal) in [(Rig::new(), ""), (told(), "Retry-After: 4"), (learnt(&room), &room)] {
        let (_, waited, _) = persist(&rig, rig.call("GET"), 429, refusal);
        assert_between(waited, seconds(15), seconds(19));
    }
}

#[test]
fn an_sdks_retries_are_not_multiplied() {
    let from_sdk = |rig: &Rig, count| rig.call("GET").headers([("X-Stainless-Retry-Count", count)]);
    for (count, status, tries) in [("0", 429, 5), ("1", 429, 1), ("0", 500, 1)] {
        let rig = Rig::new();
        let (attempts, ..) = persist(&rig, from_sdk(&rig, count), status, "x-should-retry: true");
        assert_eq!(attempts, tries, "{count} {status}");
    }
    let failed = after_failure(from_sdk(&Rig::new(), "0"), false);
    assert_eq!(failed, Some(PaceErrorKind::RetriesExhausted));
}

#[test]
fn a_timeout_bounds_the_waits_in_real_time() {
    let pacer = Pacer::new();
    let mut call = pacer.call("GET").timeout(seconds(600));
    call.wait().unwrap();
    let error = call.observe(429, [("Retry-After", "3600")]).unwrap_err();
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::Deadline, 1));
    let error = pacer.call("GET").timeout(seconds(600)).wait().unwrap_err();
    assert_eq!((error.kind(), error.attempts()), (PaceErrorKind::Deadline, 0));

    // A manual clock that nobody moves does not make the wait endless.
    let rig = Rig::new();
    rig.exchange(200, &quota(10, 0, 30));
    let error = rig.call("GET").timeout(millis(5)).wait().unwrap_err();
    assert_eq!((error.kind(), error.retry_after()), (PaceErrorKind::Deadline, Some(seconds(30))));
}
