//! Quotas that replies name, and that only some routes draw on.

use std::thread;
use std::time::Duration;

use tidegate::{Call, Next, Pacer};

use crate::{Rig, assert_between, headers, millis, seconds};

fn github(resource: &str, remaining: u64, reset: u64) -> String {
    format!(
        "x-ratelimit-resource: {resource}\nx-ratelimit-limit: 30\n\
         x-ratelimit-remaining: {remaining}\nx-ratelimit-reset: {reset}"
    )
}

fn discord(bucket: &str, remaining: u64) -> String {
    format!(
        "X-RateLimit-Bucket: {bucket}\nX-RateLimit-Limit: 5\n\
         X-RateLimit-Remaining: {remaining}\nX-RateLimit-Reset-After: 5"
    )
}

impl Rig {
    /// Sends `METHOD PATH` if it may go now, and otherwise says how long it would wait.
    fn send(&self, request: &str) -> Result<Call, Duration> {
        let (method, path) = request.split_once(' ').unwrap();
        let mut call = self.call(method).route(path).deadline(Duration::ZERO);
        call.wait().map_err(|error| error.retry_after().unwrap())?;
        Ok(call.deadline(Duration::MAX))
    }

    #[track_caller]
    fn answer(&self, request: &str, status: u16, lines: &str) -> Next {
        self.send(request).unwrap().observe(status, headers(lines)).unwrap()
    }

    fn held(&self, request: &str) -> Option<Duration> {
        self.send(request).err()
    }
}

#[test]
fn a_spent_resource_holds_back_its_own_part_of_the_api_and_no_other() {
    for base in ["", "/api/v3"] {
        let rig = Rig::new();
        let get = |path| format!("GET {base}{path}");
        _ = rig.answer(&get("/repos/a/b"), 200, &github("core", 20, 3000));
        _ = rig.answer(&get("/search/issues?q=1"), 200, &github("search", 0, 55));
        for path in ["/search/issues?q=2", "/search/users"] {
            assert_eq!(rig.held(&get(path)), Some(seconds(55)), "{path}");
        }
        for path in ["/repos/a/b", "/repos/c/d/issues", "/user"] {
            assert_eq!(rig.held(&get(path)), None, "{path}");
        }
    }
}

#[test]
fn routes_that_name_one_bucket_share_it_within_a_channel() {
    let rig = Rig::new();
    _ = rig.answer("PUT /api/v10/channels/1/pins/7", 200, &discord("a", 1));
    _ = rig.answer("DELETE /api/v10/channels/1/pins/7", 200, &discord("a", 0));
    _ = rig.answer("PUT /api/v10/channels/2/pins/9", 200, &discord("a", 4));
    assert_eq!(rig.held("PUT /api/v10/channels/1/pins/8"), Some(seconds(5)));
    assert_eq!(rig.held("PUT /api/v10/channels/2/pins/8"), None);
    assert_eq!(rig.held("GET /api/v10/guilds/1"), None);
}

#[test]
fn a_new_route_sends_one_call_to_learn_its_bucket() {
    let rig = Rig::new();
    _ = rig.answer("POST /channels/1/messages", 200, &discord("a", 0));
    let mut first = rig.send("GET /channels/1/pins").unwrap();
    assert!(rig.held("GET /channels/1/pins").is_some());
    _ = first.observe(200, headers(&discord("b", 2))).unwrap();
    let sent: Vec<_> = (0..9).map_while(|_| rig.send("GET /channels/1/pins").ok()).collect();
    assert_eq!(sent.len(), 2);
}

#[test]
fn a_route_that_names_no_bucket_is_not_held_to_one_call() {
    let rig = Rig::new();
    _ = rig.answer("GET /search/code", 200, &github("search", 0, 55));
    _ = rig.answer("GET /health", 200, "");
    let sent: Vec<_> = (0..9).map_while(|_| rig.send("GET /health").ok()).collect();
    assert_eq!(sent.len(), 9);
}

#[test]
fn a_refusal_pauses_only_its_bucket_if_that_is_the_cause() {
    for (status, lines, pauses_all) in [
        (403, github("search", 0, 55), false),
        (429, discord("a", 0) + "\nRetry-After: 5\nX-RateLimit-Scope: user", false),
        (429, discord("a", 3) + "\nRetry-After: 5\nX-RateLimit-Scope: shared", false),
        (429, discord("a", 0) + "\nRetry-After: 5\nX-RateLimit-Global: true", true),
        (429, "Retry-After: 5\nX-RateLimit-Scope: global".into(), true),
        (403, github("search", 20, 55) + "\nRetry-After: 60", true),
    ] {
        let rig = Rig::new();
        _ = rig.answer("GET /user", 200, &github("core", 20, 3000));
        assert_eq!(rig.answer("GET /search", status, &lines), Next::Retry);
        assert!(rig.held("GET /search") >= Some(seconds(5)), "{lines}");
        assert_eq!(rig.held("GET /user").is_some(), pauses_all, "{lines}");
    }
}

#[test]
fn a_403_from_a_resource_with_room_is_returned_and_pauses_briefly() {
    let rig = Rig::new();
    for _ in 0..4 {
        assert_eq!(rig.answer("GET /search", 403, &github("search", 20, 50)), Next::Done);
        assert_between(rig.next(), seconds(1), millis(1050));
        rig.pass(rig.next());
    }
}

#[test]
fn a_call_with_no_route_is_taken_to_follow_the_last_two() {
    let after = |replies: &[(u16, &str, u64)]| {
        let rig = Rig::with(Pacer::builder().slow_below(0.0));
        for &(status, resource, remaining) in replies {
            rig.exchange(status, &github(resource, remaining, 55));
        }
        rig.next()
    };
    assert_eq!(after(&[(200, "core", 9), (200, "search", 0)]), Duration::ZERO);
    assert_eq!(after(&[(200, "core", 9), (200, "search", 1), (200, "search", 0)]), seconds(55));
    assert_eq!(after(&[(200, "core", 9), (403, "search", 0)]), seconds(55));
}

#[test]
fn a_caller_who_waits_for_a_bucket_does_not_hold_up_the_line() {
    let rig = Rig::with(Pacer::builder().limits("100/second"));
    _ = rig.answer("GET /search", 200, &github("search", 0, 55));
    thread::scope(|scope| {
        let waiter = scope.spawn(|| rig.call("GET").route("/search").wait());
        for _ in 0..50 {
            let mut call = rig.call("GET").route("/user");
            call.wait().unwrap();
            _ = call.observe(200, headers(&github("core", 20, 3000))).unwrap();
            thread::yield_now();
        }
        assert!(!waiter.is_finished());
        rig.pass(seconds(55));
        waiter.join().unwrap().unwrap();
    });
}

#[test]
fn a_flood_of_buckets_and_routes_leaves_the_newest_known() {
    let rig = Rig::new();
    let request = |number: u32| {
        let word =
            number.to_string().bytes().map(|digit| char::from(digit + 49)).collect::<String>();
        format!("GET /{word}")
    };
    for number in 0..5000 {
        _ = rig.answer(&request(number), 200, &discord(&number.to_string(), 0));
    }
    assert_eq!((rig.held(&request(0)), rig.held(&request(4999))), (None, Some(seconds(5))));
}
