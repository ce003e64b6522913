//! Who the client is.

use tidegate::{Outcome, Request};

use crate::Rig;

const PROXIES: &str = "address.trusted_proxies = ['10.0.0.0/8', '10.1.0.0/16', 'fd00::1']";

fn client(gate: &Rig, peer: &str, name: &str, lines: &[&str]) -> String {
    let headers: Vec<_> = lines.iter().map(|line| (name, line)).collect();
    let request = Request::new("GET", "/").headers(&headers);
    let request = peer.parse().map_or(request, |peer| request.peer(peer));
    gate.attribute(&request, "ip").unwrap_or_default()
}

#[test]
fn x_forwarded_for_is_read_from_the_right_through_trusted_proxies() {
    let gate = Rig::new(PROXIES);
    for (peer, lines, expected) in [
        ("192.0.2.1", &["192.0.2.9"][..], "192.0.2.1"),
        ("10.0.0.1", &[], "10.0.0.1"),
        ("10.0.0.1", &["192.0.2.66, 192.0.2.9"], "192.0.2.9"),
        ("::ffff:10.0.0.1", &["192.0.2.66,192.0.2.9:4711 , 10.2.0.2,,"], "192.0.2.9"),
        ("fd00::1", &["192.0.2.66", "::ffff:192.0.2.9", "10.0.0.2"], "192.0.2.9"),
        ("10.0.0.1", &["[2001:db8::9]:443"], "2001:db8::/64"),
        ("10.0.0.1", &["\"unclosed, 192.0.2.9"], "192.0.2.9"),
        ("10.0.0.1", &["10.0.0.3, 10.0.0.2"], "10.0.0.3"),
        ("10.0.0.1", &["192.0.2.66, unknown, 10.0.0.2"], "10.0.0.2"),
        ("10.0.0.1", &["192.0.2.66", "unknown"], "10.0.0.1"),
        ("none", &["192.0.2.9"], ""),
    ] {
        assert_eq!(client(&gate, peer, "X-Forwarded-For", lines), expected, "{lines:?}");
    }
    assert_eq!(client(&gate, "10.0.0.1", "Forwarded", &["for=192.0.2.9"]), "10.0.0.1");
}

#[test]
fn forwarded_is_read_in_its_place_if_the_policy_says_so() {
    let gate = Rig::new(&format!("{PROXIES}\naddress.header = 'Forwarded'"));
    for (line, expected) in [
        ("for=192.0.2.66, proto=https;For=192.0.2.9;by=10.0.0.1", "192.0.2.9"),
        (r#"for="[2001:db8::9]:4711", for=10.0.0.2"#, "2001:db8::/64"),
        (r#"for="192.0.2.9:_port""#, "192.0.2.9"),
        (r#"for=192.0.2.9;host="a\",for=192.0.2.66;for=192.0.2.67""#, "192.0.2.9"),
        (r#"for="192.0.2.66, for=192.0.2.9"#, "192.0.2.9"),
        ("for=192.0.2.66, for=_hidden", "10.0.0.1"),
        ("for=192.0.2.66, proto=https", "10.0.0.1"),
    ] {
        assert_eq!(client(&gate, "10.0.0.1", "forwarded", &[line]), expected, "{line}");
    }
    assert_eq!(client(&gate, "10.0.0.1", "X-Forwarded-For", &["192.0.2.9"]), "10.0.0.1");
}

#[test]
fn a_unix_socket_can_be_a_proxy() {
    let gate = Rig::new("address.trusted_proxies = 'unix'");
    assert_eq!(client(&gate, "none", "X-Forwarded-For", &["192.0.2.9"]), "192.0.2.9");
}

#[test]
fn one_address_has_one_quota_and_ipv6_one_for_each_prefix() {
    let addresses =
        ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8::1", "2001:db8::2", "2001:db8:0:1::"];
    for (prefix, expected) in [(64, [1, 0, 1, 0, 1]), (48, [1, 0, 1, 0, 0]), (128, [1, 0, 1, 1, 1])]
    {
        let rule = "rule = [{ name = 'r', key = 'ip', limit = '1/day' }]";
        let gate = Rig::new(&format!("{rule}\naddress.ipv6_prefix = {prefix}"));
        assert_eq!(addresses.map(|ip| gate.passes(1, &format!("GET / ip={ip}"))), expected);
    }
}

#[test]
fn a_range_is_exempt_to_its_edges() {
    let gate =
        Rig::new("exempt.addresses = ['192.0.2.64/26', '::ffff:10.0.0.0/104', '2001:db8::1']");
    let is_exempt = |ip| gate.send(&format!("GET / ip={ip}")).outcome() == Outcome::Exempt;
    assert!(
        ["192.0.2.64", "::ffff:192.0.2.127", "10.9.9.9", "2001:db8::1"].into_iter().all(is_exempt)
    );
    assert!(!["192.0.2.63", "192.0.2.128", "2001:db8::2"].into_iter().any(is_exempt));
    assert_eq!(gate.send("GET /").outcome(), Outcome::Unlimited);
}

#[test]
fn a_header_with_one_address_is_believed_only_from_a_proxy() {
    let policy =
        |header| format!("address = {{ trusted_proxies = '10.0.0.0/8', header = '{header}' }}");
    let client = |header, peer: [u8; 4], line| {
        let headers = [(header, line), ("X-Forwarded-For", "192.0.2.99")];
        Rig::new(&policy(header))
            .attribute(&Request::new("GET", "/").peer(peer.into()).headers(&headers), "ip")
            .unwrap()
    };
    let (proxy, header) = ([10, 0, 0, 1], "CF-Connecting-IP");
    assert_eq!(client(header, proxy, "2001:db8::7"), "2001:db8::/64");
    assert_eq!(client(header, proxy, "192.0.2.1, 10.0.0.2"), "10.0.0.2");
    assert_eq!(client(header, proxy, "unknown"), "10.0.0.1");
    assert_eq!(client(header, [192, 0, 2, 9], "192.0.2.1"), "192.0.2.9");
    assert_eq!(
        client("CloudFront-Viewer-Address", proxy, "2001:db8:0:1:2:3:4:5:443"),
        "2001:db8:0:1::/64"
    );
    assert!(
        Rig::new(&policy("x-forwared-for")).warnings()[1]
            .contains(r#"did you mean "x-forwarded-for"?"#)
    );
}

#[test]
fn an_ipv6_address_that_carries_an_ipv4_client_is_keyed_by_it_and_not_trusted_as_it() {
    let gate = Rig::new(
        "exempt = [{ addresses = '192.0.2.45' }]\nrule = [{ name = 'r', key = 'ip', limit = '1/day' }]",
    );
    let key = |address: &str| {
        gate.attribute(&Request::new("GET", "/").peer(address.parse().unwrap()), "ip").unwrap()
    };
    let forms = [
        "64:ff9b::192.0.2.45",
        "64:ff9b:1:fffe::192.0.2.45",
        "::ffff:0:192.0.2.45",
        "::192.0.2.45",
        "2002:c000:22d:7::1",
        "2001:0:4136:e378:8000:63bf:3fff:fdd2",
    ];
    assert_eq!(forms.map(key), ["192.0.2.45"; 6]);
    assert_eq!(forms.map(|it| gate.passes(1, &format!("GET / ip={it}"))), [1, 0, 0, 0, 0, 0]);
    assert_eq!(["::1", "2001:db8::5efe:c000:22d"].map(key), ["::/64", "2001:db8::/64"]);
}
