//! Prints what a `Gate`'s verdict costs beside one keyed governor check. Every call reads the real clock,
//! and its whole answer is kept.

use std::fmt::Write;
use std::hint::black_box;
use std::net::Ipv4Addr;
use std::ops::Range;

use tidegate::{Gate, GateBuilder, Request, Verdict};
use tidegate_benches::contenders::{Contender, Rate, governor};
use tidegate_benches::keys::{draws, key};
use tidegate_benches::rows::{Row, print_table};

const TICKETING: &str = include_str!("../../../examples/policies/ticketing.toml");
const GOVERNOR: &str = "governor, keyed";
const USERS: usize = 10_000;
/// Too many for a branch predictor to learn their order.
const CALLS: usize = 1 << 16;

fn main() {
    print_table(all(), "10,000 users", CALLS);
}

/// Its text is in one piece, as that of a request off the network is.
struct Call {
    method: &'static str,
    peer: Ipv4Addr,
    text: Box<[u8]>,
    /// Where the user and the tenant start, after the path.
    starts: [u16; 2],
}

impl Call {
    fn parts(&self) -> [&[u8]; 3] {
        let [user, tenant] = self.starts.map(usize::from);
        [&self.text[..user], &self.text[user..tenant], &self.text[tenant..]]
    }
}

/// `route` makes a method, a path and a tenant from a random number.
fn calls(route: impl Fn(usize) -> (&'static str, String, String)) -> Vec<Call> {
    let mut random = fastrand::Rng::with_seed(1);
    let call = |_| {
        let (user, (method, path, tenant)) =
            (random.usize(..USERS), route(random.usize(..1 << 30)));
        let (peer, user) = (Ipv4Addr::from_bits(0xc612_0000 + user as u32), key(user));
        let starts = [path.len(), path.len() + user.len()].map(|start| start as u16);
        Call { method, peer, text: [path, user, tenant].concat().into_bytes().into(), starts }
    };
    (0..CALLS).map(call).collect()
}

/// Seven reads to three writes, which between them meet all four rules.
fn shopping() -> Vec<Call> {
    calls(|n| {
        let (method, path) = match n % 10 {
            0 => ("POST", "/purchases".into()),
            1 => ("POST", "/transfers".into()),
            2 => ("PUT", format!("/carts/{}", n % 997)),
            _ => ("GET", format!("/events/{}/seats", n % 997)),
        };
        (method, path, format!("tenant-{}", n % 97))
    })
}

/// The example's own limits would deny nearly all of a benchmark's calls, so they are raised.
fn roomy_ticketing(builder: GateBuilder) -> Gate {
    gate(builder, &TICKETING.replace("/minute", "000000/minute"))
}

/// Room for each user under each of the four rules.
fn sized() -> GateBuilder {
    Gate::builder().max_keys(4 * USERS)
}

fn gate(builder: GateBuilder, policy: &str) -> Gate {
    builder.build(policy).expect("a valid policy")
}

fn row(
    name: &str,
    gate: Gate,
    calls: Vec<Call>,
    render: impl Fn(&Verdict, &mut String) + Sync + 'static,
) -> Row {
    let run = move |range: Range<usize>| {
        let mut out = String::with_capacity(1024);
        let allowed = |call: &&Call| {
            let [path, user, tenant] = call.parts();
            let request = Request::new(call.method, path).peer(call.peer.into());
            let verdict = gate.check(&request.attributes(&[("user", user), ("tenant", tenant)]));
            render(&verdict, &mut out);
            black_box(&verdict).allowed()
        };
        calls[range].iter().filter(allowed).count()
    };
    Row { name: name.into(), base: GOVERNOR.into(), allows: true, run: Box::new(run) }
}

fn nothing(_: &Verdict, _: &mut String) {}

fn response(verdict: &Verdict, out: &mut String) {
    out.clear();
    verdict.headers(|name, value| out.extend([name, ": ", value, "\r\n"]));
    write!(out, "{}", verdict.body()).expect("room in a string");
    black_box(out);
}

/// Rules that differ in their path, or else in their tenant, with calls spread over all of them.
fn scaled(rules: usize, by: &str) -> Row {
    let rule = |n| {
        let selector = match by {
            "path" => format!("paths = '/v1/resource-{n:04}/{{id}}'"),
            _ => format!("when.tenant = 'tenant-{n:04}'"),
        };
        format!(
            "[[rule]]\nname = 'rule-{n:04}'\n{selector}\nkey = 'user'\nalgorithm = 'fixed-window'\nlimit = '1000000/minute'\n"
        )
    };
    let policy = format!("version = 1\n{}", (0..rules).map(rule).collect::<String>());
    let route =
        |n| ("GET", format!("/v1/resource-{:04}/7", n % rules), format!("tenant-{:04}", n % rules));
    let name = format!("{rules} rules, by {by}");
    let row = row(&name, gate(Gate::builder().max_keys(CALLS), &policy), calls(route), nothing);
    if rules == 10 { row } else { Row { base: format!("10 rules, by {by}"), ..row } }
}

fn all() -> Vec<Row> {
    let peer = governor(Rate { count: 1_000_000_000, hours: 24 });
    let users = draws(USERS, 1);
    let run = Box::new(move |range| peer.check_all(&users[range]));
    let peer = Row { name: GOVERNOR.into(), base: GOVERNOR.into(), allows: true, run };

    let (with_bans, all_banned) = (roomy_ticketing(sized()), gate(sized(), TICKETING));
    for user in 0..USERS {
        with_bans.ban("user", key(USERS + user % 100), None).expect("room for a ban");
        all_banned.ban("user", key(user), None).expect("room for a ban");
    }
    let all_banned =
        row("ticketing, banned, with headers and body", all_banned, shopping(), response);
    vec![
        peer,
        row("ticketing", roomy_ticketing(sized()), shopping(), nothing),
        row("ticketing, default size", roomy_ticketing(Gate::builder()), shopping(), nothing),
        row(
            "ticketing, default size, huge pages",
            roomy_ticketing(Gate::builder().huge_pages(true)),
            shopping(),
            nothing,
        ),
        row("ticketing, while others are banned", with_bans, shopping(), nothing),
        row("ticketing, with headers", roomy_ticketing(sized()), shopping(), response),
        Row { allows: false, ..all_banned },
        scaled(10, "path"),
        scaled(1000, "path"),
        scaled(10, "tenant"),
        scaled(1000, "tenant"),
    ]
}
