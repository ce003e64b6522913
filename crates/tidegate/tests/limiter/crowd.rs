//! Several limiters, carried limits and a gate's rules on one store, held against the exact model.
//!
//! The model has one history for each key and period, and knows nothing of who looks at it. So any answer
//! that a peek, a denial or another's change of limits has disturbed differs from it.

use std::collections::HashMap;
use std::time::Duration;

use tidegate::{Algorithm, Decision, Gate, Limiter, Limits, ManualClock, Request};

use super::model::Model;

/// 1,000 and 1,005 have one rounded tag. Under these periods, GCRA rounds nothing at any of them.
const COUNTS: [u64; 8] = [0, 1, 2, 5, 25, 250, 1000, 1005];
const PERIODS: [u64; 2] = [8_040_000_000, 80_400_000_000];
/// So that what comes back at one rate is a whole number of ticks at every other.
const NAP: u64 = 100_500_000;
const KEYS: u8 = 3;
const RULES: [&str; 2] = ["first", "second"];

/// Each number is taken modulo what it chooses among.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) verb: u8,
    /// Which limiter or rule.
    pub(crate) actor: u8,
    pub(crate) plan: u8,
    pub(crate) key: u8,
    pub(crate) amount: u8,
}

/// A count and a period.
type Plan = (u64, u64);

/// The rule that a key is under, if it is a gate's, the key, and the period.
type Place = (Option<usize>, u8, u64);

pub(crate) struct Crowd {
    algorithm: Algorithm,
    clock: ManualClock,
    /// The shortest time that the store can tell.
    tick: i128,
    /// Each with its own limit, and the periods that it has used. Only a shared store has two.
    limiters: Vec<(Limiter, Plan, Vec<u64>)>,
    gate: Gate,
    /// Each with whether its rate is that of a limit that a call carried.
    keys: HashMap<Place, (Model, bool)>,
}

fn plan(number: u8) -> Plan {
    let number = usize::from(number);
    (COUNTS[number % COUNTS.len()], PERIODS[number / COUNTS.len() % PERIODS.len()])
}

fn text((count, period): Plan) -> String {
    format!("{count}/{}ms", period / 1_000_000)
}

/// Two rules with an override for each plan, in an order that `turn` chooses.
fn policy(algorithm: Algorithm, turn: u8) -> String {
    let overrides =
        (0..16).map(|it| format!("{{ when.plan = '{it}', limit = '{}' }},", text(plan(it))));
    let overrides: String = overrides.collect();
    let rule = |name| {
        format!(
            "[[rule]]\nname = '{name}'\npaths = '/{name}'\nkey = 'user'\nalgorithm = '{algorithm}'\n\
             limit = '{}'\noverride = [{overrides}]\n",
            text(plan(turn))
        )
    };
    let [first, second] = [turn, !turn].map(|it| rule(RULES[usize::from(it % 2)]));
    format!("version = 1\n{first}{second}")
}

impl Crowd {
    pub(crate) fn new(algorithm: Algorithm, store: &str) -> Self {
        let clock = ManualClock::new(1_800_000_000_000_000_000);
        let limiter = |own: Plan| {
            let builder = Limiter::builder(&text(own)).algorithm(algorithm).store(store);
            (builder.max_keys(16).clock(clock.clone()).build().unwrap(), own, vec![own.1])
        };
        let limiters = (if store == "memory" { &[3][..] } else { &[3, 6] })
            .iter()
            .map(|&it| limiter(plan(it)));
        let gate = Gate::builder().store(store).max_keys(16).clock(clock.clone());
        Self {
            limiters: limiters.collect(),
            gate: gate.build(policy(algorithm, 0)).unwrap(),
            tick: if store.starts_with("redis") { 1000 } else { 1 },
            keys: HashMap::new(),
            algorithm,
            clock,
        }
    }

    pub(crate) fn run(&mut self, step: Step) {
        let (actor, key) = (usize::from(step.actor / 2) % self.limiters.len(), step.key % KEYS);
        match step.verb % 16 {
            0 | 1 => self
                .clock
                .advance(Duration::from_nanos(NAP * u64::from(step.amount >> (step.key % 8)))),
            2 => self.set_limits(actor, plan(step.plan)),
            3 if step.amount < 32 => self.gate.reload(policy(self.algorithm, step.plan)).unwrap(),
            3..=5 => self.send(usize::from(step.actor % 2), key, step),
            _ => self.call(actor, key, step),
        }
    }

