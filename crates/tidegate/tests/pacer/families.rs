//! The families of headers that vendors make up for themselves.

use std::time::Duration;

use tidegate::Pacer;

use crate::{Rig, facts, seconds};

/// Replies with nothing left, each with its limit and the seconds until a call may go.
pub(crate) const FAMILIES: [(&str, u64, u64); 26] = [
    // A vendor's name inside the header's: Sentry, HubSpot, Brevo, Contentful.
    (
        "X-Sentry-Rate-Limit-Limit: 40\nX-Sentry-Rate-Limit-Remaining: 0\n\
         X-Sentry-Rate-Limit-Reset: 1800057607\nX-Sentry-Rate-Limit-ConcurrentLimit: 25\n\
         X-Sentry-Rate-Limit-ConcurrentRemaining: 24",
        40,
        7,
    ),
    (
        "X-HubSpot-RateLimit-Max: 190\nX-HubSpot-RateLimit-Remaining: 0\n\
         X-HubSpot-RateLimit-Interval-Milliseconds: 10000\nX-HubSpot-RateLimit-Daily: 625000\n\
         X-HubSpot-RateLimit-Daily-Remaining: 600000",
        190,
        10,
    ),
    (
        "X-HubSpot-RateLimit-Max: 190\nX-HubSpot-RateLimit-Remaining: 150\n\
         X-HubSpot-RateLimit-Interval-Milliseconds: 10000\nX-HubSpot-RateLimit-Daily: 625000\n\
         X-HubSpot-RateLimit-Daily-Remaining: 0",
        625_000,
        86_400,
    ),
    ("x-sib-ratelimit-limit: 10\nx-sib-ratelimit-remaining: 0\nx-sib-ratelimit-reset: 45", 10, 45),
    (
        "X-Contentful-RateLimit-Hour-Limit: 900\nX-Contentful-RateLimit-Hour-Remaining: 0\n\
         X-Contentful-RateLimit-Second-Limit: 10\nX-Contentful-RateLimit-Second-Remaining: 9\n\
         X-Contentful-RateLimit-Reset: 120",
        900,
        120,
    ),
    // A window's name in the header's: Kong, with and without the reset of its tightest.
    ("X-RateLimit-Limit-Minute: 5\nX-RateLimit-Remaining-Minute: 0", 5, 60),
    (
        "X-RateLimit-Limit-Second: 5\nX-RateLimit-Remaining-Second: 4\n\
         X-RateLimit-Limit-Hour: 50\nX-RateLimit-Remaining-Hour: 0",
        50,
        3600,
    ),
    (
        "X-RateLimit-Limit-Minute: 5\nX-RateLimit-Remaining-Minute: 0\nRateLimit-Limit: 5\n\
         RateLimit-Remaining: 0\nRateLimit-Reset: 41",
        5,
        41,
    ),
    ("X-RateLimit-Limit-30: 5\nX-RateLimit-Remaining-30: 0", 5, 30),
    ("x-ratelimit-limit-req-10-second: 5\nx-ratelimit-remaining-req-10-second: 0", 5, 10),
    ("X-RateLimit-Limit-15m: 5\nX-RateLimit-Remaining-15m: 0", 5, 900),
    ("x-user-limit-24hour-limit: 25\nx-user-limit-24hour-remaining: 0", 25, 86_400),
    ("X-MinLimit-Limit: 60\nX-MinLimit-Remaining: 0\nX-DayLimit-Remaining: 900", 60, 60),
    // A window with no reset: Docker Hub, the IETF's drafts, a header of its own.
    ("ratelimit-limit: 100;w=21600\nratelimit-remaining: 0;w=21600", 100, 21_600),
    ("X-RateLimit-Limit: 100, 9;window=1, 100;window=60\nX-RateLimit-Remaining: 0", 100, 60),
    ("RateLimit-Limit: 100\nRateLimit-Remaining: 0\nRateLimit-Policy: 9;w=1, 100;w=90", 100, 90),
    ("RateLimit: limit=100, remaining=0\nRateLimit-Policy: 100;w=90", 100, 90),
    ("RateLimit: \"a\";r=0\nRateLimit-Policy: \"a\";q=100;w=90", 100, 90),
    ("X-RateLimit-Limit: 100\nX-RateLimit-Remaining: 0\nX-RateLimit-Window-Size: 600s", 100, 600),
    // Used over limit: Shopify, Salesforce, and in two lists.
    ("X-Shopify-Shop-Api-Call-Limit: 40/40", 40, 1),
    ("Sforce-Limit-Info: api-usage=5001/5000", 5000, 1),
    ("X-RateLimit-Limit: 200,2000\nX-RateLimit-Usage: 17,2000", 2000, 1),
    // Fields in one value: Zendesk, beside its account's quota.
    (
        "Zendesk-RateLimit-tickets-index: total=100; remaining=0; resets=41\n\
         X-Rate-Limit: 700\nX-Rate-Limit-Remaining: 650",
        100,
        41,
    ),
    ("Acme-Rate-Limit: Reset=1800057620, Used=8, Limit=8", 8, 20),
    // Other words for the figures.
    ("X-Rate-Limit: 700\nX-Rate-Limit-Remaining: 0\nratelimit-reset: 12", 700, 12),
    (
        "X-Rate-Limit-Requests-Quota: 150\nX-Rate-Limit-Requests-Left: 0\n\
         X-Rate-Limit-Time-Window-Ms: 30000\nX-Rate-Limit-Time-Reset-Ms: 15000",
        150,
        15,
    ),
];

