//! A verdict allocates nothing, and neither does rendering it.

use std::fmt::Write;
use std::hint::black_box;

use tidegate::{Outcome, Request};

use crate::counting::ALLOCATIONS;
use crate::{EXAMPLES, Rig};

#[test]
fn no_verdict_allocates_after_a_thread_s_first() {
    let headers = [("Authorization", "Bearer k"), ("X-API-Key", "k"), ("X-Request-Id", "r")];
    // The other two keep a tab for each request that passes.
    for name in EXAMPLES.into_iter().filter(|name| !["llm-proxy", "logins"].contains(name)) {
        let (gate, mut body) = (Rig::example(name), String::with_capacity(1024));
        drop(gate.send("GET /"));
        let before = ALLOCATIONS.get();
        for target in ["/health/live", "/purchases", "/v1/a/..//%70ayments?a"] {
            let request =
                Request::new("POST", target).peer([192, 0, 2, 1].into()).headers(&headers);
            for _ in 0..1000 {
                let verdict =
                    gate.check(&request.attributes(&[("client", "terminal"), ("user", "u")]));
                verdict.headers(|name, value| _ = black_box((name, value)));
                body.clear();
                write!(body, "{}", verdict.body()).unwrap();
            }
        }
        assert_eq!(ALLOCATIONS.get(), before, "{name}");
        assert!(gate.stats().requests(Outcome::Denied) > 0 && ALLOCATIONS.get() > before);
    }
}
