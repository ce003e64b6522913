//! Bans: when they start, how long they last, and that nothing but time or an operator lifts them.

use std::sync::Barrier;
use std::time::Duration;

use tidegate::Outcome;

use crate::stores::tick;
use crate::{Rig, header, seconds};

const ADA: &str = "GET / user=ada";

/// A policy that denies everything, and bans by user and by address on these terms.
pub(crate) fn policy(terms: &str) -> String {
    let rule = "rule = [{ name = 'r', paths = '/', key = 'user', limit = '0/day' }]";
    format!("{rule}\nban = {{ by = ['user', 'ip'], {terms} }}")
}

pub(crate) fn is_banned(gate: &Rig, caller: &str) -> bool {
    gate.send(&format!("GET /unlimited {caller}")).outcome() == Outcome::Banned
}

#[test]
fn the_span_that_denials_count_in_is_exact() {
    for (late, banned) in [(Duration::ZERO, true), (tick(), false)] {
        let gate = Rig::new(&policy("after = 10, within = '5m', duration = '15m'"));
        gate.wait(seconds(290));
        gate.passes(1, ADA);
        gate.wait(seconds(300) - tick());
        gate.passes(8, ADA);
        assert!(!is_banned(&gate, "user=ada"));
        gate.wait(late);
        gate.passes(1, ADA);
        assert_eq!(is_banned(&gate, "user=ada"), banned);
        gate.passes(1, ADA);
        assert!(is_banned(&gate, "user=ada"));
    }
}

#[test]
fn the_user_and_the_address_are_counted_apart() {
    let gate = Rig::new(&policy("after = 3, within = '5m', duration = '15m'"));
    for n in 0..3 {
        gate.passes(1, &format!("GET / user=ada ip=192.0.2.{n}"));
        gate.passes(1, &format!("GET / user={n} ip=2001:db8::{n}"));
    }
    let callers = ["user=ada", "ip=192.0.2.2", "user=2", "ip=2001:db8::99"];
    assert_eq!(callers.map(|caller| is_banned(&gate, caller)), [true, false, false, true]);
    assert!(gate.send("GET / user=2 ip=2001:db8::9").key().eq(["ip"]));
}

#[test]
fn repeats_are_longer_until_they_are_forgotten() {
    let terms = "after = 2, within = '1h', duration = ['1m', '10m', 'forever'], remember = '1h'";
    let gate = Rig::new(&policy(terms));
    let offend = || {
        assert_eq!(gate.send(ADA).new_bans().count(), 0);
        gate.send(ADA).new_bans().next().unwrap().1
    };
    for (length, pause) in [(60, 3600), (60, 3599), (600, 0)] {
        assert_eq!(offend(), Some(seconds(length)));
        gate.wait(seconds(length + pause));
    }
    assert_eq!(offend(), None);
    for pause in [Duration::from_millis(100), seconds(2), seconds(3600), seconds(1 << 32)] {
        gate.wait(pause);
        assert_eq!(gate.send(ADA).outcome(), Outcome::Banned);
    }
    assert_eq!(gate.unban("user", "ada"), Ok(true));
    assert_eq!(offend(), Some(seconds(60)));
}

#[test]
fn the_wait_is_enough_for_the_ban_and_the_limit() {
    let gate = Rig::new(
        "rule = [{ name = 'r', key = 'user', limit = '1/hour' }]
         ban = { by = 'user', after = 1, within = '1m', duration = '1m' }",
    );
    assert_eq!(gate.passes(2, ADA), 1);
    let banned = gate.send(ADA);
    assert_eq!((banned.outcome(), &*header(&banned, "Retry-After")), (Outcome::Banned, "3600"));
}

#[test]
fn an_operator_bans_and_unbans() {
    let gate = Rig::new("");
    gate.ban("ip", "2001:db8::/64", None).unwrap();
    gate.ban("ip", "::ffff:192.0.2.1", None).unwrap();
    gate.ban("ip", "192.0.2.1", Some(seconds(5))).unwrap();
    assert_eq!(gate.send("GET / ip=192.0.2.1").retry_after(), Some(seconds(5)));
    assert_eq!(gate.send("GET / ip=2001:db8::5").retry_after(), None);
    assert_eq!([0, 1].map(|_| gate.unban("ip", "2001:db8::6")), [Ok(true), Ok(false)]);
    assert_eq!(gate.stats().bans_running, 1);

    let message = r#"bans go by ip, and not by "user"; add it to "by" under [ban]"#;
    assert_eq!(gate.ban("user", "ada", None).unwrap_err().to_string(), message);
}

#[test]
fn racing_denials_start_one_ban_each() {
    const USERS: u64 = 500;
    let gate = Rig::new(&policy("after = 4, within = '1h', duration = ['1m', '1h']"));
    let barrier = Barrier::new(4);
    let offend = |user| {
        barrier.wait();
        gate.passes(2, &format!("GET / user={user}"));
    };
    std::thread::scope(|scope| {
        (0..4).for_each(|_| _ = scope.spawn(|| (0..USERS).for_each(offend)));
    });
    assert!((0..USERS).all(|user| is_banned(&gate, &format!("user={user}"))));
    assert_eq!((gate.stats().bans_started, gate.stats().bans_running), (USERS, USERS));
    gate.wait(seconds(60));
    assert_eq!(gate.stats().bans_running, 0);
}

#[test]
fn under_a_ban_the_reset_is_its_end_whether_or_not_a_rule_applies() {
    let gate = Rig::example("ticketing");
    gate.wait(seconds(1));
    assert_eq!(gate.passes(15, "POST /purchases user=ada"), 5);
    gate.wait(seconds(899));
    for request in ["GET /events user=ada", "DELETE /x user=ada"] {
        let verdict = gate.send(request);
        let end = (crate::START + 901).to_string();
        assert_eq!(header(&verdict, "RateLimit-Reset"), end, "{request}");
        assert_eq!(header(&verdict, "RateLimit-Remaining"), "0");
        assert_eq!(verdict.reset_after(), seconds(1));
    }
}

/// The offences are counted in eight bits.
#[test]
fn the_count_of_offences_does_not_wrap() {
    let gate = Rig::new(&policy("after = 1, within = '1m', duration = ['1m', '1h']"));
    for offence in 0..300 {
        let length = gate.send(ADA).new_bans().next().unwrap().1.unwrap();
        assert_eq!(length, seconds(if offence == 0 { 60 } else { 3600 }));
        gate.wait(length);
    }
}