fn after(status: u16, lines: &str) -> Rig {
    let rig = Rig::with(Pacer::builder().slow_below(0.0));
    rig.exchange(status, lines);
    rig
}

#[test]
fn a_quota_with_nothing_left_is_waited_for() {
    for (lines, limit, wait) in FAMILIES {
        let facts = facts(200, lines);
        assert_eq!((facts.limit(), facts.remaining()), (Some(limit), Some(0)), "{lines}");
        assert_eq!(after(200, lines).next(), seconds(wait), "{lines}");
        assert!(after(429, lines).next() >= seconds(wait), "{lines}");
    }
}

#[test]
fn what_is_left_may_be_used() {
    for lines in [
        "X-Sentry-Rate-Limit-Remaining: 3\nX-Sentry-Rate-Limit-Reset: 5",
        "X-HubSpot-RateLimit-Secondly: 10\nX-HubSpot-RateLimit-Secondly-Remaining: 3",
        "X-RateLimit-Limit-Minute: 5\nX-RateLimit-Remaining-Minute: 3",
        "ratelimit-limit: 100;w=21600\nratelimit-remaining: 3;w=21600",
        "X-Shopify-Shop-Api-Call-Limit: 37/40",
        "X-RateLimit-Remaining: 3/40",
        "Zendesk-RateLimit-search-index: total=100; remaining=3; resets=41",
    ] {
        assert_eq!(after(200, lines).burst(), 3, "{lines}");
    }
}

#[test]
fn a_header_about_something_else_holds_nothing_back() {
    for lines in [
        "X-Storage-Limit: 10/10",
        "X-Page-Limit-Remaining: 0",
        "docker-ratelimit-source: 192.0.2.1/32",
        "X-RateLimit-Limit: 100/60",
        "X-Sentry-Rate-Limits: 60:transaction:key",
        "X-RateLimit-Limit-Minute: 0",
    ] {
        assert_eq!(after(200, lines).burst(), 1000, "{lines}");
    }
}

#[test]
fn a_limit_on_concurrency_caps_the_calls_in_flight() {
    let lines =
        "X-Sentry-Rate-Limit-ConcurrentLimit: 4\nX-Sentry-Rate-Limit-ConcurrentRemaining: 0";
    let rig = after(200, lines);
    assert_eq!(rig.burst(), 4);
    rig.reply(200, lines);
    assert_eq!(rig.burst(), 1);
}

#[test]
fn a_window_is_dated_by_its_first_call_if_no_other_client_has_spent() {
    let wait_after = |remainders: [u64; 3]| {
        let rig = Rig::with(Pacer::builder().slow_below(0.0));
        for left in remainders {
            rig.pass(seconds(10));
            let limit = remainders[0].max(2) + 1;
            rig.exchange(
                200,
                &format!("RateLimit-Limit: {limit};w=60\nRateLimit-Remaining: {left}"),
            );
        }
        rig.next()
    };
    assert_eq!(wait_after([2, 1, 0]), seconds(40));
    assert_eq!(wait_after([8, 7, 0]), seconds(60));
    assert_eq!(wait_after([2, 2, 1]), Duration::ZERO);
}
