//! Random histories, held against the exact model.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use tidegate::{Algorithm, Decision, Limiter, ManualClock};

use crate::model::Model;
use crate::stores::{is_memory, many, tick};
use crate::{SECOND, START, builder};

/// Each case opens a store, so it is kept small.
fn limiter(limits: &str, algorithm: Algorithm) -> (Limiter, ManualClock) {
    let (builder, clock) = builder(limits, algorithm);
    (builder.max_keys(40).build().unwrap(), clock)
}

fn gcra(limits: &str) -> (Limiter, ManualClock) {
    limiter(limits, Algorithm::Gcra)
}

fn tick_ns() -> i128 {
    tick().as_nanos() as i128
}

/// The first time that the store can tell, once `wait` has passed.
fn told(wait: i128) -> i128 {
    (wait + tick_ns() - 1) / tick_ns() * tick_ns()
}

fn config(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0x71de_6a7e),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Costs and waits are in thousandths of the first limit's count and period.
#[derive(Clone, Debug)]
enum Step {
    Check(usize, u64, Way),
    Peek(usize, u64),
    Charge(usize, u64),
    Refund(usize, u64),
    Reset(usize),
    Sleep(u64),
    Tick,
    /// Multiplies every count.
    Scale(u64),
}

/// Each has a short cut of its own, but for the first, which takes the general path.
#[derive(Clone, Copy, Debug)]
enum Way {
    Each,
    Plain,
    Allow,
    Batch,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let request = || (0..2usize, prop_oneof![5 => Just(1), 4 => 0..400u64, 1 => 900..1200u64]);
    let step = prop_oneof![
        24 => (request(), select(&[Way::Each, Way::Plain, Way::Plain, Way::Allow, Way::Batch]))
            .prop_map(|((key, cost), way)| Step::Check(key, cost, way)),
        3 => request().prop_map(|(key, cost)| Step::Peek(key, cost)),
        2 => request().prop_map(|(key, cost)| Step::Charge(key, cost)),
        3 => request().prop_map(|(key, cost)| Step::Refund(key, cost)),
        1 => (0..2usize).prop_map(Step::Reset),
        8 => prop_oneof![6 => 0..100u64, 2 => 0..2500u64, 1 => Just(1000)].prop_map(Step::Sleep),
        4 => Just(Step::Tick),
        1 => select(vec![1, 2, 4]).prop_map(Step::Scale),
    ];
    prop::collection::vec(step, 1..150)
}

/// A limiter and its model, side by side.
struct Pair {
    limiter: Limiter,
    clock: ManualClock,
    /// Counts and periods in milliseconds.
    limits: Vec<(u64, u64)>,
    keys: [Vec<Model>; 2],
}

impl Pair {
    fn new(algorithm: Algorithm, limits: Vec<(u64, u64)>) -> Self {
        let (limiter, clock) = limiter(&text(&limits, 1), algorithm);
        let model = |&(count, ms): &(u64, u64)| Model::new(algorithm, count, count, ms * 1_000_000);
        let keys = [(); 2].map(|()| limits.iter().map(model).collect());
        Self { limiter, clock, limits, keys }
    }

    fn check(&mut self, key: usize, cost: u64, way: Way) {
        let (now, models) = (i128::from(self.clock.now_ns()), &mut self.keys[key]);
        let waits: Vec<_> = models.iter().map(|it| it.wait(now, cost.into()).map(told)).collect();
        let longest = waits.iter().try_fold(0, |longest, &wait| Some(wait?.max(longest)));
        if longest == Some(0) {
            models.iter_mut().for_each(|model| model.charge(now, cost.into()));
        }
        let each: Vec<_> =
            models.iter().zip(waits).map(|(it, wait)| expected(it, now, wait)).collect();
        let decision = match way {
            Way::Each => {
                let breakdown = self.limiter.check_each(key, cost);
                assert_eq!(breakdown.each().iter().map(figures).collect::<Vec<_>>(), each);
                breakdown.decision()
            }
            Way::Plain => self.limiter.check_n(key, cost),
            Way::Allow => return assert_eq!(self.limiter.allow_n(key, cost), longest == Some(0)),
            Way::Batch => {
                let mut decisions = Vec::new();
                self.limiter.check_batch_n([(key, cost)], &mut decisions);
                decisions[0]
            }
        };
        let (limit, remaining, wait, reset_after) = figures(&decision);
        assert_eq!((Some(remaining), wait), (each.iter().map(|it| it.1).min(), longest));
        assert!(each.iter().any(|it| (it.0, it.3) == (limit, reset_after)), "{decision:?}");
    }

