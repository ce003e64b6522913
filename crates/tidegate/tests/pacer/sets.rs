//! Quotas that are kept apart.

use std::time::Duration;

use tidegate::{Pacer, PacerBuilder, Pacers};

use crate::clock;

fn set(builder: PacerBuilder) -> Pacers {
    builder.clock(clock()).build_set().unwrap()
}

fn pause(pacer: &Pacer) {
    pacer.observe(429, [("Retry-After", "60")]);
}

fn is_held(pacer: &Pacer) -> bool {
    pacer.delay(1) > Some(Duration::ZERO)
}

#[test]
fn each_host_and_port_has_its_own_pacer_however_it_is_spelt() {
    let pacers = set(Pacer::builder());
    pause(&pacers.for_host("api.example.com", 443));
    pause(&pacers.for_host("[2001:db8::1]", 443));
    assert!(is_held(&pacers.for_host("API.Example.com.", 443)));
    assert!(is_held(&pacers.for_host("2001:DB8::1", 443)));
    assert!(!is_held(&pacers.for_host("api.example.com", 8443)));
    assert!(!is_held(&pacers.for_host("www.example.com", 443)));
}

#[test]
fn each_key_has_the_told_limit_to_itself() {
    let pacers = set(Pacer::builder().limits("1/hour"));
    let goes = |key| pacers.get(key).wait(1, Duration::ZERO).is_ok();
    assert_eq!([goes("a"), goes("b"), goes("a")], [true, true, false]);
}

#[test]
fn a_flood_of_keys_does_not_end_a_pause() {
    let pacers = set(Pacer::builder().max_keys(16));
    pause(&pacers.get("paused"));
    let in_use = pacers.get("in use");
    pacers.get("idle").observe(200, [("X-RateLimit-Remaining", "1"), ("X-RateLimit-Reset", "9")]);
    (0..1000).for_each(|key| drop(pacers.get(key.to_string())));

    pause(&in_use);
    assert!(is_held(&pacers.get("paused")) && is_held(&pacers.get("in use")));
    let forgotten = pacers.get("idle");
    forgotten.observe(200, [("Server", "example")]);
    assert!((0..5).all(|_| forgotten.wait(1, Duration::ZERO).is_ok()));
}

#[test]
fn debug_output_shows_no_key() {
    let builder = Pacer::builder().limits("1/hour").key("secret");
    let pacers = set(builder.clone());
    let (pacer, key) = (pacers.get("secret"), tidegate::PaceKey("secret".into()));
    let shown = format!("{builder:?} {pacers:?} {:?} {key:?}", pacer.call("GET"));
    assert!(!shown.contains("secret") && !shown.contains("115, 101"), "{shown}");
}
