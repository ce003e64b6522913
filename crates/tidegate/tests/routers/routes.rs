//! The routes that every server has, and a gate that limits them.

use tidegate::{Gate, ManualClock, Outcome, Request};

/// A limited route. Its rule has the same name, and is keyed by its parameter if it has one.
pub(crate) struct Route {
    pub(crate) name: &'static str,
    pub(crate) pattern: &'static str,
    /// Whether it is a static file, which not every server has.
    pub(crate) is_file: bool,
}

const fn route(name: &'static str, pattern: &'static str) -> Route {
    Route { name, pattern, is_file: false }
}

pub(crate) static ROUTES: [Route; 8] = [
    route("home", "/"),
    route("login", "/login"),
    route("search", "/api/search/{value}"),
    route("posts", "/users/{value}/posts"),
    route("order", "/orders/{value:int}"),
    route("files", "/files/{value:path}"),
    route("item", "/v2/items/{value}"),
    Route { is_file: true, ..route("report", "/reports/big.pdf") },
];

impl Route {
    /// Its path after `prefix`, with `value` for its parameter.
    pub(crate) fn spell(&self, prefix: &str, value: &[u8]) -> Vec<u8> {
        match self.pattern.split_once('{').zip(self.pattern.split_once('}')) {
            Some(((start, _), (_, end))) => {
                [prefix.as_bytes(), start.as_bytes(), value, end.as_bytes()].concat()
            }
            None => [prefix, self.pattern].concat().into(),
        }
    }
}

/// A gate whose patterns all start with `prefix`, and whose quotas never run out.
pub(crate) fn gate(prefix: &str) -> Gate {
    let limit = "limit = '1000000/day'\nalgorithm = 'fixed-window'";
    let mut policy = format!("version = 1\n[[exempt]]\npaths = '{prefix}/health/*'\n");
    for Route { name, pattern, .. } in &ROUTES {
        let key = if pattern.contains('{') { "'value'" } else { "[]" };
        policy += &format!(
            "[[rule]]\nname = '{name}'\npaths = '{prefix}{pattern}'\nkey = {key}\n{limit}\n"
        );
    }
    policy += &format!("[[rule]]\nname = 'others'\nkey = []\n{limit}\n");
    Gate::builder().clock(ManualClock::new(0)).max_keys(100_000).build(policy).unwrap()
}

/// A gate in front of an application that is mounted at `root`.
pub(crate) struct Judge {
    gate: Gate,
    prefix: &'static str,
    root: &'static str,
}

impl Judge {
    pub(crate) fn new(prefix: &'static str, root: &'static str) -> Self {
        Self { gate: gate(prefix), prefix, root }
    }

    pub(crate) fn outcome(&self, target: &[u8]) -> Outcome {
        self.gate.peek(&Request::new("GET", target).root(self.root)).outcome()
    }

    /// The outcome of `target`, if it is neither refused with 400 nor charged to `route` under the key `value`.
    pub(crate) fn dodge(&self, target: &[u8], route: &Route, value: &[u8]) -> Option<Outcome> {
        let before = self.remaining(route, value);
        let verdict = self.gate.check(&Request::new("GET", target).root(self.root));
        let is_charged = self.remaining(route, value) == before - 1;
        (!is_charged && verdict.status() != 400).then(|| verdict.outcome())
    }

    /// The key is passed as an attribute, so that no reading of a path has a say in it.
    fn remaining(&self, route: &Route, value: &[u8]) -> u64 {
        // The rest of a path has one quota, with its last slash or without.
        let stripped = value.strip_suffix(b"/").filter(|_| route.pattern.ends_with(":path}"));
        let key = [("value", stripped.unwrap_or(value))];
        let path = route.spell(self.prefix, b"1");
        let verdict = self.gate.peek(&Request::new("GET", &path).attributes(&key));
        assert_eq!(verdict.rule(), Some(route.name));
        verdict.remaining().unwrap()
    }
}