    fn set_limits(&mut self, actor: usize, new: Plan) {
        let (now, is_private) = (self.now(), self.limiters.len() == 1);
        let (limiter, own, periods) = &mut self.limiters[actor];
        limiter.set_limits(&text(new)).unwrap();
        *own = new;
        periods.push(new.1);
        for (&(rule, _, period), (model, is_carried)) in &mut self.keys {
            if is_private && rule.is_none() && period == new.1 && !*is_carried {
                model.set_count(new.0, new.0);
                model.adopt_rate(now);
            }
        }
    }

    fn send(&mut self, rule: usize, key: u8, step: Step) {
        let (plan, now, tick) = (plan(step.plan), self.now(), self.tick);
        let (user, name, path) =
            (key.to_string(), (step.plan % 16).to_string(), format!("/{}", RULES[rule]));
        let (attributes, cost) = ([("user", &user), ("plan", &name)], cost(plan, step.amount));
        let verdict =
            self.gate.check(&Request::new("GET", &path).attributes(&attributes).cost(cost));
        let (model, _) = self.key((Some(rule), key, plan.1), plan);
        let wait = model.wait(now, cost.into());
        if wait == Some(0) {
            model.charge(now, cost.into());
        }
        assert_eq!(verdict.retry_after(), wait.map(|it| told(it, tick)), "{step:?}");
        assert_eq!(verdict.remaining(), Some(model.available(now).max(0) as u64), "{step:?}");
    }

    fn call(&mut self, actor: usize, key: u8, step: Step) {
        let (now, tick, is_carried) = (self.now(), self.tick, step.actor % 2 == 1);
        let plan = if is_carried { plan(step.plan) } else { self.limiters[actor].1 };
        let (limits, cost) = (Limits::new(&text(plan)).unwrap(), cost(plan, step.amount));
        self.limiters[actor].2.push(plan.1);
        self.key((None, key, plan.1), plan);
        let ((limiter, _, periods), place) = (&self.limiters[actor], (None, key, plan.1));
        macro_rules! verb {
            ($verb:ident($($argument:expr),*)) => {
                match is_carried {
                    true => limiter.under(&limits).unwrap().$verb($($argument),*),
                    false => limiter.$verb($($argument),*),
                }
            };
        }
        if step.verb % 16 == 6 {
            verb!(reset(key));
            let periods = if is_carried { &[plan.1][..] } else { periods };
            return self.keys.retain(|&(rule, it, period), _| {
                rule.is_some() || it != key || !periods.contains(&period)
            });
        }
        let (model, was_carried) = self.keys.get_mut(&place).unwrap();
        let wait = model.wait(now, cost.into());
        let mut charge = |model: &mut Model| {
            if cost > 0 && (plan.0 > 0 || model.available(now) == 0) {
                *was_carried = is_carried;
            }
            model.charge(now, cost.into());
        };
        let decision: Decision = match step.verb % 16 {
            7 => {
                verb!(refund(key, cost));
                return model.refund(now, cost.into());
            }
            // A log in debt forgets hits that a higher limit could bring to light.
            8 if self.algorithm != Algorithm::SlidingLog => {
                verb!(charge(key, cost));
                return charge(model);
            }
            8..=10 => verb!(peek_n(key, cost)),
            _ => {
                (wait == Some(0)).then(|| charge(model));
                verb!(check_n(key, cost))
            }
        };
        assert_eq!(decision.retry_after(), wait.map(|it| told(it, tick)), "{step:?}");
        assert_eq!(i128::from(decision.remaining()), model.available(now).max(0), "{step:?}");
        assert_eq!(decision.reset_after(), told(model.reset_after(now), tick), "{step:?}");
    }

    /// The key, as this plan sees it.
    fn key(&mut self, place: Place, (count, period): Plan) -> &mut (Model, bool) {
        let new = || (Model::new(self.algorithm, count, count, period), false);
        let key = self.keys.entry(place).or_insert_with(new);
        key.0.set_count(count, count);
        key
    }

    fn now(&self) -> i128 {
        self.clock.now_ns().into()
    }
}

/// Often one, and otherwise up to a little over the count.
fn cost((count, _): Plan, amount: u8) -> u64 {
    match amount {
        ..64 => 1,
        64..72 => 0,
        _ => (count.max(1) * u64::from(amount - 71)).div_ceil(176),
    }
}

/// The first time that the store can tell, once `wait` has passed.
fn told(wait: i128, tick: i128) -> Duration {
    Duration::from_nanos(((wait + tick - 1) / tick * tick) as u64)
}
