//! The `Gate`, used as an application uses it, on the manual clock and the [store](stores) under test.

mod addresses;
mod allocations;
mod bans;
mod capacity;
#[path = "../counting/mod.rs"]
mod counting;
mod examples;
mod files;
mod keys;
mod layer;
#[cfg(feature = "redis")]
mod outage;
mod paths;
mod permits;
mod reload;
mod responses;
mod rules;
mod schema;
mod settling;
mod stored;
#[path = "../stores/mod.rs"]
mod stores;
mod streams;
mod tasks;
mod watch;

use std::net::IpAddr;
use std::ops::Deref;
use std::time::Duration;

use tidegate::{Gate, ManualClock, Request, Verdict};

/// A midnight, UTC, in Unix seconds.
const START: u64 = 1_800_057_600;
const NOTHING: [(&str, &str); 0] = [];
const EXAMPLES: [&str; 7] = [
    "agent-payments",
    "four-windows",
    "llm-proxy",
    "logins",
    "payment-terminals",
    "ticketing",
    "tiered-plans",
];

fn example(name: &str) -> String {
    let path = format!("{}/../../examples/policies/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path).unwrap()
}

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn versioned(policy: &str) -> String {
    format!("version = 1\n{policy}")
}

/// A gate and its clock.
struct Rig {
    gate: Gate,
    clock: ManualClock,
}

impl Rig {
    #[track_caller]
    fn new(policy: &str) -> Self {
        Self::with_room(10_000, &versioned(policy))
    }

    fn example(name: &str) -> Self {
        Self::with_room(10_000, &example(name))
    }

    #[track_caller]
    fn with_room(max_keys: usize, policy: &str) -> Self {
        let clock = ManualClock::new(START * 1_000_000_000);
        let builder = Gate::builder().store(&stores::fresh()).max_keys(max_keys);
        Self { gate: builder.clock(clock.clone()).build(policy).unwrap(), clock }
    }

    /// Checks a request written as `METHOD TARGET name=value ...`, where `ip` is the peer,
    /// `cost` the cost and `root` the root.
    fn send(&self, line: &str) -> Verdict {
        with_request(line, |request| self.gate.check(request))
    }

    fn look(&self, line: &str) -> Verdict {
        with_request(line, |request| self.gate.peek(request))
    }

    /// How many of `times` such requests pass.
    fn passes(&self, times: usize, line: &str) -> usize {
        (0..times).filter(|_| self.send(line).allowed()).count()
    }

    fn wait(&self, time: Duration) {
        self.clock.advance(time);
    }
}

impl Deref for Rig {
    type Target = Gate;

    fn deref(&self) -> &Gate {
        &self.gate
    }
}

fn with_request<R>(line: &str, run: impl FnOnce(&Request<'_>) -> R) -> R {
    let mut words = line.split(' ');
    let mut request = Request::new(words.next().unwrap(), words.next().unwrap());
    let mut attributes = Vec::new();
    for word in words {
        match word.split_once('=').unwrap() {
            ("ip", ip) => request = request.peer(ip.parse::<IpAddr>().unwrap()),
            ("cost", cost) => request = request.cost(cost.parse().unwrap()),
            ("root", root) => request = request.root(root),
            pair => attributes.push(pair),
        }
    }
    run(&request.attributes(&attributes))
}

fn headers(verdict: &Verdict) -> Vec<String> {
    let mut lines = Vec::new();
    verdict.headers(|name, value| lines.push(format!("{name}: {value}")));
    lines
}

#[track_caller]
fn header(verdict: &Verdict, name: &str) -> String {
    let value = |line: &String| Some(line.strip_prefix(name)?.strip_prefix(": ")?.to_owned());
    headers(verdict).iter().find_map(value).unwrap()
}

#[track_caller]
fn json(verdict: &Verdict) -> serde_json::Value {
    serde_json::from_str(&verdict.body().to_string()).unwrap()
}
