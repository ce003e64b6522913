//! Tables that are full.

use tidegate::GateErrorKind;

use crate::bans::{is_banned, policy};
use crate::{Rig, seconds, versioned};

#[test]
fn a_flood_of_keys_does_not_free_an_offender() {
    let gate = Rig::with_room(
        1000,
        "version = 1\nrule = [{ name = 'r', key = 'user', limit = '5/hour' }]",
    );
    assert_eq!(gate.passes(6, "GET / user=offender"), 5);
    (0..10_000).for_each(|n| _ = gate.send(&format!("GET / user={n}")));
    assert_eq!(gate.passes(1, "GET / user=offender"), 0);
    assert!(gate.stats().evictions > 0);
}

#[test]
fn a_flood_of_bans_lifts_none_and_ended_ones_make_room() {
    let gate =
        Rig::with_room(100, &versioned(&policy("after = 1, within = '1m', duration = '1h'")));
    gate.ban("user", "ada", Some(seconds(1))).unwrap();
    (0..10_000).for_each(|n| _ = gate.send(&format!("GET / user={n}")));
    assert!(is_banned(&gate, "user=ada") && is_banned(&gate, "user=99"));
    let stats = gate.stats();
    assert!(stats.bans_dropped > 0 && stats.bans_started + stats.bans_dropped == 10_000);
    assert_eq!(gate.ban("user", "bo", None).unwrap_err().kind(), GateErrorKind::NoRoom);

    gate.wait(seconds(3600));
    assert!((0..100).all(|n| gate.ban("user", format!("new-{n}"), None).is_ok()));
}
