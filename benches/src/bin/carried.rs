//! Prints what a check costs under limits that the call carries, beside a plain check. No option is set.

use std::hint::black_box;
use std::ops::Range;

use tidegate::{Algorithm, Decision, Limiter, Limits};
use tidegate_benches::keys::key;
use tidegate_benches::rows::{Row, print_table};

const CUSTOMERS: usize = 100_000;
const CALLS: usize = CUSTOMERS.next_multiple_of(1024);

/// Laid out in the order of the calls, as a request whose customer has just been loaded is in the cache.
struct Call {
    customer: usize,
    key: String,
    plan: Limits,
}

fn main() {
    let algorithms = [Algorithm::Gcra, Algorithm::SlidingWindow, Algorithm::FixedWindow];
    print_table(algorithms.into_iter().flat_map(rows).collect(), "100,000 customers", CALLS);
}

fn rows(algorithm: Algorithm) -> [Row; 3] {
    let plans: Vec<_> = (0..CUSTOMERS).map(plan).collect();
    [
        row(algorithm, "plain", |limiter, call| limiter.check(&call.key)),
        row(algorithm, "carried", |limiter, call| check_under(limiter, &call.plan, call)),
        // This one also pays for the caller's own cache miss, in an array of everyone's plans.
        row(algorithm, "looked up and carried", move |limiter, call| {
            check_under(limiter, &plans[call.customer], call)
        }),
    ]
}

fn check_under(limiter: &Limiter, plan: &Limits, call: &Call) -> Decision {
    limiter.under(plan).expect("limits that suit").check(&call.key)
}

/// No two customers have the same count.
fn plan(customer: usize) -> Limits {
    format!("{}/minute", 100_000 + customer).parse().expect("a valid limit")
}

fn row(
    algorithm: Algorithm,
    name: &str,
    check: impl Fn(&Limiter, &Call) -> Decision + Sync + 'static,
) -> Row {
    let limiter = Limiter::builder("150000/minute").algorithm(algorithm).build();
    let limiter = limiter.expect("a valid limit");
    let mut order: Vec<_> = (0..CUSTOMERS).cycle().take(CALLS).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    let call = |customer| Call { customer, key: key(customer), plan: plan(customer) };
    let calls: Vec<_> = order.into_iter().map(call).collect();
    let run = move |range: Range<usize>| {
        calls[range].iter().filter(|call| black_box(check(&limiter, call)).allowed()).count()
    };
    let (name, base) = (format!("{algorithm}, {name}"), format!("{algorithm}, plain"));
    Row { name, base, allows: true, run: Box::new(run) }
}
