//! Callers against small servers whose headers leave something out: a cost, or a reset.

use std::time::Duration;

use tidegate::{Call, Next};

use crate::{Rig, headers, millis};

const TICK: u64 = 50;
const MINUTE: u64 = 60_000;
const RUN: u64 = 20 * MINUTE;

#[derive(Clone, Copy, Debug)]
enum Kind {
    Fixed,
    Rolling,
    Leaky,
}

/// A quota of `limit` in each `window`. All times are milliseconds.
struct Server {
    kind: Kind,
    limit: u64,
    window: u64,
    /// When each call in the last window came, and its cost.
    calls: Vec<(u64, u64)>,
    /// When a leaky bucket is empty.
    empty_at: u64,
}

impl Server {
    fn new(kind: Kind, limit: u64, window: u64) -> Self {
        Self { kind, limit, window, calls: Vec::new(), empty_at: 0 }
    }

    /// What is used, and the time to the reset.
    fn figures(&mut self, now: u64) -> (u64, u64) {
        let window = self.window;
        self.calls.retain(|&(at, _)| match self.kind {
            Kind::Fixed => at / window == now / window,
            _ => now < at + window,
        });
        let debt = self.empty_at.saturating_sub(now);
        match self.kind {
            Kind::Leaky => ((debt * self.limit).div_ceil(window), debt),
            _ => (self.calls.iter().map(|call| call.1).sum(), window - now % window),
        }
    }

    fn admits(&mut self, cost: u64, now: u64) -> bool {
        let fits = self.figures(now).0 + cost <= self.limit;
        if fits {
            self.calls.push((now, cost));
            self.empty_at = self.empty_at.max(now) + cost * self.window / self.limit;
        }
        fits
    }
}

/// The share of the quota that `callers` use, and their refusals. No call is given a cost.
fn run(
    mut server: Server,
    callers: usize,
    mut cost: impl FnMut() -> u64,
    lines: impl Fn(u64, u64) -> String,
) -> (f64, u32) {
    let (rig, mut random) = (Rig::new(), fastrand::Rng::with_seed(1));
    let mut flights: Vec<(u64, Call, u16, String)> = Vec::new();
    let (mut spent, mut refusals) = (0, 0);
    for now in (0..RUN).step_by(TICK as usize) {
        for (_, mut call, status, lines) in flights.extract_if(.., |flight| flight.0 <= now) {
            refusals += u32::from(!matches!(call.observe(status, headers(&lines)), Ok(Next::Done)));
        }
        while flights.len() < callers {
            let mut call = rig.call("POST").deadline(Duration::ZERO);
            if call.wait().is_err() {
                break;
            }
            let cost = cost();
            let admitted = server.admits(cost, now);
            spent += if admitted { cost } else { 0 };
            let (used, reset) = server.figures(now);
            let status = if admitted { 200 } else { 429 };
            flights.push((now + random.u64(50..300), call, status, lines(used, reset)));
        }
        rig.pass(millis(TICK));
    }
    let burst = if matches!(server.kind, Kind::Leaky) { server.limit } else { 0 };
    (spent as f64 / (server.limit * RUN / server.window + burst) as f64, refusals)
}

fn tokens(used: u64, reset: u64) -> String {
    format!(
        "x-ratelimit-limit-tokens: 30000\nx-ratelimit-remaining-tokens: {}\n\
         x-ratelimit-reset-tokens: {reset}ms",
        30_000 - used
    )
}

#[test]
fn what_a_call_takes_from_a_token_quota_is_learnt() {
    for kind in [Kind::Fixed, Kind::Leaky] {
        for callers in [1, 32] {
            for costs in [300..=300, 700..=700, 3000..=3000, 200..=400] {
                let mut random = fastrand::Rng::with_seed(2);
                let cost = || random.u64(costs.clone());
                let (used, refusals) =
                    run(Server::new(kind, 30_000, MINUTE), callers, cost, tokens);
                let case = format!("{kind:?}, {callers} callers, {costs:?}: {used:.3}, {refusals}");
                assert!(used >= 0.95 && refusals == 0, "{case}");
            }
        }
    }
}

#[test]
fn a_window_with_no_reset_is_kept_to_and_mostly_used() {
    let lines = |used, _| {
        format!("X-RateLimit-Limit-Minute: 100\nX-RateLimit-Remaining-Minute: {}", 100 - used)
    };
    for kind in [Kind::Fixed, Kind::Rolling] {
        for callers in [1, 32] {
            let (used, refusals) = run(Server::new(kind, 100, MINUTE), callers, || 1, lines);
            let case = format!("{kind:?}, {callers} callers: {used:.3}, {refusals}");
            assert!(used >= 0.9 && refusals == 0, "{case}");
        }
    }
}

#[test]
fn so_is_a_leaky_bucket_that_shows_only_used_over_limit() {
    for callers in [1, 32] {
        let lines = |used, _| format!("X-Shopify-Shop-Api-Call-Limit: {used}/40");
        let (used, refusals) = run(Server::new(Kind::Leaky, 40, 20_000), callers, || 1, lines);
        let case = format!("Shopify, {callers} callers: {used:.3}, {refusals}");
        assert!(used >= 0.9 && refusals == 0, "{case}");
    }
}
