//! Takes the name of a kind of call, and makes it [`CALLS`] times inside [`counted`].

use std::hint::black_box;

use tidegate::{Algorithm, Gate, Limiter, ManualClock, Request};

const CALLS: usize = 64_000;
const KEYS: usize = 1000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let name = std::env::args().nth(1).ok_or("name a kind of call")?;
    let keys: Vec<_> = (0..KEYS).map(|number| format!("user-{number:015}")).collect();
    let (limits, algorithm) = match name.split('/').nth(1) {
        Some("denied") => ("1/3650d", Algorithm::Gcra),
        Some("four-limits") => ("100/3650d; 100/3600d; 100/3500d; 100/3400d", Algorithm::Gcra),
        Some("new-key") | None => ("100/3650d", Algorithm::Gcra),
        Some(algorithm) => ("100/3650d", algorithm.parse()?),
    };
    // With room to spare, the count hardly depends on the random seed.
    let builder = Limiter::builder(limits).algorithm(algorithm).max_keys(10 * KEYS);
    let limiter = match name.split('/').next() {
        Some("manual-clock") => builder.clock(ManualClock::new(0)).build()?,
        _ if name.ends_with("new-key") => builder.max_keys(10 * CALLS).build()?,
        _ => builder.build()?,
    };
    assert!(keys.iter().all(|key| limiter.allow(key)));
    let key = |call: usize| keys[call % KEYS].as_str();
    let allowed = match name.as_str() {
        "allow" => counted(CALLS, |call| limiter.allow(key(call))),
        "check/new-key" => counted(CALLS, |call| black_box(limiter.check(call)).allowed()),
        "batch" => {
            let mut decisions = Vec::with_capacity(64);
            64 * counted(CALLS / 64, |batch| {
                decisions.clear();
                limiter.check_batch((64 * batch..64 * (batch + 1)).map(key), &mut decisions);
                black_box(&decisions)[63].allowed()
            })
        }
        "gate" => {
            let policy = "version = 1\nrule = [{ name = 'a', key = 'user', limit = '100/3650d' }]";
            let gate = Gate::builder().max_keys(10 * KEYS).build(policy)?;
            counted(CALLS, |call| {
                gate.check(&Request::new("GET", "/a").attributes(&[("user", key(call))])).allowed()
            })
        }
        _ => counted(CALLS, |call| black_box(limiter.check(key(call))).allowed()),
    };
    assert_eq!(allowed, if name.ends_with("denied") { 0 } else { CALLS });
    println!("{CALLS}");
    Ok(())
}

#[inline(never)]
fn counted(calls: usize, mut call: impl FnMut(usize) -> bool) -> usize {
    (0..calls).filter(|&number| call(number)).count()
}