    fn run(&mut self, step: &Step) {
        let (now, (count, ms)) = (i128::from(self.clock.now_ns()), self.limits[0]);
        let units = |thousandths: u64| (count * thousandths).div_ceil(1000);
        match *step {
            Step::Check(key, cost, way) => self.check(key, units(cost), way),
            Step::Peek(key, cost) => {
                let breakdown = self.limiter.peek_each(key, units(cost));
                for (decision, model) in breakdown.each().iter().zip(&self.keys[key]) {
                    assert_eq!(
                        figures(decision),
                        expected(model, now, model.wait(now, units(cost).into()))
                    );
                }
            }
            Step::Charge(key, cost) => {
                self.limiter.charge(key, units(cost));
                self.keys[key].iter_mut().for_each(|model| model.charge(now, units(cost).into()));
            }
            Step::Refund(key, cost) => {
                self.limiter.refund(key, units(cost));
                self.keys[key].iter_mut().for_each(|model| model.refund(now, units(cost).into()));
            }
            Step::Reset(key) => {
                self.limiter.reset(key);
                self.keys[key].iter_mut().for_each(Model::reset);
            }
            Step::Sleep(thousandths) => self.clock.set(now as u64 + ms * 1000 * thousandths),
            Step::Tick => self.clock.advance(tick()),
            Step::Scale(factor) => {
                self.limiter.set_limits(&text(&self.limits, factor)).unwrap();
                for (model, (count, _)) in
                    self.keys.iter_mut().flat_map(|key| key.iter_mut().zip(&self.limits))
                {
                    model.set_count(count * factor, count * factor);
                    // In a shared store, a key keeps its rate until its next charge.
                    if is_memory() {
                        model.adopt_rate(now);
                    }
                }
            }
        }
    }
}

fn text(limits: &[(u64, u64)], factor: u64) -> String {
    limits.iter().map(|(count, ms)| format!("{}/{ms}ms;", count * factor)).collect()
}

type Figures = (i128, i128, Option<i128>, i128);

fn figures(decision: &Decision) -> Figures {
    let wait = decision.retry_after().map(|wait| wait.as_nanos() as i128);
    assert_eq!(decision.allowed(), wait == Some(0));
    (
        decision.limit().into(),
        decision.remaining().into(),
        wait,
        decision.reset_after().as_nanos() as i128,
    )
}

fn expected(model: &Model, now: i128, wait: Option<i128>) -> Figures {
    (model.burst, model.available(now).max(0), wait.map(told), told(model.reset_after(now)))
}

fn agrees(algorithm: Algorithm, limits: Vec<(u64, u64)>, steps: impl IntoIterator<Item = Step>) {
    let mut pair = Pair::new(algorithm, limits);
    steps.into_iter().for_each(|step| pair.run(&step));
}

fn limits(count: impl Strategy<Value = u64> + Clone) -> impl Strategy<Value = Vec<(u64, u64)>> {
    let periods = prop::sample::subsequence(vec![1, 250, 1000, 60_000, 86_400_000], 1..=3);
    periods.prop_flat_map(move |periods| {
        periods.into_iter().map(|ms| (count.clone(), Just(ms))).collect::<Vec<_>>()
    })
}

