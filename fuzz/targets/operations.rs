//! Any sequence of calls on a crowded table gets the exact model's answers.
//!
//! The table has 16 slots for twice as many keys, and each key's probes cover it all. So a key is
//! refused exactly when 16 others are live, and slots keep changing hands.
//!
//! The input then goes on as the calls of a [`Crowd`]: several limiters and rules on one store.

#![no_main]

#[path = "../../crates/tidegate/tests/limiter/crowd.rs"]
mod crowd;
#[path = "../../crates/tidegate/tests/limiter/model.rs"]
mod model;

use arbitrary::Arbitrary;
use crowd::Crowd;
use libfuzzer_sys::fuzz_target;
use model::Model;
use tidegate::{Algorithm, Decision, Limiter, ManualClock, WhenFull};

const SLOTS: usize = 16;
const KEYS: usize = 2 * SLOTS;
/// GCRA's intervals are whole sixteenths of a nanosecond under all of these, so it rounds nothing.
const COUNTS: [u64; 8] = [0, 1, 2, 5, 8, 25, 100, 250];
const MILLISECONDS: [u64; 4] = [1, 250, 60_000, 86_400_000];

#[derive(Arbitrary, Debug)]
struct Case {
    algorithm: u8,
    count: u8,
    period: u8,
    start: u64,
    /// Chooses between steps that are inexact together. A log in debt forgets hits that a refund or a
    /// higher limit could bring to light, and GCRA rounds a nanosecond's refill when its count changes.
    either: bool,
    steps: Vec<Step>,
    crowd_shares_a_file: bool,
    crowd_steps: Vec<[u8; 5]>,
}

/// Keys, then costs.
#[derive(Arbitrary, Clone, Copy, Debug)]
enum Step {
    Check(u8, u8),
    Peek(u8, u8),
    Charge(u8, u8),
    Refund(u8, u8),
    Reset(u8),
    Batch(u8, u8),
    /// In hundredths of the period.
    Sleep(u8),
    Tick,
    SetCount(u8),
}

struct Pair {
    limiter: Limiter,
    models: Vec<Model>,
    now: i128,
}

fuzz_target!(|case: Case| {
    let algorithm = Algorithm::ALL[usize::from(case.algorithm) % Algorithm::ALL.len()];
    let ms = MILLISECONDS[usize::from(case.period) % MILLISECONDS.len()];
    let count_of = |index: u8| COUNTS[usize::from(index) % COUNTS.len()];
    let (count, clock) = (count_of(case.count), ManualClock::new(case.start >> 2));
    let builder = Limiter::builder(&format!("{count}/{ms}ms")).algorithm(algorithm);
    let mut pair = Pair {
        limiter: builder
            .max_keys(11)
            .when_full(WhenFull::Deny)
            .clock(clock.clone())
            .build()
            .unwrap(),
        models: vec![Model::new(algorithm, count, count, ms * 1_000_000); KEYS],
        now: clock.now_ns().into(),
    };
    let (is_log, is_gcra) = (algorithm == Algorithm::SlidingLog, algorithm == Algorithm::Gcra);
    for step in case.steps.into_iter().take(200) {
        match step {
            Step::Charge(..) if is_log && !case.either => {}
            Step::Refund(..) | Step::SetCount(_) if is_log && case.either => {}
            Step::Tick if is_gcra && !case.either => {}
            Step::SetCount(_) if is_gcra && case.either => {}
            Step::Sleep(share) => clock.set(clock.now_ns() + ms * 10_000 * u64::from(share)),
            Step::Tick => clock.set(clock.now_ns() + 1),
            Step::SetCount(index) => pair.set_count(count_of(index), ms),
            _ => pair.call(step),
        }
        pair.now = clock.now_ns().into();
    }
    assert_eq!(pair.limiter.stats().live_keys, pair.live_keys() as u64);

    if !case.crowd_steps.is_empty() {
        let folder = tempfile::tempdir().unwrap();
        let file = format!("file://{}/state", folder.path().display());
        let mut crowd =
            Crowd::new(algorithm, if case.crowd_shares_a_file { &file } else { "memory" });
        for [verb, actor, plan, key, amount] in case.crowd_steps {
            crowd.run(crowd::Step { verb, actor, plan, key, amount });
        }
    }
});

impl Pair {
    fn call(&mut self, step: Step) {
        let (now, key) = (self.now, |key: u8| usize::from(key) % KEYS);
        match step {
            Step::Check(it, cost) => {
                self.expect(key(it), cost, true, self.limiter.check_n(key(it), cost.into()));
            }
            Step::Peek(it, cost) => {
                self.expect(key(it), cost, false, self.limiter.peek_n(key(it), cost.into()));
            }
            Step::Batch(first, len) => {
                let keys = (0..len % 24).map(|next| key(first.wrapping_add(next % 20)));
                let mut decisions = Vec::new();
                self.limiter.check_batch(keys.clone(), &mut decisions);
                keys.zip(decisions).for_each(|(key, it)| self.expect(key, 1, true, it));
            }
            Step::Charge(it, cost) => {
                self.limiter.charge(key(it), cost.into());
                if self.has_room(key(it)) {
                    self.models[key(it)].charge(now, cost.into());
                }
            }
            Step::Refund(it, cost) => {
                self.limiter.refund(key(it), cost.into());
                self.models[key(it)].refund(now, cost.into());
            }
            Step::Reset(it) => {
                self.limiter.reset(key(it));
                self.models[key(it)].reset();
            }
            Step::Sleep(_) | Step::Tick | Step::SetCount(_) => unreachable!("these are no calls"),
        }
    }

    fn expect(&mut self, key: usize, cost: u8, spends: bool, decision: Decision) {
        let (now, cost, has_room) = (self.now, i128::from(cost), self.has_room(key));
        let wait = self.models[key].wait(now, cost);
        if spends && wait == Some(0) && cost > 0 {
            if !has_room {
                return assert!(!decision.allowed() && decision.remaining() == 0);
            }
            self.models[key].charge(now, cost);
        }
        let model = &self.models[key];
        assert_eq!(decision.retry_after().map(|it| it.as_nanos() as i128), wait);
        assert_eq!(i128::from(decision.remaining()), model.available(now).max(0));
        assert_eq!(decision.reset_after().as_nanos() as i128, model.reset_after(now));
    }

    fn set_count(&mut self, count: u64, ms: u64) {
        self.limiter.set_limits(&format!("{count}/{ms}ms")).unwrap();
        for model in &mut self.models {
            model.set_count(count, count);
            model.adopt_rate(self.now);
        }
    }

    fn is_live(&self, key: usize) -> bool {
        self.models[key].available(self.now) < self.models[key].burst
    }

    fn live_keys(&self) -> usize {
        (0..KEYS).filter(|&key| self.is_live(key)).count()
    }

    fn has_room(&self, key: usize) -> bool {
        self.is_live(key) || self.live_keys() < SLOTS
    }
}