proptest! {
    #![proptest_config(config(many(300).max(30) as u32))]

    /// The intervals are whole sixteenths of a nanosecond, so nothing is rounded.
    #[test]
    fn gcra_is_exact(limits in limits(select(vec![1, 2, 5, 8, 25, 100, 4000])), steps in steps()) {
        agrees(Algorithm::Gcra, limits, steps);
    }

    #[test]
    fn fixed_window_is_exact(limits in limits(prop_oneof![0..50u64, 0..2_500_000u64]), steps in steps()) {
        agrees(Algorithm::FixedWindow, limits, steps);
    }

    #[test]
    fn sliding_window_is_exact(limits in limits(0..2000u64), steps in steps()) {
        agrees(Algorithm::SlidingWindow, limits, steps);
    }

    /// Counts that outgrow the entry. A refund does not reach a previous window that large.
    #[test]
    fn sliding_window_is_exact_for_bytes(count in 1_000_000..2_500_000_000u64, steps in steps()) {
        let steps = steps.into_iter().filter(|step| !matches!(step, Step::Refund(..)));
        agrees(Algorithm::SlidingWindow, vec![(count, 1000)], steps);
    }

    /// In debt the log forgets hits that only a refund or a higher limit could bring to light.
    #[test]
    fn sliding_log_is_exact(limits in limits(prop_oneof![0..20u64, 0..2500u64]), steps in steps(), debt: bool) {
        let steps = steps.into_iter().filter(|step| match step {
            Step::Charge(..) => debt,
            Step::Refund(..) | Step::Scale(_) => !debt,
            _ => true,
        });
        agrees(Algorithm::SlidingLog, limits, steps);
    }

    #[test]
    fn rolling_window_is_exact(limits in limits(prop_oneof![0..50u64, 0..2_500_000u64]), steps in steps()) {
        agrees(Algorithm::RollingWindow, limits, steps);
    }

    #[test]
    fn first_hit_window_is_exact(limits in limits(prop_oneof![0..50u64, 0..2_500_000u64]), steps in steps()) {
        agrees(Algorithm::FirstHitWindow, limits, steps);
    }

    /// At any rate, rounding is in the caller's favour, by at most 1 ns a unit and a millionth.
    #[test]
    fn gcra_rounds_within_its_bounds(
        (count, period) in rate(),
        requests in prop::collection::vec((0..600u64, 0..300u64), 1..60),
    ) {
        let (limiter, clock) = gcra(&format!("{count}/{period}s"));
        let mut model = Model::new(Algorithm::Gcra, count, count, period * SECOND);
        let (mut now, mut spent) = (i128::from(START), 0);
        for (cost, sleep) in requests {
            let cost = (u128::from(count) * u128::from(cost)).div_ceil(1000) as u64;
            let exact = model.wait(now, cost.into()).unwrap();
            let wait = figures(&limiter.peek_n("key", cost)).2.unwrap();
            let slack = spent.min(spent * model.period / model.count / 1_000_000) + 2;
            prop_assert!((exact - slack..=told(exact)).contains(&wait), "{wait} for {exact}, slack {slack}");

            if wait > 0 {
                clock.set((now + wait - tick_ns()) as u64);
                prop_assert!(!limiter.allow_n("key", cost), "a shorter wait would have done");
            }
            now += wait;
            clock.set(now as u64);
            prop_assert!(limiter.allow_n("key", cost), "the wait was not enough");
            model.charge(now, cost.into());
            spent += i128::from(cost);
            now += i128::from(period * sleep) * 1_000_000;
            clock.set(now as u64);
        }
    }

    #[test]
    fn a_drained_key_is_full_exactly_one_period_later((count, period) in rate(), offset in 0..SECOND) {
        let offset = told(offset.into()) as u64;
        let (limiter, clock) = gcra(&format!("{count}/{period}s"));
        for round in 0..3 {
            clock.set(START + offset + round * period * SECOND);
            prop_assert_eq!(limiter.peek("key").remaining(), count);
            prop_assert!(limiter.allow_n("key", count - 1) && limiter.allow("key"));
            prop_assert!(!limiter.allow("key"));
        }
    }

    #[test]
    fn spent_units_carry_over_between_any_rates((old, period) in rate(), (new, _) in rate(), share in 1..=1000u64) {
        let new = new.min(10_000_000_000 * period);
        let spent = (u128::from(old.min(new)) * u128::from(share)).div_ceil(1000) as u64;
        let (limiter, _) = gcra(&format!("{old}/{period}s"));
        prop_assert!(limiter.allow_n("key", spent));
        limiter.set_limits(&format!("{new}/{period}s")).unwrap();
        prop_assert_eq!(limiter.peek("key").remaining(), new - spent);
    }

    #[test]
    fn a_batch_is_its_checks_in_order(
        algorithm in select(Algorithm::ALL),
        limits in select(vec!["5/minute", "9/minute; 7/hour", "9/minute; 7/hour; 2/second; 8/day; 6/week"]),
        requests in prop::collection::vec((0..40u8, 0..4u64), 0..300),
    ) {
        let (batched, single) = (limiter(limits, algorithm).0, limiter(limits, algorithm).0);
        let mut decisions = Vec::new();
        batched.check_batch_n(requests.iter().copied(), &mut decisions);
        let expected: Vec<_> = requests.iter().map(|&(key, cost)| single.check_n(key, cost)).collect();
        prop_assert_eq!(decisions, expected);
        prop_assert_eq!(batched.stats(), single.stats());
    }

    #[test]
    fn any_text_is_a_limit_or_an_error(text in "([0-9_]{0,22}|[/;,. ]|per|burst|ms|min|y|r|\\PC){0,12}") {
        match Limiter::builder(&text).max_keys(1).build() {
            Ok(limiter) => {
                let printed: String = limiter.limits().iter().map(|limit| format!("{limit};")).collect();
                prop_assert_eq!(gcra(&printed).0.limits(), limiter.limits());
            }
            Err(error) => prop_assert!(error.to_string().starts_with("invalid limit")),
        }
    }
}

/// A count and a period in seconds, from 1 a year to 10^10 a second, even over the magnitudes.
fn rate() -> impl Strategy<Value = (u64, u64)> {
    (0..58u32, any::<u64>(), select(vec![1, 7, 60, 86_400, 31_536_000])).prop_map(
        |(bits, random, period)| {
            (((1 << bits) | random >> 1 >> (63 - bits)).min(10_000_000_000 * period), period)
        },
    )
}
